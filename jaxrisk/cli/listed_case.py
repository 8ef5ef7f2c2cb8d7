"""A stock or a portfolio, with the puts in its chains."""

import dataclasses
from typing import Any

import numpy as np

from jaxrisk.cli import chains, histories
from jaxrisk.cli.case import Case
from jaxrisk.cli.listing import listing
from jaxrisk.cli.runtime import note, note_reading
from jaxrisk.cli.stock_case import quoted_stock, stock_case
from jaxrisk.cli.typed import Typed
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted, listed
from jaxrisk.files.holdings import holdings_from
from jaxrisk.files.series import symbol_key
from jaxrisk.files.table import read_one
from jaxrisk.fitting.returns import MODELS, simulate_scenarios
from jaxrisk.report.page import amount

_LAWS = {
    "lognormal": "Prices are lognormal, with correlations shrunk towards their mean.",
    "t": "Daily returns are multivariate Student-t.",
    "bootstrap": "Returns are month-long blocks of the history.",
    "garch": "Returns are the history's shocks, replayed through GJR-GARCH from today's volatility.",
}


def listed_case(typed: Typed) -> Case:
    """Read the chains, settle the dates, and build the market."""
    flags, quoted = typed.flags, chains.load(typed)
    if not quoted:
        raise ValueError("--holdings needs at least one --chain of puts to choose from")
    as_of = chains.quote_date(typed, quoted)
    expiry = chains.choose_expiry(typed, quoted, as_of)
    if flags.revalue and not flags.horizon:
        raise ValueError("--revalue needs the --horizon at which to value the puts")
    day = (
        as_of + DAY * max(round(365 * typed.term("horizon")), 1)
        if flags.horizon and (flags.revalue or flags.expiry)
        else expiry
    )
    if flags.expiry and day > expiry:
        raise ValueError(
            f"--horizon ends on {day}, after --expiry {expiry}; give one of them, or a shorter horizon"
        )
    horizon = float((day - as_of) / YEAR)
    typed.used["horizon"] = (
        horizon,
        counted(round(365 * horizon), "day"),
        "the expiry" if day == expiry and not flags.revalue else "--horizon",
    )
    every_later = flags.revalue and not flags.expiry
    if every_later:
        if day > (last := max(chain.expiry.max() for chain in quoted)):
            raise ValueError(f"--horizon ends on {day}, after the last listed expiry, {last}; shorten it")
        del typed.used["expiry"]
    case, assets = (
        _portfolio(typed, quoted, as_of, expiry, horizon)
        if flags.holdings
        else _one_stock(typed, quoted, as_of, expiry, horizon)
    )
    wanted = [chain.take(chain.expiry >= day if every_later else chain.expiry == expiry) for chain in quoted]
    case.listing = listing(typed, case, wanted, assets, as_of)
    if np.any(case.listing.expiry > day):
        case.assumptions.append(
            "A put that outlives the horizon is valued there by Black-Scholes, at the implied vol of "
            "today's mid quote for its strike."
        )
    case.assumptions.append("Puts are bought at the ask.")
    case.data |= {"as_of": as_of}
    return case


def _one_stock(
    typed: Typed, quoted: list[Chain], as_of: np.datetime64, expiry: np.datetime64, horizon: float
) -> tuple[Case, list[int]]:
    if len(quoted) > 1:
        raise ValueError("several chains need --holdings, to say what is held")
    typed.refuse("cap", "without --holdings: one stock takes at most one put a share")
    asset = quoted_stock(typed, quoted[0], as_of, expiry)
    case = stock_case(
        asset,
        horizon,
        typed.use(
            "shares",
            typed.number("shares", quoted[0].lot or 100.0, positive=True),
            "default, one contract's worth",
        ),
    )
    if typed.choice("model", *MODELS) == "lognormal":
        typed.refuse("scenarios seed", "to one lognormal stock, which has a closed form")
        return case, [0]
    if asset.sample is None:
        raise ValueError(f"--model {typed.flags.model} needs a --history")
    stock = asset.stock
    scaled = asset.sample._replace(returns=asset.sample.returns * stock.vol / asset.sample.vol())
    market = {name: np.atleast_1d(getattr(stock, name)) for name in ("spot", "drift", "dividend")}
    return _simulated(typed, case, scaled, market | {"rate": stock.rate}), [0]


