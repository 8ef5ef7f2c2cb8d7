"""The one way from a book to a number: outcomes, the book's value in each, their law, a floor, a risk."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, held_fixed, library_for, with_exact_products
from jaxrisk.core.checks import POSITIVE, UNCHECKED, same_length, tidy
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import custom_jvp, is_traced, unvmap_any
from jaxrisk.core.results import Result, estimate, outcome
from jaxrisk.core.solver import solver
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.laws.empirical import Empirical
from jaxrisk.laws.lognormal import Lognormal
from jaxrisk.laws.position import position_law
from jaxrisk.markets.base import AnyMarket, JointMarket, Market
from jaxrisk.measures import CTE, ES, Measure, VaR
from jaxrisk.numerics.cubature import SCRAMBLES
from jaxrisk.portfolio.concrete import plain_floor, plain_values, rank_weights, solved
from jaxrisk.portfolio.outcomes import joint_prices, shocks_for
from jaxrisk.portfolio.paths import fixings_of, fixings_with, to_bridge
from jaxrisk.portfolio.revalue import check_quotes, fits, forwards_at
from jaxrisk.portfolio.value import book_legs, book_values, loss_at

_BATCHES = 32  # into which given scenarios are cut, to judge their sampling error


class BookRisk(Result):
    """A book's risk, as `book_risk` returns it.

    Attributes:
        risk: the loss, in today's money.
        floor: the book's value at the horizon that the measure counts on.
        error: of the risk: its standard error on a joint market, and an estimated bound on one asset.

    Example:
        >>> found = jr.book_risk(jr.Stock(100, 0.08, 0.2, 0.03), jr.ES(0.95), jr.Book(1), horizon=1)
        >>> print(f"{found.risk:.2f} {found.floor:.2f} {found.error:.2f}")
        31.61 70.48 0.00
    """

    risk: Scalar
    floor: Scalar
    error: Scalar = estimate()


def book_risk(market: AnyMarket, measure: Measure, book: Book, *, horizon: Scalar, seed: int = 1) -> BookRisk:
    """The loss that `measure` counts on, in today's money, for a book with any signs.

        risk = options at mid + discount × (forward of shares and cash − floor of the book)

    Without dividends this is Capiński's risk. It is exact on one asset and on `Scenarios`; other joint
    markets are sampled at Sobol points. There an option may expire before the horizon: it settles along
    each path, and the cash earns interest.

    Args:
        market: one asset's `Market`, or a `JointMarket`.
        measure: any distortion, such as `ES(0.95)`.
        book: signed shares and options, and cash.
        horizon: in years.
        seed: scrambles the Sobol points.

    Returns:
        The risk, the floor behind it, its error, and a status.

    Example:
        >>> stock = jr.Stock(100, 0.08, 0.2, 0.03)
        >>> legs = jr.Quotes([90, 110], [2.6, 5.0], [2.8, 5.4], call=[False, True])
        >>> print(f"{jr.book_risk(stock, jr.ES(0.95), jr.Book(1, legs, [1, -1]), horizon=1).risk:.2f}")
        10.16
    """
    market, book = tidy((market, book))
    bridged = to_bridge(market, getattr(book, "options", None), POSITIVE.convert(horizon))
    rising = only_protects(market, measure, book)
    if getattr(getattr(book, "options", None), "american", None) is not None:
        with jax.ensure_compile_time_eval():
            check_book(market, book, POSITIVE.enforce("horizon", POSITIVE.convert(horizon)))
        book = solved(market, book, horizon)
    return _book_risk(market, measure, book, horizon, shocks_for(market, seed), bridged, rising)


def check_book(market: AnyMarket, book: Book, horizon: Scalar, **_: Any) -> None:
    """Raise unless the market can value the book at the horizon."""
    if not isinstance(book, Book):
        raise ValueError(f"book is {type(book).__name__}, but must be a Book")
    check_quotes(market, book.options, horizon, early=True)
    same_length(market.asset_count(), "assets", shares=book.shares)


@solver(check_book, horizon=POSITIVE, shocks=UNCHECKED.each(2))
def _book_risk(
    market: AnyMarket,
    measure: Measure,
    book: Book,
    horizon: Scalar,
    shocks: Matrix | None,
    bridged: Listed | None,
    rising: bool,
) -> BookRisk:
    return evaluate_book(market, measure, book, horizon, shocks, bridged, rising)


def evaluate_book(
    market: Any,
    measure: Measure,
    book: Book,
    horizon: Scalar,
    shocks: Matrix | None,
    bridged: Listed | None,
    rising: bool,
) -> BookRisk:
    """`book_risk` for one valid problem. The last two come from `to_bridge` and `only_protects`."""
    if isinstance(market, Market):
        floor, error = _floor_by_law(market, measure, book, horizon, rising)
    else:
        floor, error = _floor_by_scenarios(market, measure, book, horizon, shocks, bridged)
    risk, error = loss_at(market, book, horizon, floor), market.discount(horizon) * error
    status = outcome(fits(market, book.options, horizon, early=True), risk)
    return BookRisk(status, risk, floor, jax.lax.stop_gradient(error))


@with_exact_products
def sample_floor(measure: Measure, values: Vector, probabilities: Vector | None) -> Scalar:
    """The floor of some values, which are equally likely without `probabilities`."""
    return measure.evaluate(Empirical(values, probabilities))


@custom_jvp
def _estimated_floor(measure: VaR | CTE, values: Vector) -> Scalar:
    """`sample_floor`, with the derivatives of the continuous law that the values are drawn from.

    A continuous distortion needs no such rule, and a `Distortion` may close over traced numbers, which a
    custom rule would leak.
    """
    return sample_floor(measure, values, None)


@_estimated_floor.defjvp
def _estimated_slope(
    primals: tuple[VaR | CTE, Vector], tangents: tuple[VaR | CTE, Vector]
) -> tuple[Scalar, Scalar]:
    def smooth(measure: VaR | CTE, values: Vector) -> Scalar:
        """One outcome's slope says little of a quantile's, so VaR takes the mean of those around it."""
        if isinstance(measure, CTE):
            return sample_floor(ES(measure.level), values, None)
        share = 1 - measure.level
        shares = share + jax.lax.stop_gradient(share * (1 - share)) * jnp.array([-0.1, 0.1])
        sums = shares * jax.lax.map(Empirical(values).worst_mean, shares)
        return (sums[1] - sums[0]) / (shares[1] - shares[0])

    return _estimated_floor(*primals), jax.jvp(smooth, primals, tangents)[1]


def _floor_by_scenarios(
    market: JointMarket,
    measure: Measure,
    book: Book,
    horizon: Scalar,
    shocks: Matrix | None,
    bridged: Listed | None,
) -> tuple[Scalar, Scalar]:
    prices = joint_prices(market, horizon, shocks)
    fixings = fixings_with(market, bridged, horizon, prices, market.chances())
    values = book_values(market, book, horizon, prices, fixings)
    if shocks is None:
        floor, batches = sample_floor(measure, values, market.chances()), _BATCHES
    elif isinstance(measure, VaR | CTE):
        floor, batches = first_order(_estimated_floor(measure, values)), SCRAMBLES
    else:
        floor, batches = first_order(sample_floor(measure, values, None)), SCRAMBLES
    sample = held_fixed((floor, values, market.chances()))
    return floor, _sampling_error(measure, batches, *sample)


def _sampling_error(
    measure: Measure, batches: int, floor: Scalar, values: Vector, probabilities: Any
) -> Scalar:
    """The standard error of a sample's floor, from how the floors of its batches scatter."""
    if (size := values.size // batches) < 20:
        return np.inf  # too few scenarios to tell
    parts = jax.tree.map(lambda x: x[: size * batches].reshape(batches, size), (values, probabilities))
    library, shares = library_for(measure, values, probabilities), np.array([3 / values.size, 4 / size])
    if library is np:
        floors = np.array([plain_floor(measure, *part) for part in zip(*parts)])
        empty, thin = np.cumsum(rank_weights(measure, shares)) > 0.9
    else:
        floors = jax.vmap(lambda *part: sample_floor(measure, *part))(*parts)
        empty, thin = measure.weight(jnp.asarray(shares)) > 0.9
    # Batches with hardly a scenario in the tail scatter too little, so their bias is counted too.
    misses = floors - library.where(thin, floor, floors.mean())
    return library.where(empty, np.inf, library.linalg.norm(misses) / (batches * (batches - 1)) ** 0.5)


def plain_risk(market: Any, measure: Measure, book: Book, horizon: Scalar) -> BookRisk:
    """`book_risk` of one valid, concrete book on `Scenarios`, in NumPy. It suits a call that is made once."""
    prices, count = np.asarray(market.outcomes), len(market.outcomes)
    probabilities = (
        np.full(count, 1 / count) if market.probabilities is None else np.asarray(market.probabilities)
    )
    values = plain_values(
        market, book, horizon, prices, fixings_of(market, book.options, horizon, prices, probabilities)
    )
    risk = loss_at(market, book, horizon, floor := plain_floor(measure, values, probabilities))
    error = forwards_at(market, horizon)[1] * _sampling_error(measure, _BATCHES, floor, values, probabilities)
    return BookRisk(outcome(True, risk), risk, floor, error)


def only_protects(market: AnyMarket, measure: Measure, book: Book) -> bool:
    """Whether the book is known, before tracing, to be one asset with at most one bought put a share."""
    if not isinstance(market, Market) or not isinstance(book, Book):
        return False
    if is_traced(book.shares, book.held, book.options and book.options.call):
        return False
    if book.options is None:
        return bool(np.min(book.shares) >= 0)
    bought = np.min(book.held) >= 0 and not np.any(book.options.call)
    covered = np.max(np.sum(book.held, axis=-1)) <= np.min(book.shares) * (1 + 1e-12)
    return bool(type(measure) in (VaR, ES) and bought and covered)


def _floor_by_law(
    market: Market, measure: Measure, book: Book, horizon: Scalar, rising: bool
) -> tuple[Scalar, Scalar]:
    law = market.law(horizon).approximate("exact")
    legs, replication_error = book_legs(market, book, horizon, law)

    def any_position() -> tuple[Scalar, Scalar]:
        position = position_law(law, legs)
        error = 0.0 if isinstance(measure, CTE) else measure.tail(position).floor_error()
        return measure.evaluate(position), jnp.asarray(error)

    def rising_position() -> tuple[Scalar, Scalar]:
        """It keeps the asset's own tail, so each put adds its gain. That needs no search of its own."""
        if isinstance(measure, CTE):  # it has no tail on atoms, and comes here only without options
            return legs.cash + legs.shares * measure.evaluate(law), jnp.zeros(())
        tail = measure.tail(law)
        floor = legs.cash + legs.shares * tail.floor + legs.puts @ tail.gain(legs.strikes)
        return floor, (legs.shares + jnp.sum(jnp.abs(legs.puts))) * tail.floor_error()

    if rising:
        floor, error = rising_position()
    elif isinstance(law, Lognormal) and type(measure) in (VaR, ES):
        # A flat piece takes the general route too, which knows on which side its derivative lies.
        falls = unvmap_any(jnp.any(legs.in_order()[1] <= 0))
        floor, error = jax.lax.cond(falls, any_position, rising_position)
    else:
        floor, error = any_position()
    return floor, error + replication_error
