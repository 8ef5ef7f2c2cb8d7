"""One stock whose returns have fat tails, and whose options may be priced by another law."""

import dataclasses

from jaxrisk.core.arrays import Scalar, library_for
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, VOL, number, unchecked
from jaxrisk.laws.mixture import Mixture
from jaxrisk.markets.base import Bump, Market
from jaxrisk.markets.carry import (
    DRIFT,
    RATE,
    YIELD,
    Carried,
    Rate,
    Schedule,
    schedule,
)

# The share of a priced fall that pays for risk, and the skewness that earns all of it. The constants were
# fixed on early years, and are tested on later ones: see docs/market.md.
INDEX_PREMIUM, STOCK_PREMIUM, _FULL_SKEW = 0.2, 0.15, -1.5


def usual_premium(shape: Mixture, *, is_index: bool = True) -> Scalar:
    """The share of a priced fall that pays for risk. It is for crashes, so it grows with skew."""
    centred = shape.log_means - shape.weights @ shape.log_means
    skewness = shape.weights @ (centred**3 + 3 * centred * shape.log_stds**2) / shape.log_std() ** 3
    most = INDEX_PREMIUM if is_index else STOCK_PREMIUM
    return most * library_for(shape).clip(skewness / _FULL_SKEW, 0, 1)


def with_smaller_falls(priced: Mixture, premium: Scalar) -> Mixture:
    """The real world under a pricing law of narrow parts: each log fall below the forward is cut by a share.

    Rises stay as they are priced, so the mean is above the forward, by the premium that a holder earns.
    """
    library = library_for(priced, premium)
    forward = library.log(priced.mean())[..., None]
    kept = library.where(priced.log_means < forward, 1 - premium, 1.0)
    return Mixture(priced.weights, forward + kept * (priced.log_means - forward), kept * priced.log_stds)


class MixtureStock(Carried, Market):
    """A `Stock` whose log return has the shape of a mixture, at every horizon. `hedge` builds one by default.

    Args:
        spot: today's price.
        drift: the expected yearly total return, so that the price grows at drift - dividend.
        vol: the standard deviation of the log return, over the root of the horizon.
        rate: the interest rate, continuously compounded, or a `Curve`.
        dividend: the yield, or a `Curve` of it.
        shape: of the real world's law. Its own mean and width play no part.
        implied_shape: of the pricing law, such as a fitted smile; by default, `shape`.
        implied_vol: of the pricing law; by default, `vol`.
        vol_response: how far a later option's implied vol × √(years left) rises for each unit that the log
            price falls. By default it stays as it is today.
        cash_dividends: times and amounts. Each comes out of the forward, and pro rata out of each outcome.

    Example:
        >>> crashes = jr.Mixture([0.95, 0.05], [0.0, -0.3], [0.1, 0.2])
        >>> stock = jr.MixtureStock(100, 0.08, 0.2, 0.03, shape=crashes)
        >>> print(f"{jr.book_risk(stock, jr.ES(0.99), jr.Book(1), horizon=1).risk:.1f}")
        57.6
    """

    spot: Scalar = number(POSITIVE)
    drift: Scalar = number(DRIFT)
    vol: Scalar = number(VOL)
    rate: Rate = number(RATE)
    dividend: Rate = number(YIELD, default=0.0)
    shape: Mixture = dataclasses.field(kw_only=True)
    implied_shape: Mixture | None = dataclasses.field(default=None, kw_only=True)
    implied_vol: Scalar = number(VOL, default=None, kw_only=True)
    vol_response: Scalar = number(NONNEGATIVE, default=None, kw_only=True)
    cash_dividends: Schedule = schedule()

    def check(self) -> None:
        for name, shape in (("shape", self.shape), ("implied_shape", self.implied_shape or self.shape)):
            if not isinstance(shape, Mixture):
                raise ValueError(f"{name} is {type(shape).__name__}, but must be a Mixture")

    def bumped(self, by: Bump) -> "MixtureStock":
        vol = self.vol if self.implied_vol is None else self.implied_vol
        return unchecked(self.carried(by), implied_vol=vol + by.vol)

    def law(self, horizon: Scalar) -> Mixture:
        return self.shape.rescaled(self.mean(self.drift, horizon), self.vol * horizon**0.5)

    def pricing_law(self, horizon: Scalar) -> Mixture:
        vol = self.vol if self.implied_vol is None else self.implied_vol
        return (self.implied_shape or self.shape).rescaled(self.forward(horizon), vol * horizon**0.5)
