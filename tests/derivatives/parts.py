"""Every market, claim and measure, built from numbers that `v(name, default)` may move or trace."""

import jax.numpy as jnp
import numpy as np

import jaxrisk as jr

SHOCKS = np.random.default_rng(0).standard_t(6, (300, 2))
CARRY = {"spot": 100, "drift": 0.06, "rate": 0.03, "dividend": 0.01}
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.4, "rho": -0.6}
VARIANCE |= {"real_kappa": 2, "real_theta": 0.04}
JUMPS = {"intensity": 0.5, "jump_mean": -0.15, "jump_vol": 0.1, "real_intensity": 0.3, "real_jump_mean": -0.1}


def numbers(v, prefix="", **defaults):
    return {name: v(prefix + name, default) for name, default in defaults.items()}


def shares_of_one(v, name, default):
    weights = v(name, default)
    return weights / weights.sum()


def stock(v, prefix=""):
    return jr.Stock(**numbers(v, prefix, **CARRY, vol=0.2))


def mixture(v, prefix=""):
    medians, log_stds = numbers(v, prefix, medians=[104.585, 81.451], log_stds=[0.15, 0.25]).values()
    return jr.Mixture(shares_of_one(v, f"{prefix}weights", [0.9, 0.1]), jnp.log(medians), log_stds)


def equities(v, count=2):
    each = {"spot": [100, 90, 110, 105], "drift": [0.06, 0.05, 0.07, 0.04], "vol": [0.2, 0.3, 0.25, 0.15]}
    each = {name: values[:count] for name, values in each.items()}
    return jr.Equities(**numbers(v, **each, corr=0.4, rate=0.03, dividend=0.01))


def basket(v, count=2):
    return jr.Basket(equities(v, count), v("weights", np.full(count, 1.05 / count)))


def curve(v):
    return jr.Curve(**numbers(v, "curve ", times=[1.6, 12], discounts=[0.955, 0.68]))


class HoLee(jr.GaussianRates):
    vol: float = jr.number()

    def bond_vols(self, time, maturities):
        return self.vol * (maturities - time)[:, None]


RATES = {
    "Vasicek": lambda v: jr.Vasicek(
        **numbers(v, rate=0.03, reversion=0.1, mean=0.04, vol=0.03, risk_price=0.1)
    ),
    "HullWhite": lambda v: jr.HullWhite(curve(v), **numbers(v, reversion=0.05, vol=0.025, risk_price=0.1)),
    "G2": lambda v: jr.G2(
        curve(v), **numbers(v, a=0.7, b=0.06, sigma=0.02, eta=0.028, rho=-0.6, risk_price=0.1)
    ),
    "PiecewiseHullWhite": lambda v: jr.PiecewiseHullWhite(
        curve(v), **numbers(v, reversion=0.05, times=[0.6, 4.2], vol=[0.02, 0.03], risk_price=0.1)
    ),
    "GaussianRates": lambda v: HoLee(curve(v), v("vol", 0.02)),
}


def bond(v, model="HullWhite"):
    flows = numbers(v, times=[0.5, 5, 10], cash=[4, 18, 120], spread=0.005)
    return jr.Bond(model=RATES[model](v), **flows)


def smile(v):
    return jr.Smile(**numbers(v, forward=103, a=0.03, b=0.1, rho=-0.5, m=0.02, sigma=0.2))


def lognormal(v):
    return jr.Lognormal(jnp.log(v("median", 102.5)), v("log_std", 0.2))


def sample(v):
    values = v("values", [62, 71, 84, 97, 108, 121, 140])
    return jr.Empirical(values, v("chances", [0.03, 0.04, 0.13, 0.25, 0.3, 0.15, 0.1]))


def scenarios(v):
    outcomes = v("size of outcomes", 100) * jnp.exp(v("width of outcomes", 0.2) * SHOCKS)
    chances = jnp.exp(v("tilt", 0.1) * SHOCKS[:, 0])
    terms = numbers(v, spot=[100, 100], rate=0.03, dividend=0.01, vol_response=0.1)
    return jr.Scenarios(outcomes=outcomes, horizon=year(v), probabilities=chances / chances.sum(), **terms)


def year(v):
    return v("horizon", 1)


MARKETS = {
    "Stock": stock,
    "Heston": lambda v: jr.Heston(**numbers(v, **CARRY, **VARIANCE)),
    "Merton": lambda v: jr.Merton(**numbers(v, **CARRY, **JUMPS, vol=0.16)),
    "Bates": lambda v: jr.Bates(**numbers(v, **CARRY, **VARIANCE, **JUMPS)),
    "MixtureStock": lambda v: jr.MixtureStock(
        **numbers(v, **CARRY, vol=0.2, implied_vol=0.21, vol_response=0.1),
        shape=mixture(v),
        implied_shape=mixture(v, "implied "),
    ),
    "Basket": basket,
    "Bond": bond,
    "MarketLaws": lambda v: jr.MarketLaws(lognormal(v), smile(v), v("rate", 0.03), horizon=year(v)),
}
PROCESSES = ("Stock", "Heston", "Merton", "Bates")
JOINT_MARKETS = {"Equities": equities, "Scenarios": scenarios}
LAWS = {
    "Lognormal": lognormal,
    "Empirical": sample,
    "Mixture": mixture,
    "Smile": smile,
    "Comonotonic": lambda v: jr.Comonotonic([lognormal(v), smile(v)], v("weights", [0.6, 0.4])),
    "SumOfLognormals": lambda v: jr.SumOfLognormals(
        **numbers(v, weights=[1, 2], means=[50, 26], loadings=[[0.2, 0.05], [0.1, 0.15]])
    ),
}


