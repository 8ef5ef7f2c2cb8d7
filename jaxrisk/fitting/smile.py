"""An arbitrage-free pricing law from one expiry's quotes."""

from typing import Any

from jaxrisk.core.arrays import Flags, Integers, Scalar, Vector, held_fixed, library_for
from jaxrisk.core.checks import NONNEGATIVE, POSITIVE, UNCHECKED, one_of, same_length
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.fitting.mixture import Band, fit_mixture, in_arbitrage, part_values
from jaxrisk.fitting.svi import fit_svi
from jaxrisk.laws.mixture import Mixture
from jaxrisk.laws.smile import Smile
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std, time_value

_POOR_FIT = 0.1  # root mean square of the relative errors in implied volatility


class SmileFit(Result):
    """A fitted smile, and how well it prices the quotes.

    Attributes:
        smile: the pricing law: a `Smile` or a `Mixture`.
        quotes: how many had a bid and some time value, and so were used.
        inside: how many of those it prices between bid and ask.
        rms: of the relative errors in implied volatility.
        converged: whether the best search came to rest. If not, the status is NOT_CONVERGED.
        arbitrage: how many more a mixture set aside, since no law prices them together with the rest.

    Example:
        >>> strike, mid = [70, 80, 90, 100, 110], np.array([0.45, 1.25, 3.05, 6.5, 12.0])
        >>> int(jr.fit_smile(strike, mid - 0.05, mid + 0.05, forward=103, discount=0.97).inside)
        5
    """

    smile: Smile | Mixture
    quotes: Integers
    inside: Integers
    rms: Scalar
    converged: Flags = True
    arbitrage: Integers = 0


def _check(strike: Vector, bid: Vector, ask: Vector, model: str, earlier: Any, **_: Any) -> None:
    one_of("model", model, ("svi", "mixture"))
    if earlier is not None and not (model == "mixture" and isinstance(earlier, Mixture)):
        raise ValueError('earlier must be a Mixture, such as an earlier fit\'s smile, with model="mixture"')
    same_length(strike.shape[-1], "strikes", bid=bid, ask=ask)
    if strike.shape[-1] < 5:
        raise ValueError(f"{strike.shape[-1]} quotes cannot pin down a smile, which needs 5")


@solver(
    _check,
    strike=POSITIVE.each(),
    bid=NONNEGATIVE.each(),
    ask=POSITIVE.each(),
    forward=POSITIVE,
    discount=POSITIVE,
    call=UNCHECKED.each(),
)
def fit_smile(
    strike: Vector,
    bid: Vector,
    ask: Vector,
    *,
    forward: Scalar,
    discount: Scalar,
    call: Flags = (False,),
    model: str = "svi",
    earlier: Mixture | None = None,
) -> SmileFit:
    """Fit an arbitrage-free pricing law to one expiry's European quotes, each weighted by its spread.

    Args:
        strike: of each quote; at least five.
        bid: a quote whose bid is zero is left out, though its ask caps a mixture's price.
        ask: of each quote.
        forward: to the expiry.
        discount: the discount factor to it.
        call: true for each quote that is a call; by default, all are puts.
        model: "svi", a `Smile` of five parameters; or "mixture", a smooth `Mixture` that is flexible enough
            for tight spreads, and sets aside quotes that hold an arbitrage among themselves.
        earlier: the mixture fitted to the expiry before. At the same share of the forward, no option is then
            worth less than under it, so the expiries do not cross.

    Returns:
        The law, and how well it prices the quotes.

    Example:
        >>> strike, mid = [70, 80, 90, 100, 110], np.array([0.45, 1.25, 3.05, 6.5, 12.0])
        >>> fit = jr.fit_smile(strike, mid - 0.05, mid + 0.05, forward=103, discount=0.97)
        >>> print(f"{fit.smile.put(95.0):.1f}")
        4.7
    """
    return smile_of(strike, bid, ask, forward, discount, call, model, earlier)


def smile_of(
    strike: Vector,
    bid: Vector,
    ask: Vector,
    forward: Scalar,
    discount: Scalar,
    call: Flags,
    model: str,
    earlier: Mixture | None,
) -> SmileFit:
    """`fit_smile` of valid quotes. NumPy fits a mixture to concrete ones sooner than a program would load."""
    library = library_for(strike)
    intrinsic = library.maximum(library.where(call > 0, forward - strike, strike - forward), 0.0)
    low, high = bid / discount - intrinsic, ask / discount - intrinsic
    used = (bid > 0) & (high >= low) & (low + high > 0) & (high < library.minimum(strike, forward))
    middle = library.where(used, (low + high) / 2, 0.01 * library.minimum(strike, forward))
    deviation, arbitrage = implied_log_std(forward, strike, middle), library.sum(used & False)
    k = library.log(strike / forward)
    unit = deviation[library.argmin(library.where(used, library.abs(k), library.inf))]
    if model == "svi":
        vega = strike * normal.pdf(k / deviation + deviation / 2)
        weights = used / ((high - low) / vega + 0.004 * unit)
        smile, fitted, converged = fit_svi(
            forward, k, deviation, weights / (unit * library.linalg.norm(weights)), unit
        )
        value = time_value(forward, strike, fitted)
    else:
        low = library.where(used, low, 0)
        band = Band(strike / forward, low / forward, high / forward, used | ((bid == 0) & (high > 0)))
        apart = in_arbitrage(held_fixed(band))
        arbitrage, used = library.sum(used & apart), used & ~apart
        before = earlier and earlier.rescaled(1.0, earlier.log_std())
        law, converged = fit_mixture(band._replace(used=band.used & ~apart), unit, before)
        smile = Mixture(law.weights, law.log_means + library.log(forward), law.log_stds)
        value = forward * part_values(band.strike, law.log_means, law.log_stds) @ law.weights
        fitted = implied_log_std(
            forward, strike, library.where(used, library.maximum(value, 1e-12 * high), middle)
        )
    rms = library.sqrt(library.sum(used * (fitted / deviation - 1) ** 2) / library.sum(used))
    inside = library.sum(used & (value >= low) & (value <= high))
    poor = (rms > _POOR_FIT) & ((model == "svi") | (inside < 0.9 * library.sum(used)))
    status = library.select(
        [library.sum(used) < 5, ~(converged & library.isfinite(rms)), poor],
        [Status.INVALID_INPUT, Status.NOT_CONVERGED, Status.POOR_FIT],
        Status.OK,
    )
    return SmileFit(status, smile, library.sum(used), inside, rms, converged, arbitrage)