def _simulated(typed: Typed, case: Case, found: histories.Sample, market: dict[str, Any]) -> Case:
    model = typed.use("model", typed.choice("model", *MODELS), shown=str)
    count, seed = (
        typed.use("scenarios", typed.whole("scenarios", 50_000, least=1000)),
        typed.use("seed", typed.whole("seed", 0, least=0)),
    )

    def draw(
        model: str = model, returns: Any = found.returns, drift: float = 0.0, fresh: bool = False
    ) -> Any:
        terms = market | {"drift": market["drift"] + drift}
        return simulate_scenarios(
            returns,
            model,
            **terms,
            horizon=case.horizon,
            count=count,
            seed=2 * seed + fresh,
            per_year=found.per_year,
        )

    def others() -> dict[str, Any]:
        markets = {f"drift {shift:+.0%}": draw(drift=shift) for shift in (0.04, -0.04)}
        markets |= {f"vol × {scale}": draw(returns=scale * found.returns) for scale in (0.8, 1.25)}
        if found.returns.shape[1] > 1:
            scores = (found.returns - found.returns.mean(axis=0)) / found.returns.std(axis=0)
            closer = scores + scores.mean(axis=1, keepdims=True)
            markets["higher correlations"] = draw(
                returns=closer / closer.std(axis=0) * found.returns.std(axis=0)
            )
        for other in (name for name in MODELS if name != model):
            try:
                markets[f"model {other}"] = draw(other)
            except ValueError as error:
                note(f"the {other} model is left out of the comparison: {error}")
        return markets

    return dataclasses.replace(
        case, market=draw(), fresh=draw(fresh=True), others=others, at_drift=None, assumptions=[_LAWS[model]]
    )


def _portfolio(
    typed: Typed, quoted: list[Chain], as_of: np.datetime64, expiry: np.datetime64, horizon: float
) -> tuple[Case, list[int]]:
    typed.refuse("shares vol smile", "with --holdings")
    holdings = read_one(typed.flags.holdings, typed.dialect, lambda rows: holdings_from(rows, typed.dialect))
    note_reading(holdings.source, holdings.dropped, *holdings.notes)
    if nameless := [chain.source for chain in quoted if not chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write --chain SYMBOL=FILE")
    everything = {
        symbol_key(name): name for name in (*holdings.symbols, *(str(chain.underlying) for chain in quoted))
    }
    names, assets = (
        list(everything.values()),
        [list(everything).index(symbol_key(str(chain.underlying))) for chain in quoted],
    )
    series, missing = histories.find_all(histories.load(typed, typed.flags.history), names)
    if missing:
        raise ValueError(
            f"there is no history of {listed(missing, 30)}; add one, as --history {missing[0]}=FILE if the "
            "file does not name its asset"
        )
    found, rate = histories.sample(typed, series, as_of), chains.rate_of(typed, quoted, as_of, expiry)
    shares = np.pad(holdings.quantity, (0, len(names) - holdings.quantity.size))
    given = {index: price for index, price in enumerate(holdings.price) if price > 0 and index not in assets}
    given |= chains.typed_spots(typed, names)
    spot, dividend = (
        np.array([given.get(index, close) for index, close in enumerate(found.close)]),
        np.full(len(names), typed.rate("dividend", 0.0)),
    )
    for chain, asset in zip(quoted, assets):
        spot[asset], source = chains.spot_of(chain, as_of, rate, given.get(asset))
        typed.use("spot", spot[asset], source, label=f"{names[asset]} spot")
        if (
            not typed.flags.dividend
            and (implied := chains.dividend_of(chain, as_of, expiry, spot[asset], rate)) is not None
        ):
            dividend[asset] = implied
            typed.used[f"{names[asset]} dividend"] = (implied, f"{implied:.2%}", "put-call parity")
    if unpriced := [name for index, name in enumerate(names) if index not in given and index not in assets]:
        note(
            f"{listed(unpriced, 5)} {'has' if len(unpriced) == 1 else 'have'} no chain and no price, so the "
            "history's close is used. If that is adjusted for "
            "later splits, the holding is undervalued; add a price column to the holdings",
            "warning",
        )
    if not shares.any():
        raise ValueError(f"{holdings.source} holds nothing: every quantity is zero")
    drift = histories.drift_of(typed, found, rate, dividend, series)
    typed.used["returns"] = (None, f"{len(names)} assets", found.source)
    value = float(spot @ shares)
    case = Case(
        f"a portfolio of {np.count_nonzero(shares)} holdings worth {amount(value)}",
        None,
        horizon,
        shares,
        value,
        names,
        others=dict,
        history=found.past,
        data={"assets": names, "spot": spot, "rate": rate},
    )
    return _simulated(
        typed, case, found, {"spot": spot, "drift": drift, "rate": rate, "dividend": dividend}
    ), assets
