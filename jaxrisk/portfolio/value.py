"""From a book to its value at the horizon, and from a value to a loss."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.internals import checkpoint
from jaxrisk.instruments.book import Book
from jaxrisk.laws.base import Law
from jaxrisk.laws.position import Legs
from jaxrisk.markets.base import AnyMarket, Market
from jaxrisk.markets.scenarios import Fixings
from jaxrisk.numerics.elementary import divide
from jaxrisk.portfolio.paths import columns_of, in_own_currency
from jaxrisk.portfolio.revalue import OptionTerms, forwards_at, terms_at

_SCORES = np.linspace(-6, 6, 769)


def loss_at(market: AnyMarket, book: Book, horizon: Scalar, value: Scalar) -> Scalar:
    """The loss in today's money if the book is worth `value` at the horizon. At the floor, it is the risk."""
    forwards, discount = forwards_at(market, horizon)
    return book.options_value() + book.cash + discount * (forwards @ book.shares - value)


def book_values(
    market: AnyMarket, book: Book, horizon: Scalar, prices: Matrix, fixings: Fixings | None = None
) -> Vector:
    """The book's value at the horizon in each row of prices [outcome, asset], and of any earlier fixings.

    It adds an option at a time, so that no matrix of outcomes by options exists.
    """
    values = prices @ book.shares + book.cash / market.discount(horizon)
    if book.options is None:
        return values
    assets = columns_of(market, book.options, horizon, fixings)
    laid_out = np.arange(prices.shape[1] + (0 if fixings is None else fixings.day.size))
    if assets.size < laid_out.size:  # of many assets, only those with options
        laid_out, assets = assets, jnp.arange(assets.size)
    columns, growth = (x if x is None else x.T for x in in_own_currency(market, prices, laid_out, fixings))

    @checkpoint
    def add(total: Vector, option: tuple[Any, OptionTerms, Scalar]) -> tuple[Vector, None]:
        asset, terms, held = option
        return total + held * terms.value(columns[asset]) * (1.0 if growth is None else growth[asset]), None  # pyright: ignore

    return jax.lax.scan(add, values, (assets, terms_at(market, book.options, horizon), book.held))[0]


def book_legs(market: Market, book: Book, horizon: Scalar, law: Law) -> tuple[Legs, Scalar]:
    """A book on one asset as puts that expire at the horizon, shares and cash; and the error of that."""
    shares, cash, error = book.shares[0], book.cash / market.discount(horizon), 0.0
    if book.options is None:
        return Legs(jax.lax.stop_gradient(law.mean())[None], jnp.zeros(1), jnp.zeros(1), shares, cash), error
    terms = terms_at(market, book.options, horizon)
    strikes, puts, calls = terms.strike, book.held, book.held * terms.call
    if terms.log_std is not None:
        # An American call has no parity, so it is replicated as it is.
        whole = False if terms.american is None else terms.call & terms.american
        terms, calls = terms._replace(call=whole), jnp.where(whole, 0.0, calls)
        strikes, replicas = as_expiring_puts(terms, law)
        puts, error = replicas @ book.held, _replication_error(terms, strikes, law) @ jnp.abs(book.held)
        calls *= terms.discount
    # By parity, a call is a put and a forward.
    shares += jnp.sum(calls if terms.growth is None else calls * terms.growth)
    return Legs(strikes, jnp.zeros_like(puts), puts, shares, cash - calls @ terms.strike), error


def as_expiring_puts(terms: OptionTerms, law: Law) -> tuple[Vector, Matrix]:
    """Strikes, and the [strike, put] amounts of puts expiring at the horizon that replicate later ones."""
    landmarks = jax.lax.stop_gradient(law.landmarks(jnp.asarray(_SCORES)))
    knots = jnp.sort(jnp.concatenate([landmarks, terms.strike]))
    edges = jnp.concatenate([jnp.zeros(1), knots, 4 * knots[-1:]])
    # Far above the law, the value is taken down to zero. Puts can replicate nothing else.
    values = terms.value(edges[:, None]).at[-1].set(0.0)
    slopes = divide(jnp.diff(values, axis=0), jnp.diff(edges)[:, None])
    return edges[1:], jnp.diff(slopes, axis=0, append=0.0)


def _replication_error(terms: OptionTerms, strikes: Vector, law: Law) -> Vector:
    """For each put, the most by which `as_expiring_puts` misses it, at any price that the law reaches.

    A convex function lies under its chord by at most twice as much as it does in the middle.
    """
    low, high = law.landmarks(jnp.asarray(_SCORES[[0, -1]]))
    ends = jnp.clip(strikes, low, high)[:, None]
    values = terms.value(ends)
    return jnp.max(jnp.abs(values[1:] + values[:-1] - 2 * terms.value((ends[1:] + ends[:-1]) / 2)), axis=0)
