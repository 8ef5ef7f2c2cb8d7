"""Do the outcomes fit the forecasts? Tests on each outcome's probability under its own forecast."""

import math
from typing import NamedTuple

import numpy as np


class Coverage(NamedTuple):
    """Counts of VaR breaches, and p-values: a small one rejects the forecasts. They are asymptotic."""

    breaches: int
    expected: float
    kupiec: float  # the breaches are as many as promised
    christoffersen: float  # one breach does not make the next likelier
    du_escanciano: float  # they go as deep as ES promised


def _likelihood(hits: float, total: float, chance: float | None = None) -> float:
    chance = hits / max(total, 1) if chance is None else chance
    return sum(count * math.log(p) for count, p in ((hits, chance), (total - hits, 1 - chance)) if count)


def _chi_square(statistic: float) -> float:
    """The tail probability, with one degree of freedom."""
    return math.erfc(math.sqrt(max(statistic, 0) / 2))


def coverage(ranks: np.ndarray, share: float) -> Coverage:
    """`ranks` are the forecast cdfs at the outcomes, in order, and `share` is the tail."""
    hit, count = ranks < share, ranks.size
    kupiec = 2 * (_likelihood(hit.sum(), count) - _likelihood(hit.sum(), count, share))
    after = [hit[1:][hit[:-1] == state] for state in (False, True)]
    clustering = 2 * (
        sum(_likelihood(part.sum(), part.size) for part in after) - _likelihood(hit[1:].sum(), count - 1)
    )
    depth = float(np.mean(np.maximum(share - ranks, 0) / share))
    shortfall = count * (depth - share / 2) ** 2 / (share * (1 / 3 - share / 4))
    return Coverage(int(hit.sum()), share * count, *map(_chi_square, (kupiec, clustering, shortfall)))
