"""Chains of many days, as one table of quotes, with their forwards and their vols."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.estimation.chains import chooser
from jaxrisk.estimation.holding import column_of
from jaxrisk.files.arguments import as_sources
from jaxrisk.files.chain import Chain, chains_from
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import note_reading
from jaxrisk.files.table import read_one
from jaxrisk.fitting.vol_grids import Points
from jaxrisk.messages import listed, note
from jaxrisk.numerics.black import implied_log_std


class DailyQuotes(NamedTuple):
    """Options that are bid, by day, expiry, kind and strike."""

    place: np.ndarray  # of its day
    years: np.ndarray
    call: np.ndarray
    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray


def daily_chains(given: Any) -> list[Chain]:
    """A chain a day, oldest first."""
    found = []
    for symbol, source in as_sources(given):
        terms = None, None, chooser(symbol, source), True
        if isinstance(source, Chain):
            found.append(source)
            continue
        found += (own := read_one(source, chains_from, *terms))
        note_reading(own[0].source, own[0].notes, own[0].dropped)
    for chain in (chain for chain in found if chain.as_of is None):
        raise ValueError(f"{chain.source} does not say when it was quoted, so it has no place in a history")
    if len(names := sorted({str(chain.underlying) for chain in found if chain.underlying})) > 1:
        raise ValueError(f"the chains are on {listed(names)}, but a history is of one asset")
    if any(chain.american and chain.underlying for chain in found):
        note("American options are taken as European, at the vols that their prices then imply")
    return [chain for _, chain in sorted({chain.as_of: chain for chain in found}.items(), key=lambda x: x[0])]  # pyright: ignore


def carried(values: np.ndarray, otherwise: Any) -> np.ndarray:
    """Each NaN takes the last number before it, if there is one."""
    last = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(values.size)))
    return np.where(last < 0, otherwise, values[last])


def settled(chains: Sequence[Chain]) -> np.ndarray:
    """The day on which each contract settles. One that is listed for a Saturday does so on the Friday."""
    expiry = column_of(chains, "expiry")
    return expiry if chains[0].coin else np.busday_offset(expiry, 0, roll="backward")


def quotes_of(daily: Sequence[Chain], places: np.ndarray) -> DailyQuotes:
    """The chains of the days in these places, as one table."""
    counts = [chain.ask.size for chain in daily]
    today, expiry = np.repeat([chain.as_of for chain in daily], counts), settled(daily)  # pyright: ignore
    columns = (column_of(daily, name) for name in ("call", "strike", "bid", "ask"))
    found = DailyQuotes(np.repeat(places, counts), (expiry - today) / YEAR, *columns)
    return DailyQuotes(*(x[(found.years > 0) & (found.bid > 0) & (found.ask >= found.bid)] for x in found))


def carry_of(quotes: DailyQuotes, spot: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """How fast each day's forwards grow, by least squares on parity near the money; or else at the rate."""
    near = np.flatnonzero((np.abs(np.log(quotes.strike / spot[quotes.place])) < 0.05) & (quotes.years > 0.05))
    place, years, call, strike, bid, ask = (x[near] for x in quotes)
    order = np.lexsort([call, strike, years, place])
    puts, calls = order[:-1], order[1:]
    paired = np.all([x[puts] == x[calls] for x in (place, years, strike)], axis=0) & call[calls] & ~call[puts]
    puts, calls, mid = puts[paired], calls[paired], (bid + ask) / 2
    place, years = place[puts], years[puts]
    forward = strike[puts] + (mid[calls] - mid[puts]) * np.exp(rate[place] * years)
    moved, weight = (np.bincount(place, years * x, spot.size) for x in (np.log(forward / spot[place]), years))
    return carried(np.where(weight > 0, moved / np.maximum(weight, 1e-300), np.nan), rate).clip(-0.2, 0.3)


_implied = compiled(implied_log_std)


def points_of(
    quotes: DailyQuotes, spot: np.ndarray, rate: np.ndarray, carry: np.ndarray
) -> tuple[Points, np.ndarray]:
    """The vols of the options out of the money, and their spreads. With no calls, puts near it stand in."""
    forward, has_calls = spot[quotes.place] * np.exp(carry[quotes.place] * quotes.years), quotes.call.any()
    outer = quotes.call == (quotes.strike > forward) if has_calls else quotes.strike < 1.05 * forward
    (place, years, call, strike, bid, ask), forward = (x[outer] for x in quotes), forward[outer]
    outer = (bid + ask) / 2 * np.exp(rate[place] * years) - np.maximum(~call * (strike - forward), 0)
    vol = np.zeros(0)
    if years.size:
        vol = in_fixed_blocks(lambda at: _implied(forward[at], strike[at], outer[at]), years.size, 4096)
        vol /= years**0.5
    log_strike, sane = np.log(strike / spot[place]), np.flatnonzero((vol > 0.02) & (vol < 4))
    order = sane[np.lexsort([log_strike[sane], years[sane], place[sane]])]
    spreads = 2 * (ask - bid) / (ask + bid)
    return Points(place[order], years[order], log_strike[order], vol[order]), spreads[order]
