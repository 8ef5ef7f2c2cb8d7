"""Several claims on one asset, held together."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_real, library_for
from jaxrisk.core.checks import FINITE, Model, number, same_length
from jaxrisk.core.internals import is_traced
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.breaks import Payoff
from jaxrisk.instruments.early_exercise import Early
from jaxrisk.instruments.options import European, Spread
from jaxrisk.instruments.path_claims import OnPath

Single = European | OnPath | Early


class Claims(Model):
    """So many of each of several claims on one asset, such as a calendar spread or a desk's book.

    Args:
        claims: of any kinds and expiries.
        quantities: one for each, negative if sold.

    Example:
        >>> float(jr.Claims([jr.Call(100, 0.5), jr.Call(100, 0.25)], [1, -1]).expiry)
        0.5
    """

    claims: Sequence[Any] = eqx.field(converter=tuple)
    quantities: Vector = number(FINITE.each())

    def check(self) -> None:
        same_length(len(self.claims), "claims", quantities=self.quantities)
        for claim in self.claims:
            parts_of(claim)

    @property
    def expiry(self) -> Scalar:
        """The last of theirs."""
        expiries = [claim.expiry for claim in self.claims]
        library = library_for(expiries)
        return library.max(library.stack(library.broadcast_arrays(*expiries)), axis=0)


def parts_of(claim: Any) -> list[tuple[Scalar, Any]]:
    """Each single claim in it, after its quantity."""
    if isinstance(claim, Claims):
        inner = enumerate(map(parts_of, claim.claims))
        return [(claim.quantities[..., place] * size, part) for place, parts in inner for size, part in parts]
    if not isinstance(claim, Single):
        raise ValueError(f"{type(claim).__name__} is no claim, such as a Call, a Barrier or Claims")
    return [(as_real(1.0), claim)]


def payoff_of(claim: Any) -> Payoff:
    """What European claims of one expiry pay together."""
    return Payoff(lambda prices: sum(size * part.payoff(prices) for size, part in parts_of(claim)))


def as_claim(claim: Any, expiry: Scalar = None) -> Any:
    """A `Book` as its options, for its shares are a hedge that is chosen anew. Anything else is as it is."""
    if not isinstance(claim, Book):
        return claim
    if (options := claim.options) is None or claim.shares.shape[-1] != 1:
        raise ValueError("the Book must hold options, on one asset")

    def spread(held: Vector, years: Scalar) -> Spread:
        return Spread(options.strike, held * options.call, held * ~options.call, years)

    if options.expiry is None and expiry is None:
        raise ValueError("the Book's options need their expiry, in years")
    if options.expiry is None or options.expiry.shape[-1] == 1:
        return spread(claim.held, expiry if options.expiry is None else options.expiry[..., 0])
    if is_traced(options.expiry):
        raise ValueError("the Book's expiries are traced, so give its options as Claims")
    days = np.unique(options.expiry)
    return Claims([spread(claim.held * (options.expiry == day), day) for day in days], np.ones(days.size))
