"""What one expiry's quotes say about the rate, the forward and the spot, by put-call parity."""

from typing import NamedTuple

import numpy as np

_NEAREST = 40  # pairs around the money
_RATE_ERROR = 0.005


class Pairs(NamedTuple):
    """Calls less puts at the same strikes: discount × (forward - strike), within half the two spreads."""

    strike: np.ndarray
    difference: np.ndarray
    spread: np.ndarray

    def near_money(self, count: int) -> "Pairs":
        """The pairs in which the call and the put are nearest in price."""
        kept = np.argsort(np.abs(self.difference))[:count]
        return Pairs(*(column[kept] for column in self))

    def rate(self, years: float) -> float | None:
        """From the slope in the strike; None if the quotes do not pin it down to half a percent."""
        strike, difference, spread = self.near_money(_NEAREST)
        if np.unique(strike).size < 5:
            return None
        line, covariance = np.polyfit(
            strike - strike.mean(), difference, 1, w=1 / (spread + np.median(spread) + 1e-9), cov=True
        )
        if line[0] >= 0 or covariance[0, 0] ** 0.5 / years > _RATE_ERROR:
            return None
        rate = -np.log(-line[0]) / years
        return float(rate) if -0.015 < rate < 0.3 else None

    def forward(self, discount: float) -> float | None:
        """From the pairs nearest the money, where early exercise matters least."""
        strike, difference, _ = self.near_money(5)
        return float(np.median(strike + difference / discount)) if strike.size else None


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
