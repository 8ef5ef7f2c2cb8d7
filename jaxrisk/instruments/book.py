"""What is held, with signs."""

from typing import Any

import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, library_for
from jaxrisk.core.checks import FINITE, Model, number, same_length
from jaxrisk.core.internals import is_traced
from jaxrisk.core.tuning import padded_places
from jaxrisk.instruments.quotes import Listed, Quotes, WithFutures


class Book(Model):
    """Shares, listed options and cash. A negative amount is short, sold or borrowed.

    Args:
        shares: one entry for each of the market's assets, with zero for one that is not held.
        options: the `Quotes` of the options held, which are marked at their mid.
        held: the shares covered by each of them: 100 for one usual contract.
        cash: today's amount, which earns the market's rate.

    Example:
        >>> legs = jr.Quotes([90, 110], [2.6, 5.0], [2.8, 5.4], call=[False, True])
        >>> collar = jr.Book(100, legs, held=[100, -100])
        >>> print(f"{collar.options_value():.0f}")
        -250
    """

    shares: Vector = number(FINITE.each())
    options: Listed | None = None
    held: Vector = number(FINITE.each(), default=None)
    cash: Scalar = number(default=0.0)

    def check(self) -> None:
        if (self.options is None) != (self.held is None):
            raise ValueError("give both options and held, the shares covered by each, or neither")
        if self.options is not None:
            if not isinstance(self.options, Listed):
                raise ValueError(f"options is {type(self.options).__name__}, but must be Quotes")
            same_length(len(self.options), "options", held=self.held)

    def options_value(self) -> Scalar:
        """What the options are worth today, at their mid quotes."""
        return 0.0 if self.options is None else (self.held * self.options.mid).sum(axis=-1)


def after_trade(book: Book, quotes: Listed, quantity: Vector, horizon: Scalar) -> Book:
    """One book, with so much more of each quoted option. Its cash is left as it was."""
    if not is_traced(quantity):  # only what is traded, at one of a few lengths
        traded = np.flatnonzero(quantity) if np.any(quantity) else np.zeros(1, int)
        places = traded[padded_places(traded.size, 16)]
        first = np.arange(places.size) < traded.size
        quotes, quantity = quotes.take(places), np.where(first, np.asarray(quantity)[places], 0.0)
    if book.options is None:
        return Book(book.shares, quotes, quantity, book.cash)
    library, parts = library_for(book, quotes, quantity, horizon), (book.options, quotes)

    def joined(name: str) -> Any:
        blank = horizon if name == "expiry" else False
        filled = [blank if (x := getattr(part, name)) is None else x for part in parts]
        return library.concatenate([library.broadcast_to(x, len(part)) for x, part in zip(filled, parts)])

    optional = [
        name for name in ("expiry", "future", "american") if any(getattr(x, name) is not None for x in parts)
    ]
    terms = {name: joined(name) for name in ("call", "asset", *optional)}
    options = (WithFutures if "future" in terms else Quotes)(joined("strike"), None, joined("mid"), **terms)
    return Book(book.shares, options, library.concatenate([book.held, quantity]), book.cash)
