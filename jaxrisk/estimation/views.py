"""A user's views, as they are typed, and the laws and scenarios that agree with them."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.files.arguments import as_decimal, as_number, by_asset, several
from jaxrisk.files.series import symbol_key
from jaxrisk.files.types import BySymbol
from jaxrisk.fitting.pooling import narrowed, pool, pool_with_variances
from jaxrisk.laws.mixture import Mixture
from jaxrisk.messages import Argument, arg, as_rate, listed, record
from jaxrisk.numerics import normal

_NUMBER = r"([\d.,]+ ?%?)"
_VOL = re.compile(rf"vol(?:atility)?(?: of| is|=)? ?{_NUMBER}")
_TAIL = re.compile(
    rf"(?:an? )?{_NUMBER} chance of (?:an? )?{_NUMBER} (fall|drop|loss|rise|gain)(?: or more)?"
)
_FORMS = '"vol 30%" or "a 10% chance of a 20% fall", with "SYMBOL: " before it for one asset of several'
POOLED = "The views are imposed by entropy pooling, which changes the probabilities as little as it can."
_FEWEST = 0.02  # the effective share of the scenarios that views must leave


class TailView(NamedTuple):
    """The probability that a price ends below some share of today's. The asset None is the whole holding."""

    asset: int | None
    level: float
    probability: float


class Views(NamedTuple):
    """The vols that are set, by the asset's index or None for the whole holding; and the views of tails."""

    vols: dict[int | None, float]
    tails: list[TailView]
    typed: Collection[int] = ()  # the assets whose vol came from `vol`, and not from `view`

    def record_vols(self, names: Sequence[str]) -> None:
        """List among the inputs each asset's vol that is set."""
        for asset, vol in self.vols.items():
            if asset is not None:
                record(
                    f"{names[asset]} vol", vol, Argument("vol" if asset in self.typed else "view"), as_rate
                )


NO_VIEWS = Views({}, [])


def read_views(vol: BySymbol | None, view: str | Sequence[str] | None, names: Sequence[str]) -> Views:
    """Parse the arguments `vol` and `view`. With one name, every view is of asset 0."""
    typed, keys = by_asset("vol", vol, names, "RATE"), [symbol_key(name) for name in names]
    views = Views(
        {at: as_decimal("vol", x, most=3, positive=True) for at, x in typed.items()}, [], set(typed)
    )
    for text in several(view):
        symbol, _, words = " ".join(str(text).lower().split()).rpartition(":")
        complaint = f"{arg('view')} is {text!r}, but"
        if symbol and symbol_key(symbol) not in keys and not names[0].startswith("the "):
            raise ValueError(f"{complaint} there is no {symbol.upper()}, only {listed(names)}")
        asset = 0 if len(names) == 1 else keys.index(symbol_key(symbol)) if symbol else None
        if found := _VOL.fullmatch(words.strip()):
            if asset in views.vols:
                raise ValueError(f"{complaint} that vol is already set")
            views.vols[asset] = as_decimal("view", found[1], most=3, positive=True)
        elif found := _TAIL.fullmatch(words.strip()):
            probability, move = (as_number("view", number) for number in found.groups()[:2])
            falls = found[3] in ("fall", "drop", "loss")
            if not 0 < probability < 1 or (falls and move >= 1):
                raise ValueError(f"{complaint} a chance and a fall must be between 0% and 100%")
            terms = (1 - move, probability) if falls else (1 + move, 1 - probability)
            views.tails.append(TailView(asset, *terms))
        else:
            raise ValueError(f"{complaint} must be like {_FORMS}")
    if view:
        record("view", "; ".join(several(view)), shown=str)
    return views


def _cannot_hold(advice: str) -> ValueError:
    return ValueError(
        f"the views in {arg('view')} cannot all hold at the drift that is assumed: they contradict each "
        f"other, or lie beyond the outcomes that the model has; soften them, or {advice}"
    )


def pooled_law(law: Mixture, spot: float, views: Views) -> Mixture:
    """The nearest law that has the views' probabilities, the same mean, and the same vol if that is set.

    Views that leave little room need a sharp edge in the density, and so narrower parts than the law's own.
    """
    for factor in (1, 4, 16):
        parts = law if factor == 1 else narrowed(law, factor)
        if (weights := _pooled_weights(parts, law, spot, views)) is not None:
            return Mixture(weights, parts.log_means, parts.log_stds)
    raise _cannot_hold("set a higher vol")


def _pooled_weights(parts: Mixture, law: Mixture, spot: float, views: Views) -> np.ndarray | None:
    scores = [(np.log(view.level * spot) - parts.log_means) / parts.log_stds for view in views.tails]
    rows = [normal.cdf(score) - view.probability for score, view in zip(scores, views.tails)]
    rows.append(np.exp(parts.log_means + parts.log_stds**2 / 2) / law.mean() - 1)
    if not views.vols:
        return pool(parts.weights, np.array(rows))
    excess = parts.log_stds**2 - law.log_std() ** 2
    return pool_with_variances(parts.weights, np.array(rows), parts.log_means[None], excess[None])


def pooled_probabilities(growth: np.ndarray, worth: np.ndarray, views: Views) -> np.ndarray | None:
    """The probabilities of scenarios [scenario, asset] of growth, for assets that have this worth today.

    What a view is about keeps its mean, and its vol if that is set. The other assets move with it.
    """
    if not views.tails:
        return None
    about = {view.asset for view in views.tails} | views.vols.keys()
    outcomes = {
        x: growth @ worth / worth.sum() if x is None else growth[:, x] for x in sorted(about, key=str)
    }
    rows = [(outcomes[view.asset] <= view.level) - view.probability for view in views.tails]
    rows += [values / values.mean() - 1 for values in outcomes.values()]
    prior = np.full(len(growth), 1 / len(growth))
    logs = np.reshape([np.log(outcomes[asset]) for asset in views.vols], (-1, len(growth)))
    probabilities = pool_with_variances(prior, np.array(rows), logs, -logs.var(axis=1, keepdims=True))
    if probabilities is None or 1 / (probabilities @ probabilities) < min(_FEWEST * len(growth), 1000):
        raise _cannot_hold(f"set a higher vol or more {arg('scenarios')}")
    return probabilities
