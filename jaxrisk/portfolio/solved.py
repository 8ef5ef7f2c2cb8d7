"""Concrete options, made ready once for the compiled calls that value them."""

import dataclasses
import functools
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_real, precision
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import unchecked
from jaxrisk.core.internals import inside_a_trace, is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed, Quotes
from jaxrisk.markets.base import AnyMarket
from jaxrisk.portfolio.revalue import OptionTerms, Solved, carry, quoted_vols, terms_at

Held = TypeVar("Held", bound=Listed | Book)
_AT_ONCE = 16


def solved(market: AnyMarket, held: Held, horizon: Scalar) -> Held:
    """Quotes or a book with its American options `Solved`, for a compiled call on this market and horizon.

    That call could solve them itself, as it does under tracing, but would take three seconds more to compile.
    """
    quotes: Any = held.options if isinstance(held, Book) else held
    if getattr(quotes, "american", None) is None or quotes.expiry is None or isinstance(quotes, Solved):
        return held
    given = market, quotes, as_real(horizon)
    if inside_a_trace() or is_traced(given) or is_batch(given, 0) or market.spot_prices() is None:
        return held
    fields = {
        name: np.broadcast_to(getattr(quotes, name), len(quotes))
        for name in ("call", "asset", "expiry", "american")
    }
    plain = Quotes(quotes.strike, None, quotes.mid, **fields)

    def block(places: np.ndarray) -> tuple[Vector, Matrix]:
        return _solve(np.asarray(_as_rows(market, plain.take(places), as_real(horizon))).tobytes())

    vols, premiums = in_fixed_blocks(block, len(quotes), _AT_ONCE)
    found: Any = Solved(
        quotes.strike, quotes.bid, quotes.ask, **fields, future=quotes.future, vols=vols, premiums=premiums.T
    )
    return cast(Held, dataclasses.replace(held, options=found) if isinstance(held, Book) else found)


@compiled
def _as_rows(market: Any, quotes: Quotes, horizon: Scalar) -> Matrix:
    """All that the solution depends on, so that one program serves every market."""
    later = terms_at(market, unchecked(quotes, american=None), horizon)
    own = (
        quotes.strike,
        quotes.ask,
        quotes.call,
        quotes.american,
        quotes.expiry,
        market.spot_prices()[quotes.asset],
    )
    left = jnp.maximum(quotes.expiry - horizon, 0.0)
    return jnp.stack(
        [*own, *carry(market, quotes, quotes.expiry), later.growth, later.discount, left]
    ).astype(float)


@functools.lru_cache(maxsize=512)
def _solve(rows: bytes) -> tuple[Vector, Matrix]:
    """A job asks for the same options many times."""
    return jax.device_get(_vols_and_premiums(np.frombuffer(rows, precision().dtype).reshape(-1, _AT_ONCE)))


@compiled
def _vols_and_premiums(rows: Matrix) -> tuple[Vector, Matrix]:
    strike, mid, call, american, expiry, spot, forward, discount, growth, later_discount, left = rows
    quotes = Quotes(strike, None, mid, call=call > 0, american=american > 0)
    vols = quoted_vols(quotes, expiry, spot, forward, discount)
    terms = OptionTerms(
        strike, quotes.call, growth, later_discount, vols * jnp.sqrt(left), american=quotes.american
    )
    return vols, terms.tabled().premiums


def terms_of_each(market: AnyMarket, quotes: Listed, horizon: Scalar) -> list[OptionTerms]:
    """`terms_at` for concrete quotes, an option at a time."""
    quotes = solved(market, quotes, horizon)
    terms = in_fixed_blocks(lambda at: terms_at(market, quotes.take(at), np.asarray(horizon)), len(quotes))
    return [OptionTerms(*(x if x is None else x[i] for x in terms)) for i in range(len(quotes))]
