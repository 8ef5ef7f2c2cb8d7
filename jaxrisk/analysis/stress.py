"""History's worst windows, replayed on today's position."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.core.checks import FINITE, same_length
from jaxrisk.files.dated import rising_days
from jaxrisk.instruments.quotes import Listed, as_quantity
from jaxrisk.markets.base import AnyMarket
from jaxrisk.markets.equities import Basket
from jaxrisk.measures import ES


class Episode(NamedTuple):
    """One window of a history, replayed.

    Attributes:
        start: its first day.
        end: its last.
        move: of the position's value, as a fraction.
        unhedged_loss: in today's money.
        hedged_loss: the same with the puts, premium included.

    Example:
        >>> stock, days = jr.Stock(100, 0.08, 0.2, 0), ["2020-01-01", "2020-12-31"]
        >>> (crash,) = jr.stress(stock, jr.Puts(90, 3), 1, days, [50, 30], horizon=1)
        >>> print(f"{crash.move:.0%}: {crash.unhedged_loss:.0f} unhedged, {crash.hedged_loss:.0f} hedged")
        -40%: 40 unhedged, 13 hedged
    """

    start: np.datetime64
    end: np.datetime64
    move: float
    unhedged_loss: float
    hedged_loss: float


def stress(
    market: AnyMarket,
    puts: Listed,
    quantity: Any,
    dates: Any,
    prices: Any,
    *,
    horizon: float,
    shares: Any = 1.0,
    count: int = 5,
) -> list[Episode]:
    """Replay a history's worst windows of the horizon's length on today's position.

    Args:
        market: one asset's market, a `Basket`, or a joint market.
        puts: what is traded.
        quantity: the shares covered by each; negative for a sale.
        dates: oldest first.
        prices: [date, asset], of which only the returns are used. A `Basket` takes its assets'.
        horizon: in years.
        shares: held.
        count: how many windows.

    Returns:
        Windows that do not overlap, worst first.

    Example:
        >>> acme = jr.read_history("examples/prices.csv")["ACME"]
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8)
        >>> worst = jr.stress(stock, puts, 1, acme.dates, acme.close, horizon=1)[0]
        >>> print(f"{worst.hedged_loss:.2f}")
        15.46
    """
    losses = Losses.of(market, ES(0.95), puts, shares, horizon)
    return replay(losses, np.asarray(as_quantity(puts, quantity)), dates, prices, count)


def replay(losses: Losses, quantity: np.ndarray, dates: Any, prices: Any, count: int = 5) -> list[Episode]:
    """`stress`, on a book that is already laid out."""
    dates, prices = rising_days(dates), np.asarray(prices, dtype=float).reshape(len(dates), -1)
    FINITE.check("prices", prices)
    market, shares = losses.market, np.asarray(losses.book.shares)
    spot = (market.equities if isinstance(market, Basket) else market).spot_prices()
    if spot is None:
        raise ValueError(f"market is {type(market).__name__}, which has no prices for a history to move")
    same_length(spot.size, "assets", prices=prices)
    last = dates + np.timedelta64(max(round(float(losses.horizon) * 365), 1), "D")
    starts = np.flatnonzero(last <= dates[-1])
    if not starts.size:
        return []
    ends = np.maximum(np.searchsorted(dates, last[starts], "right") - 1, starts + 1)
    later = spot * prices[ends] / prices[starts]
    if isinstance(market, Basket):
        spot, later = np.atleast_1d(spot @ market.weights), later @ np.asarray(market.weights)[:, None]
    sizes = np.abs(shares) if shares.any() else np.ones(shares.size)
    moves, chosen = (later - spot) @ (shares if shares.any() else sizes) / (spot @ sizes), []
    for window in np.argsort(moves if losses.book.options is None else -losses.at(later).after()):
        if len(chosen) < count and all(
            starts[window] >= ends[x] or ends[window] <= starts[x] for x in chosen
        ):
            chosen.append(window)
    replayed = losses.at(later[chosen])
    return [
        Episode(dates[starts[i]], dates[ends[i]], float(moves[i]), float(bare), float(hedged))
        for i, bare, hedged in zip(chosen, replayed.after(), replayed.after(quantity))
    ]
