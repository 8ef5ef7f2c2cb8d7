"""Concrete books and samples in NumPy, where a compiled program would be needed for each of their shapes."""

import dataclasses
from typing import Any, TypeVar, cast

import numpy as np

from jaxrisk.core.arrays import Scalar, as_real
from jaxrisk.core.batching import is_batch
from jaxrisk.core.internals import inside_a_trace, is_traced
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.laws.empirical import probability_slack
from jaxrisk.markets.base import AnyMarket
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.equities import Basket
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.scenarios import Fixings
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import CLTE, CTE, ES, Measure, VaR
from jaxrisk.portfolio.paths import columns_of, in_own_currency
from jaxrisk.portfolio.revalue import OptionTerms, Solved, carry, forwards_at, outlive, quoted_vols, terms_at

Held = TypeVar("Held", bound=Listed | Book)


def is_plain(given: tuple[Any, ...]) -> bool:
    """Whether some arguments pose one problem, and no caller is being traced."""
    return not (inside_a_trace() or is_traced(given) or is_batch(given, 0))


def solved(market: AnyMarket, held: Held, horizon: Scalar) -> Held:
    """Quotes or a book with its American options `Solved`, for a compiled call on this market and horizon.

    That call could solve them itself, as it does under tracing, but would take three seconds more to compile.
    """
    quotes: Any = held.options if isinstance(held, Book) else held
    if getattr(quotes, "american", None) is None or quotes.expiry is None or isinstance(quotes, Solved):
        return held
    given = market, quotes, as_real(horizon)
    if not is_plain(given) or (spots := market.spot_prices()) is None:
        return held
    names = "strike", "call", "asset", "expiry", "american"
    fields = {name: np.broadcast_to(getattr(quotes, name), len(quotes)) for name in names}
    spot, expiry = np.asarray(spots)[fields["asset"]], fields["expiry"]
    vols = quoted_vols(quotes, expiry, spot, *carry(market, quotes, expiry))
    fields |= {"bid": quotes.bid, "ask": quotes.ask, "future": quotes.future, "vols": vols}
    found: Any = Solved(**fields, premiums=terms_at(*given).premiums.T)
    return cast(Held, dataclasses.replace(held, options=found) if isinstance(held, Book) else found)


def option_values(
    market: AnyMarket, terms: OptionTerms, column: int, prices: np.ndarray, fixings: Fixings | None
) -> np.ndarray:
    """One option's value in each row of prices. Its column is the one that `columns_of` gives."""
    if terms.american is not None and not terms.american.any():
        terms = terms._replace(american=None)
    own, growth = in_own_currency(market, prices, column, fixings)
    values = terms.value(np.ascontiguousarray(own))
    return values if growth is None else values * growth


def plain_values(
    market: AnyMarket,
    book: Book,
    horizon: Scalar,
    prices: np.ndarray,
    fixings: Fixings | None,
    day: np.ndarray | None = None,
) -> np.ndarray:
    """`book_values`; or with each row of prices on its own `day` before the horizon, in years."""
    discount = forwards_at(market, horizon if day is None else day)[1]
    values = prices @ np.asarray(book.shares) + float(book.cash) / discount
    if book.options is None:
        return values
    terms = terms_at(market, book.options, horizon, day)
    columns = columns_of(market, book.options, horizon, fixings)
    for index in np.flatnonzero(held := np.asarray(book.held)):
        values += held[index] * option_values(market, terms.take(index), columns[index], prices, fixings)
    return values


def cells_suffice(market: AnyMarket, measure: Measure, book: Book, horizon: Scalar) -> bool:
    """Whether an asset's `cells` give the book's risk to rounding, and so spare a second's compiling.

    They do for VaR and ES on a law with no atoms, if its value is straight pieces that all slope one way.
    """
    if not isinstance(market, MixtureStock | Stock | Basket | Bond) or type(measure) not in (VaR, ES):
        return False
    if (options := book.options) is None or outlive(options, horizon):
        return options is None
    corners = np.unique(np.concatenate([[0], options.strike, [2 * np.max(options.strike)]]))
    steps = np.diff(plain_values(market, book, horizon, corners[:, None], None))
    return bool(min(steps.max(), -steps.min()) <= 1e-12 * np.abs(steps).max())


def rank_weights(measure: Measure, running: np.ndarray) -> np.ndarray:
    """Each outcome's weight, worst first, from the running sum of their probabilities."""
    if isinstance(measure, VaR | ES):
        share = 1 - float(measure.level)
        side = probability_slack(share) * (1 if getattr(measure, "quantile", "") == "upper" else -1)
        bent = np.minimum(running / share, 1) if isinstance(measure, ES) else 1.0 * (running >= share + side)
    else:
        bent = np.asarray(measure.weight(np.minimum(running, 1)), dtype=float)
    return np.diff(np.append(bent[:-1], 1.0) if running[-1] > 1 - 1e-9 else bent, prepend=0.0)


def plain_floor(measure: Measure, values: np.ndarray, probabilities: np.ndarray) -> float:
    """`sample_floor`, for probabilities that need not sum to one."""
    if isinstance(measure, CTE):
        side = "lower" if isinstance(measure, CLTE) else "upper"
        edge = plain_floor(VaR(measure.level, side), values, probabilities)
        below = probabilities * (values < edge)
        return float(below @ values / below.sum()) if below.any() else edge
    counts, worst = probabilities / probabilities.max(), np.arange(values.size)  # equal ones sum exactly
    total = counts.sum()
    if isinstance(measure, VaR | ES):
        enough = int((1 - float(measure.level)) * total + 2) + np.count_nonzero(counts < 1)
        worst = np.argpartition(values, enough)[:enough] if enough < values.size else worst
    worst = worst[np.argsort(values[worst])]
    return float(rank_weights(measure, np.cumsum(counts[worst]) / total) @ values[worst])
