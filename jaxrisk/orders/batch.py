"""Many books' orders in whole contracts: one batch in fractions, and HiGHS where rounding loses too much."""

import dataclasses
import operator
from collections.abc import Iterator, Sequence
from typing import Any, cast

import jax
import numpy as np

from jaxrisk.core.results import failed
from jaxrisk.core.tuning import on_a_cpu
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed, Quotes
from jaxrisk.orders.best_order import best_order
from jaxrisk.orders.feasible import as_legs, legs_in, limits_of
from jaxrisk.orders.listed import remeasured
from jaxrisk.orders.order import Order
from jaxrisk.orders.problem import Problem
from jaxrisk.orders.ticket import with_ticket
from jaxrisk.portfolio.legs import USUAL_UPSIDE, purchases, sells

_NEAR = 1e-3  # of the unhedged risk: a rounded order that is this near the fractional one is kept


def affordable(problem: Any) -> Problem:
    """The problem, unless its budget asks to raise more than any order can."""
    if problem.budget is not None and problem.budget < 0:
        limits_of(problem, legs_in(problem))
    return problem


def solve_each(problems: Sequence[Problem]) -> Iterator[Order]:
    """The order for each of some problems, which have lots, and share all but a book, quotes and limits."""
    first: Any = problems[0]
    is_plain = first.max_risk is None and first.budget >= 0 and first.quotes.future is None
    if not (is_plain and first.measure.is_concave()):
        yield from (cast(Order, problem.solve()) for problem in problems)
        return
    found: dict[int, Order] = {}
    for selling in (False, True):
        places = [at for at, problem in enumerate(problems) if sells(problem) == selling]
        found |= zip(places, _in_fractions([problems[at] for at in places]) if places else ())
    for at, problem in enumerate(problems):
        yield _rounded(problem, found[at]) or cast(Order, problem.solve())


def _in_fractions(problems: Sequence[Any]) -> Iterator[Order]:
    held = max(len(problem.book.options or ()) for problem in problems)
    count = max(len(problem.quotes) for problem in problems)
    later = any(problem.quotes.expiry is not None for problem in problems)
    options = (
        one for problem in problems for one in (problem.quotes, problem.book.options) if one is not None
    )
    american = any(one.american is not None for one in options)
    parts = [_own_parts(problem, count, held, later, american) for problem in problems]
    size = min(16 if on_a_cpu() else 1024, len(parts))
    shared = problems[0].unlabelled().replace(fresh=None, lot=None)
    for start in range(0, len(parts), size):
        block = parts[start : start + size]
        stacked = jax.tree.map(_stacked, *block, *block[-1:] * (size - len(block)))
        stacked["budget"] = np.broadcast_to(stacked["budget"], size)
        orders = jax.device_get(best_order(shared.replace(**stacked), tolerance=1e-5))
        yield from (jax.tree.map(operator.itemgetter(at), orders) for at in range(len(block)))


def _stacked(*leaves: np.ndarray) -> np.ndarray:
    """What all books share stays one copy, so that the work on it is shared too."""
    return leaves[0] if all(np.array_equal(leaf, leaves[0]) for leaf in leaves) else np.stack(leaves)


def _own_parts(problem: Any, count: int, held: int, later: bool, american: bool) -> dict[str, Any]:
    """What may differ between books, padded to common lengths with options that are not held or traded."""
    book, legs = problem.book, purchases(problem)

    def padded(values: Any, length: int) -> np.ndarray:
        return np.pad(np.asarray(values, float), (0, length - len(values)))

    def stretched(quotes: Listed, length: int, dated: bool) -> Quotes:
        places = np.minimum(np.arange(length), len(quotes) - 1)
        expiry = problem.horizon if quotes.expiry is None else quotes.expiry
        early = False if quotes.american is None else quotes.american
        columns = quotes.strike, quotes.bid, quotes.ask, quotes.call, quotes.asset, expiry, early
        *prices, call, asset, expiry, early = (np.broadcast_to(x, len(quotes))[places] for x in columns)
        terms = {"expiry": expiry, "american": early if american else None} if dated else {}
        return Quotes(*prices, call=call, asset=asset, **terms)

    if held:
        options = stretched(book.options or problem.quotes, held, True)
        book = Book(book.shares, options, padded(() if book.held is None else book.held, held), book.cash)
    sellable = () if problem.sellable is None else problem.sellable
    return {
        "book": book,
        "quotes": stretched(problem.quotes, count, later),
        "budget": problem.budget,
        "upside": USUAL_UPSIDE if problem.upside is None else problem.upside,
        "cap": legs.cap,
        "limit": padded(legs.limit, count),
        "fee": padded(np.broadcast_to(problem.fees(), len(problem.quotes)), count),
        "sellable": padded(sellable, count) if sells(problem) else None,
    }


def _rounded(problem: Any, found: Order) -> Order | None:
    """The fractional order in whole contracts, if that keeps the limits and is near enough to the best."""
    if failed(found.status):
        return None
    fractions = found.quantity[: len(problem.quotes)]
    quantity = np.trunc(fractions / problem.lot * (1 + 1e-9)) * problem.lot + 0.0
    limits, amounts = as_legs(problem, quantity)
    if not limits.allows(amounts):
        return None
    risk = float(problem.replace(fresh=None).risk(quantity).risk)
    if (gap := max(risk - found.risk + found.gap, 0)) > _NEAR * abs(found.unhedged_risk):
        return None
    figures = {"quantity": quantity, "cost": limits.price @ amounts, "risk": np.float64(risk), "gap": gap}
    order = dataclasses.replace(found, **figures, local=False)
    return with_ticket(order if problem.fresh is None else remeasured(order, problem), problem)
