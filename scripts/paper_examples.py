"""The papers' worked examples, as models. The scripts, the benchmark and the tests share them."""

import numpy as np

from jaxrisk import ES, G2, Basket, Bond, Curve, Equities, Put, Puts, Stock, VaR, black_scholes

MEASURES = [VaR(0.95), VaR(0.99), ES(0.95), ES(0.99)]
G2_SETS = {
    1: (0.543009105, 0.075716774, 0.005837408, 0.011657837, -0.991401219),
    2: (0.773511777, 0.082013014, 0.022284644, 0.010382461, -0.701985206),
}
# Deelstra, Vanmaele and Vyncke, Table 2, with its U.K.-Italy entry as 0.46.
_G7_CORR = [
    0.35,
    0.10,
    0.27,
    0.04,
    0.17,
    0.71,
    0.39,
    0.27,
    0.50,
    -0.08,
    0.15,
    0.53,
    0.70,
    -0.23,
    0.09,
    0.46,
    -0.22,
    0.32,
    -0.29,
    0.13,
    -0.03,
]


def g7() -> Basket:
    """The G-7 index basket of Deelstra et al., Tables 1 and 2."""
    corr = np.zeros((7, 7))
    corr[np.triu_indices(7, 1)] = _G7_CORR
    vol = [0.1155, 0.1453, 0.2068, 0.1462, 0.1799, 0.1559, 0.1568]
    dividend = [0.0169, 0.0136, 0.0239, 0.0362, 0.0192, 0.0081, 0.0166]
    return Basket(
        Equities(np.full(7, 100.0), 0.063, vol, corr + corr.T + np.eye(7), 0.063, dividend),
        [0.1, 0.15, 0.15, 0.1, 0.05, 0.2, 0.25],
    )


BOND_TIMES = 1.62 + np.arange(9)
BOND_CASH = 0.0575 + (np.arange(9) == 8)


def bond_curve() -> Curve:
    """The paper does not print its curve. This line reproduces all of its Taylor-based entries."""
    times = np.append(1.0, BOND_TIMES)
    return Curve(times, np.exp(-times * (0.04495507 + 0.0006998 * (times - 1))))


def olo35(parameter_set: int) -> Bond:
    """The Belgian government bond of Deelstra et al., under one of Table 9's G2++ models."""
    return Bond(BOND_TIMES, BOND_CASH, G2(bond_curve(), *G2_SETS[parameter_set]))


def two_stocks(strikes: list[float]) -> tuple[Equities, Puts]:
    """Kim and Kim's market, with half of the strikes on each stock, for half a year."""
    market, asset = (
        Equities([100, 80], [0.1, 0.07], [0.4, 0.2], 0.7, 0.05),
        np.repeat([0, 1], len(strikes) // 2),
    )
    prices = black_scholes(Stock(market.spot[asset], 0.05, market.vol[asset], 0.05), Put(strikes, 0.5))
    return market, Puts(strikes, np.asarray(prices), asset)
