"""History's worst windows, replayed on today's position."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.checks import FINITE, same_length, tidy
from jaxrisk.files.dated import rising_days
from jaxrisk.hedging.hedged_risk import traded
from jaxrisk.measures import ES
from jaxrisk.options import Puts
from jaxrisk.studies.outcomes import Outcomes


class Episode(NamedTuple):
    """One window, with losses in today's money, premium included."""

    start: np.datetime64
    end: np.datetime64
    move: float  # of the position's value
    unhedged_loss: float
    hedged_loss: float


def stress(
    market: Any,
    puts: Puts,
    quantity: Any,
    dates: Any,
    prices: Any,
    *,
    horizon: float,
    shares: Any = 1.0,
    count: int = 5,
) -> list[Episode]:
    """The `count` worst windows of the horizon's length that do not overlap, worst first.

    `prices` is [date, asset], oldest first, and only its returns are used. A `Basket` takes its assets'.
    """
    market, quantity = tidy(market), np.asarray(traded(puts, quantity))
    return replay(
        Outcomes.of(market, ES(0.95), puts, shares, horizon), market, quantity, dates, prices, horizon, count
    )


def replay(
    outcomes: Outcomes,
    market: Any,
    quantity: np.ndarray,
    dates: Any,
    prices: Any,
    horizon: float,
    count: int = 5,
) -> list[Episode]:
    """`stress`, on outcomes that are already laid out."""
    dates, prices = (
        rising_days(dates),
        np.asarray(prices, dtype=float).reshape(len(dates), -1),
    )
    FINITE.check("prices", prices)
    basket = hasattr(market, "equities")
    if not basket and not hasattr(market, "spot"):
        raise ValueError(f"market is {type(market).__name__}, which has no prices for a history to move")
    spot = np.atleast_1d(market.equities.spot if basket else market.spot)
    same_length(spot.size, "assets", prices=prices)
    last = dates + np.timedelta64(max(round(horizon * 365), 1), "D")
    starts = np.flatnonzero(last <= dates[-1])
    if not starts.size:
        return []
    ends = np.maximum(np.searchsorted(dates, last[starts], "right") - 1, starts + 1)
    later = spot * prices[ends] / prices[starts]
    if basket:
        spot, later = np.atleast_1d(spot @ market.weights), later @ np.asarray(market.weights)[:, None]
    moves, chosen = later @ outcomes.shares / (spot @ outcomes.shares) - 1, []
    for window in np.argsort(moves):
        if len(chosen) < count and all(
            starts[window] >= ends[other] or ends[window] <= starts[other] for other in chosen
        ):
            chosen.append(window)
    replayed = outcomes.at(later[chosen])
    return [
        Episode(dates[starts[i]], dates[ends[i]], float(moves[i]), float(bare), float(hedged))
        for i, bare, hedged in zip(chosen, replayed.losses(), replayed.losses(quantity))
    ]
