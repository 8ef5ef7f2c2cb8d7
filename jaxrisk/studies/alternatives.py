"""Was a put the best way? Other hedges of the same risk, and the strikes that do nearly as well."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.checks import NONNEGATIVE, same_length
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.options import Puts
from jaxrisk.studies.outcomes import Outcomes

_MONEYNESS = (0.7, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 1.0, 1.03, 1.06, 1.1)
_REFUNDS = (0.2, 0.35, 0.5)  # of a spread's premium, by the put that it sells
BAND = 0.05


class Alternative(NamedTuple):
    """One way to hedge, in today's money for the whole position."""

    name: str
    strikes: tuple[float, ...]  # bought, then sold
    quantity: float  # shares covered; for selling, the fraction sold
    premium: float
    expected_cost: float  # how far it lowers the mean outcome
    risk: float
    var: float
    es: float
    worst: float
    matches: bool  # whether it gets the risk down to the order's


def alternatives(
    market: Any,
    measure: Measure,
    puts: Puts,
    quantity: Any,
    *,
    horizon: float,
    shares: Any = 1.0,
    call_bids: Any = None,
) -> list[Alternative]:
    """Compare an order with selling, a put spread, a collar and the habitual 5% and 10% puts, at its risk.

    The others use the asset and expiry that the order spends most on, in fractions of a contract, buying
    at the ask and selling at the bid. A spread refunds a fifth to a half of its premium, and a collar's call
    comes nearest to paying for its put; each is the cheapest such. `call_bids` has, for each put, the bid
    of the call on the same terms, or NaN. The worst case includes a fall of every price to zero.
    """
    quantity = _quantity(puts, quantity)
    return compare(
        Outcomes.of(market, measure, puts, shares, horizon),
        measure,
        quantity,
        call_bids,
        getattr(market, "spot", None),
    )


def _quantity(puts: Puts, quantity: Any) -> np.ndarray:
    quantity = np.atleast_1d(np.asarray(quantity, dtype=float))
    NONNEGATIVE.check("quantity", quantity)
    same_length(len(puts), "puts", quantity=quantity)
    return quantity


