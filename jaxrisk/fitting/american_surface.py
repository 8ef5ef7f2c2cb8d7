"""American quotes, made European under a surface's own local vol.

Under a skew a put is exercised later than at its flat implied vol, so that vol overstates its premium: by a
third, for SPY at the money over a year. A first fit gives the premiums for a second.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.programs import compiled
from jaxrisk.instruments.early_exercise import American
from jaxrisk.instruments.options import Call, Put
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.markets.vol_surface import VolSurface
from jaxrisk.pricing.grid import grid_values

# Premiums are solved for at these shares of the dearest quote's price.
_SHARES = np.array([1.0, 0.6, 0.3, 0.1, 0.01])
_SLIGHT = 0.5  # of a spread: a premium whose correction would not matter


@compiled
def _premiums(surface: VolSurface, kind: type[Call | Put], strikes: Vector, expiry: Scalar) -> Vector:
    def one(strike: Scalar) -> Scalar:
        option = kind(strike, expiry)
        coarse, fine = (
            x - y for x, y in zip(*(grid_values(surface, z, 2) for z in (American(option), option)))
        )
        return (4 * fine - coarse) / 3

    return jax.vmap(one)(strikes)


def under_local_vol(surface: VolSurface, listed: Quotes) -> tuple[Quotes, np.ndarray] | None:
    """The surface's quotes again, from those that were listed, and how far each expiry's forward then moves.

    It is None if no premium is large enough to matter.
    """
    quotes: Any = surface.quotes
    taken, changes, moves = listed.ask - quotes.ask, np.zeros(len(quotes)), np.zeros(surface.expiries.size)
    matters = (taken > _SLIGHT * (quotes.ask - quotes.bid)) | (
        quotes.call & (surface.cash_dividends is not None)
    )
    for place, expiry in enumerate(surface.expiries):
        for kind, sign in ((Call, 1), (Put, -1)):
            own = np.flatnonzero((quotes.expiry == expiry) & (quotes.call == (sign > 0)))
            if not matters[own].any():
                continue
            mids = quotes.mid[own]
            solved = own[np.argmin(np.abs(mids - mids.max() * _SHARES[:, None]), axis=1)]
            change = taken[solved] - np.asarray(
                _premiums(surface, kind, quotes.strike[solved], np.asarray(expiry))
            )
            order = np.argsort(quotes.strike[solved])
            changes[own] = np.interp(quotes.strike[own], quotes.strike[solved][order], change[order])
            changes[own] *= np.minimum(mids / quotes.mid[solved].min(), 1)
            moves[place] += sign * change[0]  # by parity, at the money
    if not changes.any():
        return None
    changes = np.maximum(changes, -quotes.bid / 2) * (quotes.bid > 0)
    moved = dataclasses.replace(quotes, bid=quotes.bid + changes, ask=quotes.ask + changes)
    return moved, moves / np.asarray(surface.discount(surface.expiries))
