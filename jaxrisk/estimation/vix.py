"""Futures and options on the VIX. Each expiry is an asset of its own: that day's future."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY
from jaxrisk.files.futures import read_future
from jaxrisk.files.series import symbol_key
from jaxrisk.files.types import Position
from jaxrisk.fitting.forecast import index_shape
from jaxrisk.laws.mixture import Mixture

# Measured on the VIX from 1990 to 2026: see docs/accounts.md.
_FADING, _FADING_POWER = 0.06, 0.3
_LASTING_STD, _SETTLING = 0.33, 0.13
_SKEWNESS = 1.3


def is_vix(underlying: str) -> bool:
    """Whether an underlying, or the root of a future, is the VIX."""
    return symbol_key(underlying) == "vix" or underlying in ("VX", "VXM")


def is_on_the_vix(position: Position) -> bool:
    """Whether a position is a future or an option on the VIX."""
    is_future = position["kind"] == "future"
    return (
        is_vix(position["underlying"]) if is_future else symbol_key(position.get("underlying", "")) == "vix"
    )


def asset_name(expiry: np.datetime64) -> str:
    """The asset that settles on the VIX of a day."""
    return f"VIX {expiry}"


def settlement(position: Position, today: np.datetime64, listed: Sequence[np.datetime64]) -> np.datetime64:
    """An option's expiry. A future's is 30 days before the next month's third Friday, or a day near that."""
    if "expiry" in position:
        return position["expiry"]
    terms = read_future(position["symbol"], known=True)
    if terms is None or not terms.month:
        raise ValueError(f"{position['symbol']} does not say its month; write it as in /VXU25")
    month_after = terms.delivery(today) + np.timedelta64(1, "M")
    day = np.busday_offset(month_after, 2, roll="forward", weekmask="Fri") - 30 * DAY
    if day < today:
        raise ValueError(f"the holdings have {position['symbol']}, which settled on {day}; remove it")
    return next((one for one in listed if abs(one - day) <= DAY), day)


def by_expiry(chain: Chain, held: Sequence[np.datetime64], day: np.datetime64) -> list[Chain]:
    """A chain for each expiry that is held, and for the first that lasts until a day."""
    wanted = np.intersect1d(chain.expiry, [*held, *np.unique(chain.expiry[chain.expiry >= day])[:1]] or day)
    return [
        dataclasses.replace(chain.take(chain.expiry == expiry), underlying=asset_name(expiry), spot=None)
        for expiry in wanted
    ]


def response(left: Any) -> Any:
    """How far the log of a future moves for each unit that the VIX's does, with so many years left."""
    return (1 + left / _FADING) ** -_FADING_POWER


def usual_std(years: float, term: float) -> float:
    """The deviation, after some years, of the log of a future that settles at a term."""
    whole, later = (left / (left + _SETTLING) for left in (term, max(term - years, 0)))
    return _LASTING_STD * (whole - later) ** 0.5


def usual_shape() -> Mixture:
    """The shape of the log of a future: an index's, upside down."""
    shape = index_shape(-_SKEWNESS)
    kept = np.abs(shape.log_means) < 7  # or else a few huge gains would carry the mean
    weights = shape.weights[kept] / shape.weights[kept].sum()
    return Mixture(weights, -shape.log_means[kept], shape.log_stds[kept])