def at_level(kind):
    return lambda v: kind(1 - v("tail", 0.0503))


def distortion(v):
    bend, kink = v("bend", 0.7), v("kink", 0.413)

    def weight(u):
        share = jnp.minimum(u / kink, 1)
        return share + bend * share * (1 - share)

    return jr.Distortion(weight, kinks=[kink])


MEASURES = {
    "ES": at_level(jr.ES),
    "VaR": at_level(jr.VaR),
    "Wang": lambda v: jr.Wang(v("shift", 1.2)),
    "WeightedVaR": lambda v: jr.WeightedVaR(
        1 - v("tails", [0.3117, 0.0503]), shares_of_one(v, "tail weights", [0.4, 0.6])
    ),
    "Distortion": distortion,
    "CTE": at_level(jr.CTE),
    "ProportionalHazard": lambda v: jr.ProportionalHazard(v("exponent", 0.6)),
    "CLTE": at_level(jr.CLTE),
}
CONCAVE = ("ES", "Wang", "WeightedVaR", "Distortion", "ProportionalHazard")


def call(v):
    return jr.Call(v("strike", 102), year(v))


def own_payoff(v):
    edge, strike, size = v("edge", 108), v("strike", 93), v("size", 5)
    return jr.Claim(lambda price: size * (price > edge) + jnp.maximum(strike - price, 0), year(v))


def digital(v):
    return jr.Digital(v("edge", 102), year(v))


CLAIMS = {
    "Call": call,
    "Digital": digital,
    "Put": lambda v: jr.Put(v("strike", 97), year(v)),
    "Claim": own_payoff,
    "Spread": lambda v: jr.Spread(
        **numbers(v, strikes=[94, 111], calls=[0.2, 0.9], puts=[1, 0.1]), expiry=year(v)
    ),
    "Claims": lambda v: jr.Claims([call(v), digital(v)], v("quantities", [1, 4])),
}
OPTIONS = ("Call", "Put", "Spread")
PATH_CLAIMS = {
    "Barrier": lambda v: jr.Barrier(call(v), v("barrier", 135), "up-and-out"),
    "Asian": lambda v: jr.Asian(call(v)),
    "PathClaim": lambda v: (lambda size: jr.PathClaim(lambda x: size * (x.max() - x[-1]), year(v)))(
        v("size", 1)
    ),
}


def carried(v, kind=jr.Stock, **more):
    """With curves and cash dividends."""
    yields = jr.Curve([1.4, 3], v("yield discounts", [0.99, 0.97]))
    cash = v("dividend times", [0.3, 0.8]), v("dividends", [1, 1.5])
    return kind(
        **numbers(v, spot=100, drift=0.06, **more), rate=curve(v), dividend=yields, cash_dividends=cash
    )


def vol_surface(v):
    nodes = 0.1 * np.sinh(np.linspace(-3, 3, 121))
    variances = v("variances", [0.04, 0.05])[:, None] * jnp.exp(v("skew", -1.5) * np.tanh(nodes))
    chain = v("expiries", [0.6, 1.5]), nodes, variances, v("smoothing", [0.004, 0.005])
    return jr.VolSurface(*numbers(v, **CARRY).values(), *chain)


def put(v):
    return jr.Put(v("strike", 97), year(v))


PRICED_MARKETS = {
    "Stock with dividends": lambda v: carried(v, vol=0.2),
    "Heston with dividends": lambda v: carried(v, jr.Heston, **VARIANCE),
    "VolSurface": vol_surface,
}
PRICED_CLAIMS = {
    "American": lambda v: jr.American(put(v)),
    "American call": lambda v: jr.American(jr.Call(v("strike", 80), year(v))),
    "Bermudan": lambda v: jr.Bermudan(put(v), v("dates", [0.4, 0.7])),
    "Lookback": lambda v: jr.Lookback(v("strike", 104), year(v), extreme=v("extreme", 110)),
    "Barrier on dates": lambda v: jr.Barrier(
        put(v), v("barrier", 80), "down-and-in", dates=v("dates", [0.4, 0.7])
    ),
}


def bernoulli(v, prefix="", steps=3):
    terms = {"drift": 0.08, "loadings": [0.2, 0.13], "hedge_drift": 0.05, "hedge_loadings": [0.21, 0.04]}
    spots = numbers(v, prefix, spot=100, hedge_spot=80)
    return jr.BernoulliLattice(**spots, **numbers(v, prefix, **terms), rate=v("rate", 0.03), steps=steps)


def gaussian(v, steps=3):
    hedge = jr.Stock(
        **numbers(v, "hedge ", spot=80, drift=0.05, vol=0.25, dividend=0.01), rate=v("rate", 0.03)
    )
    return jr.GaussianLattice(stock(v), hedge, v("corr", 0.7), steps)


LATTICES = {
    "BernoulliLattice": bernoulli,
    "GaussianLattice": gaussian,
    "JointLattice": lambda v: jr.JointLattice(equities(v, 3), 3),
    "PiecewiseLattice": lambda v: jr.PiecewiseLattice([bernoulli(v, steps=1), bernoulli(v, "later ", 2)]),
}


def puts(v, **more):
    return jr.Puts(**numbers(v, "put ", strike=[72, 81, 88, 96], ask=[0.35, 0.95, 2.3, 5.1]), **more)


def quotes(v, expiry=None, **more):
    prices = numbers(v, "option ", strike=[88, 112], bid=[2.6, 4.0], ask=[2.8, 4.4])
    return jr.Quotes(**prices, call=[False, True], expiry=expiry and v("expiry", expiry), **more)