def compare(
    outcomes: Outcomes, measure: Measure, quantity: np.ndarray, call_bids: Any, spot: Any
) -> list[Alternative]:
    """`alternatives`, on outcomes that are already laid out."""
    puts, level = outcomes.puts, getattr(measure, "level", 0.95)
    strike, ask = np.asarray(puts.strike), np.asarray(puts.ask)
    bare, hedged = outcomes.losses(), outcomes.losses(quantity)
    target, unhedged = outcomes.risk(hedged, measure), outcomes.risk(bare, measure)
    main = outcomes.main_put(quantity)
    own, asset = outcomes.siblings(main), outcomes.assets[main]
    today = outcomes.discount * outcomes.forward[asset] if spot is None else np.atleast_1d(spot)[asset]

    def row(name: str, strikes: Any, size: float, premium: Any, losses: np.ndarray) -> Alternative:
        risks = outcomes.risks(losses, measure, VaR(level), ES(level))
        matches = bool(risks[0] <= target + 1e-6 * abs(unhedged))
        return Alternative(
            name,
            tuple(map(float, strikes)),
            float(size),
            float(premium),
            float(outcomes.chances @ (losses - bare)),
            *risks,
            worst=float(losses.max()),
            matches=matches,
        )

    def sized(name: str, legs: list[int], premium: float, payoff: np.ndarray) -> Alternative:
        size = _least_size(
            lambda size: outcomes.risk(bare + size * (premium - payoff), measure) - target,
            unhedged - target,
            outcomes.cover(asset),
        )
        return row(name, strike[legs], size, size * premium, bare + size * (premium - payoff))

    def nearest(values: np.ndarray, wanted: Any, among: np.ndarray) -> int:
        return int(among[np.argmin(np.abs(values[among] - wanted))])

    longs = sorted({main, *(nearest(strike, moneyness * today, own) for moneyness in _MONEYNESS)})

    def spreads() -> Iterator[Alternative]:
        bid = np.zeros_like(ask) if puts.bid is None else np.asarray(puts.bid)
        for long in longs:
            lower = own[(strike[own] < strike[long]) & (bid[own] > 0.1 * ask[long])]
            for short in {nearest(bid, refund * ask[long], lower) for refund in _REFUNDS if lower.size}:
                yield sized(
                    "put spread",
                    [long, short],
                    ask[long] - bid[short],
                    outcomes.put(long) - outcomes.put(short),
                )

    def collars() -> Iterator[Alternative]:
        bid = np.zeros_like(ask) if call_bids is None else np.asarray(call_bids, dtype=float)
        higher = own[(strike[own] > outcomes.forward[asset]) & (bid[own] > 0)]
        for long in (long for long in longs if higher.size and strike[long] < 0.97 * today):
            short = nearest(bid, ask[long], higher)
            yield sized(
                "collar", [long, short], ask[long] - bid[short], outcomes.put(long) - outcomes.call(short)
            )

    rows = [row("no hedge", (), 0, 0, bare)]
    if not quantity.any() or unhedged <= max(target, 0):
        return rows
    sold = min(1 - target / unhedged, 1)
    rows += [
        row("the order", strike[quantity > 0], quantity.sum(), quantity @ ask, hedged),
        row("sell", (), sold, 0, (1 - sold) * bare),
    ]
    for found in (list(spreads()), list(collars())):
        rows += (
            [min(found, key=lambda one: (not one.matches, one.expected_cost if one.matches else one.risk))]
            if found
            else []
        )
    for depth in (5, 10):
        index = nearest(strike, (1 - depth / 100) * today, own)
        if abs(strike[index] / today - 1 + depth / 100) < 0.025:
            rows.append(sized(f"{depth}% out of the money", [index], ask[index], outcomes.put(index)))
    return rows


def _least_size(excess: Any, start: float, most: float) -> float:
    """Where `excess` falls from `start` to zero, by false position; `most` if it never does."""
    low, high, above, below = 0.0, most, start, excess(most)
    size = most
    for _ in range(40 if below < 0 else 0):
        size = low + (high - low) * above / (above - below)
        value = excess(size)
        if abs(value) < 1e-7 * start:
            break
        low, high, above, below = (
            (size, high, value, below / 2) if value > 0 else (low, size, above / 2, value)
        )
    return size


def strike_band(
    market: Any, measure: Measure, puts: Puts, quantity: Any, *, horizon: float, shares: Any = 1.0
) -> tuple[float, float]:
    """The lowest and highest strike that, for the order's money, give within 5% of the best strike's benefit.

    This is on the asset that the order spends most on, with the rest of the order held. NaN for no order.
    """
    return band(Outcomes.of(market, measure, puts, shares, horizon), measure, _quantity(puts, quantity))


def band(outcomes: Outcomes, measure: Measure, quantity: np.ndarray) -> tuple[float, float]:
    """`strike_band`, on outcomes that are already laid out."""
    own, ask = outcomes.siblings(outcomes.main_put(quantity)), np.asarray(outcomes.puts.ask)
    rest = outcomes.losses(np.where(np.isin(np.arange(quantity.size), own), 0, quantity))
    sizes = np.minimum(
        quantity[own] @ ask[own] / np.maximum(ask[own], 1e-300), outcomes.cover(int(outcomes.assets[own[0]]))
    )
    benefits = outcomes.risk(rest, measure) - np.array(
        [outcomes.risk(rest + size * (ask[i] - outcomes.put(i)), measure) for i, size in zip(own, sizes)]
    )
    good = np.asarray(outcomes.puts.strike)[own][(benefits >= (1 - BAND) * benefits.max()) & (benefits > 0)]
    return (float(good[0]), float(good[-1])) if good.size else (np.nan, np.nan)
