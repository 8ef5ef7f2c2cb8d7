"""What one expiry's quotes say about the rate, the forward and the spot, by put-call parity."""

from typing import NamedTuple

import numpy as np

from jaxrisk.fitting.american import Carry, exercise_premium, quoted_deviations

_NUDGES = np.array([[0, 0], [1e-3, 0], [0, 2e-3]])  # of the log forward and the rate, for their slopes
_NOISE = 0.1  # of a pair's spread: the least that its mid is trusted to
_MISFIT, _LARGE = 0.15, 0.015  # in spreads, and as a share of the spot: beyond both, a cash dividend is tried
_DAYS = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)  # as shares of the time to expiry


class Pairs(NamedTuple):
    """Calls and puts at the same strikes: their mids, and the sum of their spreads."""

    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    spread: np.ndarray

    def near_money(self, count: int) -> "Pairs":
        """The pairs in which the call and the put are nearest in price."""
        kept = np.argsort(np.abs(self.call - self.put))[:count]
        return Pairs(*(column[kept] for column in self))

    def rough_forward(self, discount: float) -> float:
        """The forward by the pairs nearest the money, where early exercise matters least."""
        strike, call, put, _ = self.near_money(5)
        return float(np.median(strike + (call - put) / discount))


class Parity(NamedTuple):
    """A fit of call - put = discount × (forward - strike), with standard errors."""

    forward: float
    forward_error: float  # as a share of it
    rate: float
    rate_error: float
    misfit: float  # in root mean square, in spreads
    in_cash: bool = False  # whether one large dividend explains the forward


def fit_parity(pairs: Pairs, years: float, rate: float | None, spot: float | None = None) -> Parity | None:
    """The forward, and the rate if it is None, by robust least squares with each pair weighed by its spread.

    With a `spot` the options are American, and each one's premium for early exercise is taken out. Where
    a yield fits them badly, one large dividend is tried on each of a few days.
    """
    found = _fitted(pairs, years, rate, spot, 0.0)
    if found is None or spot is None or years > 1 or found.misfit < _MISFIT:
        return found
    if np.log(spot / found.forward) + max(found.rate, 0) * years < _LARGE:
        return found
    others = filter(None, (_fitted(pairs, years, rate, spot, share * years) for share in _DAYS))
    best = min(others, key=lambda one: one.misfit, default=found)
    return best if best.misfit < 0.7 * found.misfit else found


def _fitted(pairs: Pairs, years: float, rate: float | None, spot: float | None, paid: float) -> Parity | None:
    """`fit_parity` with a dividend yield, or else with one dividend that is `paid` in so many years."""
    free = 2 if rate is None else 1
    strike, call, put, spread = pairs = pairs.near_money(40 if rate is None else 12)
    if np.unique(strike).size < (5 if rate is None else 1) or (start := pairs.rough_forward(1.0)) <= 0:
        return None
    spread = spread + 0.3 * np.median(spread) + 1e-6 * start
    guess, premium = np.array([np.log(start), 0.02 if rate is None else rate]), np.zeros((3, 2, strike.size))
    weights, kinds = 1 / spread, np.array([[True], [False]])
    miss, inverse, step = spread, np.zeros((free, strike.size)), np.zeros(free)
    for _ in range(6 if rate is None or paid else 3):
        forwards, rates = (x[:, None, None] for x in (guess + _NUDGES).T)
        if spot is not None:
            # A spot from another minute would pass for a huge dividend at a near expiry.
            dividends = np.clip(rates - (forwards - np.log(spot)) / years, 0, 0.15)
            cash = np.maximum(spot - np.exp(forwards - rates * years), 0)
            carry = Carry(np.exp(forwards), rates, 0 if paid else dividends, years, cash, paid)
            above = strike > np.exp(guess[0])
            outer = np.where(above, call - premium[0, 0], put - premium[0, 1])
            deviation = quoted_deviations(Carry(np.exp(guess[0]), guess[1], 0, years), strike, above, outer)
            premium = exercise_premium(carry, strike, kinds, deviation)
        model = (np.exp(-rates * years) * (np.exp(forwards) - strike))[:, 0] + premium[:, 0] - premium[:, 1]
        slopes, miss = ((model[1:] - model[0]).T / _NUDGES.sum(axis=0))[:, :free], call - put - model[0]
        inverse = np.linalg.pinv(weights[:, None] * slopes)
        step = inverse @ (weights * miss)
        guess[:free], miss = guess[:free] + step, miss - slopes @ step
        if not (abs(guess[0] - np.log(start)) < 1 and abs(guess[1]) < 3):
            return None
        weights = 1 / np.hypot(spread, 2 * miss)  # a pair that misses by more than its spread is stale
    # A dividend that is less than the interest until it is paid would not put off a put's exercise.
    if paid and spot and 1 - np.exp(guess[0] - guess[1] * years) / spot <= max(guess[1], 0) * paid:
        return None
    misfit = float(np.sqrt(np.mean((weights * miss) ** 2)))
    errors = np.append(max(misfit, _NOISE) * np.linalg.norm(inverse, axis=1), 0.0)
    errors[:free] = np.maximum(errors[:free], np.abs(step))  # a fit that is still moving is no surer
    return Parity(
        float(np.exp(guess[0])), float(errors[0]), float(guess[1]), float(errors[1]), misfit, paid > 0
    )


def spot_from_puts(strike: np.ndarray, bid: np.ndarray, ask: np.ndarray) -> float | None:
    """A put deep in the money is worth about strike - spot. None if the quotes never level off at that."""
    implied = strike - (bid + ask) / 2
    deep = (bid > 0) & (ask - bid < 0.03 * strike)
    if deep.sum() < 3:
        return None
    guess = np.quantile(implied[deep], 0.85)
    deep &= strike > 1.04 * guess
    return (
        float(np.median(implied[deep]))
        if deep.sum() >= 3 and np.subtract(*np.quantile(implied[deep], [0.75, 0.25])) < 0.02 * guess
        else None
    )
