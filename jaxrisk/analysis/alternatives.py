"""Was a put the best way? Other hedges of the same risk, and the strikes that do nearly as well."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.core.arrays import Vector
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed, futures_among
from jaxrisk.markets.base import AnyMarket
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.orders.order import Order

_MONEYNESS = (0.7, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 1.0, 1.03, 1.06, 1.1)
_REFUNDS = (0.2, 0.35, 0.5)  # of a spread's premium, by the put that it sells
_BAND = 0.05


class Alternative(NamedTuple):
    """One way to hedge, in today's money for the whole position.

    Attributes:
        name: such as "the order", "sell" or "collar".
        strikes: bought, then sold.
        quantity: shares covered; for selling, the fraction sold.
        premium: paid, less any received.
        expected_cost: how far it lowers the mean outcome.
        risk: under the measure given.
        var: at that measure's level, or else at 95%.
        es: at the same level.
        worst: the largest loss, counting a fall of every price to zero.
        matches: whether it gets the risk down to the order's.
        upside: the mean gain that it gives away in the best outcomes, which have the same chance as the tail.

    Example:
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts([80, 90], [0.9, 2.8])
        >>> sell = jr.alternatives(stock, jr.ES(0.95), puts, [0, 1], horizon=1)[2]
        >>> print(f"{sell.name} {sell.quantity:.0%}, at an expected cost of {sell.expected_cost:.2f}")
        sell 51%, at an expected cost of 2.62
    """

    name: str
    strikes: tuple[float, ...]
    quantity: float
    premium: float
    expected_cost: float
    risk: float
    var: float
    es: float
    worst: float
    matches: bool
    upside: float = 0.0


def alternatives(
    market: AnyMarket,
    measure: Measure,
    quotes: Listed,
    quantity: Vector | Order,
    *,
    horizon: float,
    shares: Vector | Book = 1.0,
    call_bids: Vector | None = None,
) -> list[Alternative]:
    """Compare an order with selling, a put spread, a collar and the habitual 5% and 10% puts, at its risk.

    The others use the asset and expiry that the order spends most on, in fractions of a contract, buying
    at the ask and selling at the bid. A spread refunds a fifth to a half of its premium, and a collar's call
    comes nearest to paying for its put; each is the cheapest such.

    Args:
        market: one asset's market, or a joint one.
        measure: the risk that each must match.
        quotes: all the options that are on offer, calls too.
        quantity: the `Order`, or the shares covered by each option; negative for a sale.
        horizon: in years.
        shares: held; or a whole `Book`.
        call_bids: for each put, the bid of the call on the same terms, or NaN. By default, those
            among the options on offer.

    Returns:
        No hedge, the order, and each alternative that the quotes allow.

    Example:
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts([80, 90], [0.9, 2.8])
        >>> [one.name for one in jr.alternatives(stock, jr.ES(0.95), puts, [0, 1], horizon=1)]
        ['no hedge', 'the order', 'sell', '10% out of the money']
    """
    losses = Losses.of(market, measure, quotes, shares, horizon)
    return compare(losses, measure, losses.traded(quantity), call_bids)


def _nearest(values: np.ndarray, wanted: Any, among: np.ndarray) -> int:
    return int(among[np.argmin(np.abs(values[among] - wanted))])


def _call_bids(losses: Losses) -> np.ndarray:
    """For each quote, the bid of the call on the same terms among them, or zero."""
    quotes = losses.quotes
    expiry, bid = (np.broadcast_to(0 if x is None else x, len(quotes)) for x in (quotes.expiry, quotes.bid))
    terms = list(zip(losses.assets, expiry, np.asarray(quotes.strike)))
    bids = {terms[at]: bid[at] for at in np.flatnonzero(losses.calls)}
    return np.array([bids.get(one, 0.0) for one in terms])


def compare(
    losses: Losses, measure: Measure, quantity: np.ndarray, call_bids: Any, future: int | None = None
) -> list[Alternative]:
    """`alternatives`, on outcomes that are already laid out; and futures on an asset, at its forward."""
    strike, ask, level = np.asarray(losses.quotes.strike), np.asarray(losses.quotes.ask), usual_level(measure)
    bare, hedged, main = losses.after(), losses.after(quantity), losses.main_put(quantity)
    target, unhedged = losses.risk(hedged, measure), losses.risk(bare, measure)
    own, asset = losses.siblings(main), losses.assets[main]
    today, measures = losses.spots()[asset], (measure, VaR(level), ES(level))
    longs = sorted({main, *(_nearest(strike, moneyness * today, own) for moneyness in _MONEYNESS)})
    ranks = np.argsort(bare)
    best = np.diff(np.minimum(np.cumsum(losses.probabilities[ranks]) / (1 - level), 1), prepend=0.0)

    def row(name: str, strikes: Any, size: float, premium: Any, lost: np.ndarray) -> Alternative:
        risks = [losses.risk(lost, each) for each in measures]
        figures = map(float, (size, premium, losses.probabilities @ (lost - bare), *risks, lost.max()))
        matches, upside = bool(risks[0] <= target + 1e-6 * abs(unhedged)), best @ (lost - bare)[ranks]
        return Alternative._make([name, tuple(map(float, strikes)), *figures, matches, float(upside)])

    def sized(name: str, legs: list[int], premium: float, payoff: np.ndarray, on: int = asset) -> Alternative:
        def excess(size: float) -> float:
            return losses.risk(bare + size * (premium - payoff), measure) - target

        size = _least_size(excess, losses.cover(on))
        return row(name, strike[legs], size, size * premium, bare + size * (premium - payoff))

    def spreads() -> Iterator[Alternative]:
        bid = np.zeros_like(ask) if losses.quotes.bid is None else np.asarray(losses.quotes.bid)
        for long in longs:
            lower = own[(strike[own] < strike[long]) & (bid[own] > 0.1 * ask[long])]
            for short in {_nearest(bid, refund * ask[long], lower) for refund in _REFUNDS if lower.size}:
                payoff = losses.option(long) - losses.option(short)
                yield sized("put spread", [long, short], ask[long] - bid[short], payoff)

    def collars() -> Iterator[Alternative]:
        bid = _call_bids(losses) if call_bids is None else np.asarray(call_bids, dtype=float)
        higher = own[(strike[own] > losses.forward[asset]) & (bid[own] > 0)]
        for long in (long for long in longs if higher.size and strike[long] < 0.97 * today):
            short = _nearest(bid, ask[long], higher)
            payoff = losses.option(long) - losses.option(short, call=True)
            yield sized("collar", [long, short], ask[long] - bid[short], payoff)

    rows = [row("no hedge", (), 0, 0, bare)]
    if not quantity.any() or unhedged <= max(target, 0):
        return rows
    traded = np.append(strike[quantity > 0], strike[quantity < 0])
    sold = min(1 - target / unhedged, 1)
    rows.append(row("the order", traded, quantity.clip(0).sum(), losses.quotes.cost(quantity), hedged))
    rows.append(row("sell", (), sold, 0, (1 - sold) * bare))
    if future is not None:
        gain = losses.discount * (losses.prices[:, future] - losses.forward[future])
        is_long = losses.probabilities @ (bare * (gain - losses.probabilities @ gain)) < 0
        rows.append(
            sized(f"{'sell' if is_long else 'buy'} futures", [], 0.0, -gain if is_long else gain, future)
        )
    # The usual alternatives are to puts that are bought.
    if losses.calls[main] or quantity[main] < 0 or futures_among(losses.quotes)[main] or losses.closes[main]:
        return rows
    for found in filter(None, (list(spreads()), list(collars()))):
        rows.append(
            min(found, key=lambda one: (not one.matches, one.expected_cost if one.matches else one.risk))
        )
    for depth in (5, 10):
        index = _nearest(strike, (1 - depth / 100) * today, own)
        if abs(strike[index] / today - 1 + depth / 100) < 0.025:
            rows.append(sized(f"{depth}% out of the money", [index], ask[index], losses.option(index)))
    return rows


def break_even_drift(losses: Losses, measure: Measure, quantity: np.ndarray) -> float:
    """The holding's drift at which the order and a sale to the same risk cost the same on average.

    Selling gives up the drift, and puts do not, so above it the puts are cheaper. NaN if there is none within
    64 points of the drift assumed, or before the order stops cutting the risk.
    """
    years, shares = float(losses.horizon), np.asarray(losses.book.shares) * ~losses.steady

    def dearer(shift: float) -> float:
        moved = losses.grown(np.exp(shift * years))
        bare, hedged = moved.after(), moved.after(quantity)
        target, unhedged = moved.risk(hedged, measure), moved.risk(bare, measure)
        kept = max(target, 0) / unhedged if unhedged > max(target, 0) else np.nan
        return float(moved.probabilities @ (hedged - kept * bare))

    growth = losses.probabilities @ losses.prices @ shares / (losses.discount * losses.forward @ shares)
    assumed, start = float(np.log(growth)) / years, dearer(0.0)
    if abs(start) < 1e-9 * (losses.forward @ np.abs(shares)):
        return assumed
    sign = float(np.sign(start))
    for reach in 0.02 * 2.0 ** np.arange(6):
        if sign * dearer(sign * reach) < 0:
            return assumed + sign * _least_size(lambda x: sign * dearer(sign * x), reach)
    return np.nan


def _least_size(excess: Callable[[float], float], most: float) -> float:
    """Where `excess`, which is positive at zero, falls to zero; `most` if it never does."""
    from scipy.optimize import brentq

    return cast(float, brentq(excess, 0.0, most, rtol=np.float64(1e-9))) if excess(most) < 0 else most


def strike_band(
    market: AnyMarket,
    measure: Measure,
    quotes: Listed,
    quantity: Vector | Order,
    *,
    horizon: float,
    shares: Vector | Book = 1.0,
) -> tuple[float, float]:
    """The strikes that, for the order's money, give within 5% of the best strike's benefit.

    This is on the asset that the order spends most on, with the rest of the order held.

    Args:
        market: one asset's market, or a joint one.
        measure: the risk to cut.
        quotes: all the options that are on offer, calls too.
        quantity: the `Order`, or the shares covered by each option; negative for a sale.
        horizon: in years.
        shares: held; or a whole `Book`.

    Returns:
        The lowest and the highest such strike, or NaN for no order.

    Example:
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts([75, 80, 90], [0.42, 0.86, 2.77])
        >>> jr.strike_band(stock, jr.ES(0.95), puts, [0, 0.4, 0], horizon=1)
        (75.0, 80.0)
    """
    losses = Losses.of(market, measure, quotes, shares, horizon)
    return band(losses, measure, losses.traded(quantity))


def band(losses: Losses, measure: Measure, quantity: np.ndarray) -> tuple[float, float]:
    """`strike_band`, on outcomes that are already laid out."""
    own, ask = losses.siblings(main := losses.main_put(quantity)), np.asarray(losses.quotes.ask)
    if (
        losses.calls[main]
        or quantity[own].min() < 0
        or futures_among(losses.quotes)[main]
        or losses.closes[main]
    ):
        return np.nan, np.nan
    rest = losses.after(np.where(np.isin(np.arange(quantity.size), own), 0, quantity))
    affordable = quantity[own] @ ask[own] / np.maximum(ask[own], 1e-300)
    sizes = np.minimum(affordable, losses.cover(int(losses.assets[own[0]])))
    risks = [losses.risk(rest + size * (ask[i] - losses.option(i)), measure) for i, size in zip(own, sizes)]
    benefits = losses.risk(rest, measure) - np.array(risks)
    good = np.asarray(losses.quotes.strike)[own][(benefits >= (1 - _BAND) * benefits.max()) & (benefits > 0)]
    return (float(good[0]), float(good[-1])) if good.size else (np.nan, np.nan)
