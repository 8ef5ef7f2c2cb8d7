"""American options on a lognormal stock with flat rates, and the price at which they are exercised."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector, library_for
from jaxrisk.core.checks import NONNEGATIVE, Rule
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.core.results import Result, estimate, outcome
from jaxrisk.core.solver import solver
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.early_exercise import American, Early
from jaxrisk.markets.stock import Stock
from jaxrisk.pricing.european import by_formula
from jaxrisk.pricing.integral_equation import Boundary, has_two_boundaries
from jaxrisk.pricing.valuation import Valuation


def put_rates(stock: Stock, claim: Early) -> tuple[Any, Any]:
    """The rate and the dividend of the equivalent put. A call exchanges them, and its spot and strike."""
    return (stock.dividend, stock.rate) if claim.sign > 0 else (stock.rate, stock.dividend)


def exercised_today(claim: Early, spot: Scalar, held: Valuation, reached: Flags = False) -> Valuation:
    """The greater of an option's value if it is held, and what exercise pays now."""
    paid = claim.sign * (spot - claim.option.strike)
    reached |= paid > held.value
    return Valuation(jnp.where(reached, paid, held.value), held.deviations)


def by_integral_equation(stock: Stock, claim: American) -> Valuation:
    """The European price and the premium for early exercise. It is not for an option with two boundaries."""
    boundary = Boundary.of(claim.expiry, *put_rates(stock, claim), stock.vol)
    spot, strike = (claim.option.strike, stock.spot) if claim.sign > 0 else (stock.spot, claim.option.strike)
    premium, reached = boundary.premium(spot / strike).times(strike), boundary.is_reached(spot / strike)
    held = Valuation(by_formula(stock, claim.option).value + premium.value, premium.deviations * ~reached)
    return exercised_today(claim, stock.spot, held, reached)


def listed_premium(
    call: Flags, spot: Scalar, strike: Scalar, expiry: Scalar, rate: Scalar, dividend: Scalar, vol: Scalar
) -> Scalar:
    """The premium alone, of options that may be of either kind. The terms broadcast.

    Where two negative rates give one two boundaries the premium is slight, and is taken as zero.
    """
    library = library_for(call, spot, strike, expiry, rate, dividend, vol)
    terms = expiry, library.where(call, dividend, rate), library.where(call, rate, dividend), vol
    spot, strike = library.where(call, strike, spot), library.where(call, spot, strike)
    if library is np:
        return strike * _in_blocks(spot / strike, np.array(np.broadcast_arrays(*terms), float))
    return strike * jnp.vectorize(lambda x, *terms: Boundary.of(*terms).premium(x).value)(
        spot / strike, *terms
    )


def _in_blocks(spot: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Two small programs serve all concrete options, and each boundary is solved once for all its spots."""
    columns = terms.reshape(len(terms), -1)
    spots, owners = np.broadcast_arrays(spot, np.arange(columns.shape[1]).reshape(terms.shape[1:]))
    boundaries = in_fixed_blocks(lambda at: _boundaries(*columns[:, at]), columns.shape[1], 80)

    def block(places: np.ndarray) -> Vector:
        own = owners.flat[places]
        return _premiums(jax.tree.map(lambda x: x[own], boundaries), spots.flat[places])

    return in_fixed_blocks(block, spots.size, 512).reshape(spots.shape)


@compiled
def _boundaries(*terms: Vector) -> Boundary:
    return jax.vmap(Boundary.of)(*terms)


@compiled
def _premiums(boundaries: Boundary, spots: Vector) -> Vector:
    return jax.vmap(Boundary.premium)(boundaries, spots).value


class ExerciseBoundary(Result):
    """What `exercise_boundary` returns.

    Attributes:
        level: a put is exercised at or under it, and a call at or over it. It is 0 for a put that is never
            exercised early, and infinite for such a call.
        error: an estimated bound on its error.

    Example:
        >>> float(jr.exercise_boundary(jr.Stock(100, 0.08, 0.2, 0.03), jr.American(jr.Call(100, 1))).level)
        inf
    """

    level: Scalar
    error: Scalar = estimate()


def _check(stock: Any, claim: Any, time: Scalar) -> None:
    if not isinstance(stock, Stock) or not isinstance(claim, American):
        given = f"{type(claim).__name__} on a {type(stock).__name__}"
        raise ValueError(f"the exercise boundary is for an American option on a Stock, but this is a {given}")
    stock.check_flat("the exercise boundary")
    if not is_traced(claim.expiry):
        Rule(lambda time: time <= claim.expiry, "no later than the expiry").check("time", time)
    if not is_traced(rates := put_rates(stock, claim)) and has_two_boundaries(*rates).any():
        raise ValueError(
            "with these two negative rates the option is exercised between two prices, "
            "so it has no one boundary"
        )


@solver(_check, time=NONNEGATIVE)
def exercise_boundary(stock: Stock, claim: American, *, time: Scalar = 0.0) -> ExerciseBoundary:
    """The price beyond which an American option is best exercised.

    Args:
        stock: with one rate and one dividend yield.
        claim: an `American` call or put.
        time: years from today, up to the expiry. An array of them gives the whole boundary.

    Returns:
        That price, and its estimated error.

    Example:
        >>> stock, put = jr.Stock(100, 0.08, 0.2, 0.03), jr.American(jr.Put(100, 1))
        >>> print(np.round(jr.exercise_boundary(stock, put, time=[0, 0.5]).level, 1))
        [77.  81.1]
    """
    rates, left = put_rates(stock, claim), claim.expiry - time
    boundary = Boundary.of(jnp.where(left > 0, left, 1.0), *rates, stock.vol)
    log_level = jnp.where(left > 0, boundary.log_at(1.0), boundary.market.log_last)
    level = claim.option.strike * jnp.exp(-claim.sign * jnp.where(boundary.exercised, log_level, -jnp.inf))
    error = jnp.where(boundary.exercised & (left > 0), 2e-4 * level * boundary.depths[-1], 0.0)
    return ExerciseBoundary(outcome((left >= 0) & ~has_two_boundaries(*rates), level), level, error)
