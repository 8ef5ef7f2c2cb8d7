"""A smooth mixture of lognormals that prices one expiry's quotes inside their spreads.

The parts are fixed and narrow, and only their weights are fitted, so any answer is a law. The log weights
are a penalised spline (Eilers and Marx) around a prior with fat tails, which also carries the tails on past
the last quote. Prices and strikes are shares of the forward throughout. Concrete quotes are fitted in NumPy.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, epsilon, held_fixed, library_for, loop
from jaxrisk.core.derivatives import first_order
from jaxrisk.laws.mixture import PARTS, Mixture, kernels
from jaxrisk.numerics.black import time_value
from jaxrisk.numerics.least_squares import Quadratic, descend
from jaxrisk.numerics.roots import implicit

_SLOPES, _BENDS = (np.diff(np.eye(PARTS), order, axis=0) for order in (1, 2))
_ROUGHNESS = 40 * _BENDS.T @ _BENDS + 0.3 * _SLOPES.T @ _SLOPES
_SAFE = 0.92  # of half a spread: the distance from the mid at which the penalty steepens
_SHARP = 32  # how suddenly it does so
# Spreads start this share of the price wider, which keeps the first steps from getting lost.
_SLACKS = np.array([0.3, 0.03, 0.003, 0.0])
_WIDENINGS = np.append(0.0, np.geomspace(0.03, 300, 41))  # in units of each part's own width
_CROSSING = 1e-6  # less is no crossing: on the S&P 500, it is a tenth of a tick


class Band(NamedTuple):
    """What each quote allows for the option that is out of the money at its strike."""

    strike: Vector
    low: Vector
    high: Vector
    used: Any  # false for a quote that is ignored; a used one whose `low` is zero only caps the price


def in_arbitrage(band: Band) -> Any:
    """Few quotes, without which some convex curve of put prices passes through every spread."""
    library = library_for(band)
    strike, paid = band.strike, library.maximum(band.strike - 1, 0)
    bid, ask, rounding = band.low + paid, band.high + paid, 64 * epsilon()
    apart = strike - strike[:, None]
    # From each bid to each ask.
    slopes = (ask - bid[:, None] + rounding) / library.where(apart == 0, 1, apart)

    def clashes(kept: Any) -> Vector:
        """A bid is sound if a line through it passes under every ask. If not, two asks share the blame."""
        left = library.where(kept & (apart < 0), slopes, -library.inf)
        right = library.where(kept & (apart > 0), slopes, library.inf)
        least = library.maximum(left.max(axis=1), (bid - rounding) / strike)
        most = library.minimum(right.min(axis=1), 1)
        twin = kept & (apart == 0) & (slopes < 0)
        broken = kept & ((least > most) | twin.any(axis=1))
        blamed = (left == least[:, None]) | (right == most[:, None]) | twin
        return 1.5 * broken + library.sum(broken[:, None] & blamed, axis=0)

    def drop_worst(state: tuple[Any, Vector]) -> tuple[Any, Vector]:
        kept = state[0] & ((np.arange(strike.size) != library.argmax(state[1])) | (state[1] <= 0))
        return kept, clashes(kept)

    start = band.used, -library.ones(strike.size)
    return band.used & ~loop(library, lambda state: library.any(state[1] != 0), drop_worst, start)[0]


def part_values(strike: Vector, log_means: Vector, log_stds: Vector) -> Matrix:
    """Each part's value [strike, part] of the option that is out of the money for a forward of 1."""
    library = library_for(strike, log_means, log_stds)
    means, strike = library.exp(log_means + log_stds**2 / 2), strike[:, None]
    intrinsic = library.maximum(library.where(strike < 1, 1, -1) * (strike - means), 0)
    return time_value(means, strike, log_stds) + intrinsic


def _penalty(miss: Vector, pull: Vector) -> tuple[Vector, Vector, Vector]:
    """A residual, in half spreads, with its slope and its bend.

    It is gentle near the mid, steep at the edge, and tamed far outside it.
    """
    library, past = library_for(miss, pull), _SHARP * (np.array([[1], [-1]]) * miss - _SAFE)  # each edge
    soft = library.logaddexp(0, past)
    rise = library.exp(past - soft)
    beyond, slope = 10 / _SHARP * (soft[0] - soft[1]), 10 * (rise[0] + rise[1])
    bend = 10 * _SHARP * (rise[0] - rise[1]) * (1 - rise[0] - rise[1])
    near, far = library.sqrt(1 + miss**2), library.sqrt(1 + beyond**2)
    return (
        pull * library.arcsinh(miss) + 12 * library.arcsinh(beyond),
        pull / near + 12 * slope / far,
        12 * (bend - beyond * (slope / far) ** 2) / far - pull * miss / near**3,
    )


class _Targets(NamedTuple):
    """What the weights should price, with an entry or a row each."""

    values: Matrix  # under each part
    mid: Vector
    half: Vector  # of the spread
    size: Vector  # of the price, for the slack
    pull: Vector  # towards the mid; with none, the price may lie anywhere below it
    used: Any


def _targets(
    band: Band, unit: Scalar, log_means: Vector, log_stds: Vector, earlier: Mixture | None
) -> _Targets:
    """The quotes; the mean, as one more; and the earlier law's price at each part, as a bid with no ask."""
    library = library_for(band)
    mid = library.where(band.used, (band.low + band.high) / 2, 1)
    means = library.exp(log_means + log_stds**2 / 2)
    half = library.maximum((band.high - band.low) / 2, 2e-4 * mid + 1e-7 * unit)
    groups = [
        _Targets(
            part_values(band.strike, log_means, log_stds), mid, half, mid, 0.2 * (band.low > 0), band.used
        ),
        _Targets((means - 1)[None], 0.0, 5e-5 * unit, 0.1 * unit, 3.0, True),
    ]
    if earlier is not None:
        least = part_values(means, earlier.log_means, earlier.log_stds) @ earlier.weights
        margin = 5e-4 * least + _CROSSING / 2
        groups.append(
            _Targets(-part_values(means, log_means, log_stds), -1.001 * least, margin, least, 0.0, True)
        )
    whole = ([one.values, *(library.broadcast_to(x, len(one.values)) for x in one[1:])] for one in groups)
    return _Targets(*(library.concatenate(column) for column in zip(*whole)))


def fit_mixture(band: Band, unit: Scalar, earlier: Mixture | None) -> tuple[Mixture, Any]:
    """The law with a mean of 1, and whether its search came to rest.

    `unit` is the at-the-money deviation. No option is worth less than under `earlier`, also with a mean of 1.
    """
    library = library_for(band)
    reach = library.where(band.used & (band.low > 0), library.log(band.strike) / unit, 0.0)
    if earlier is not None:
        priced = (
            part_values(library.exp(earlier.log_means), earlier.log_means, earlier.log_stds) @ earlier.weights
        )
        reach = library.append(reach, library.where(priced > _CROSSING / 10, earlier.log_means / unit, 0.0))
    centres, widths = kernels(
        library.minimum(1.1 * reach.min() - 2, -14), library.maximum(1.1 * reach.max() + 1, 8)
    )
    prior = library.log(widths) - 4 * library.log1p(centres**2 / 4) - unit * library.maximum(centres, 0)
    log_means, log_stds = unit * centres - unit**2 / 2, unit * widths
    targets = _targets(band, unit, log_means, log_stds, earlier)
    values = targets.values

    def weights_at(tilt: Vector) -> Vector:
        shares = library.exp(prior + tilt - held_fixed(library.max(prior + tilt)))
        return shares / shares.sum()

    def residuals(prices: Vector, slack: Scalar) -> tuple[Vector, Vector, Vector]:
        """With their first two derivatives in the prices."""
        width = targets.half + slack * targets.size
        miss = (prices - targets.mid) / width
        counts = targets.used & ((targets.pull > 0) | (miss > 0))
        found, slope, bend = _penalty(miss, targets.pull)
        return counts * found, counts * slope / width, counts * bend / width**2

    def quadratic(tilt: Vector, slack: Scalar) -> Quadratic:
        weights = weights_at(tilt)
        found, slope, bend = residuals(prices := values @ weights, slack)
        changes, rough = (values - prices[:, None]) * weights, _ROUGHNESS @ tilt
        curvature = changes.T @ ((slope**2 + library.maximum(found * bend, 0))[:, None] * changes)
        # The last term pins the tilt's level, which changes no weight.
        return Quadratic(
            found @ found + tilt @ rough, (found * slope) @ changes + rough, curvature + _ROUGHNESS + 1
        )

    def advance(tilt: Vector, move: Vector) -> Vector:
        """Prices are linear in the weights, so a short step is taken in them, and not in their logs."""
        move = move - weights_at(tilt) @ move
        short = library.clip(move, -0.5, 0.5)
        return held_fixed(tilt + library.log1p(short) + (move - short) / (1 + short))

    def stage(state: tuple[Any, Vector, Any]) -> tuple[Any, Vector, Any]:
        count, tilt, _ = state
        slack, options = library.asarray(_SLACKS)[count], {"damping": 1e-5, "digits": 0.4}
        end = descend(lambda x: held_fixed(quadratic(x, slack)), tilt, 300, advance=advance, **options)
        return count + 1, end.x, end.converged

    start = 0, library.zeros(PARTS), False
    _, tilt, converged = loop(library, lambda state: state[0] < _SLACKS.size, stage, start)
    if library is not np:
        tilt = first_order(implicit(lambda tilt: quadratic(tilt, 0.0).loss, tilt, coupled=True))
    weights = weights_at(tilt)
    log_means -= library.log(weights @ library.exp(log_means + log_stds**2 / 2))
    if earlier is not None:
        log_means, log_stds = _uncrossed(weights, log_means, log_stds, earlier)
    return Mixture(weights, log_means, log_stds), converged


def _uncrossed(
    weights: Vector, log_means: Vector, log_stds: Vector, earlier: Mixture
) -> tuple[Vector, Vector]:
    """The parts, widened by the least that undoes any crossing that the penalty has left."""
    library = library_for(weights)
    ends, widths = library.append(log_means, earlier.log_means), library.append(log_stds, earlier.log_stds)
    strikes = library.exp(ends + np.array([[0], [0.5], [4], [-4]]) * widths).ravel()
    least = (
        part_values(strikes, earlier.log_means, earlier.log_stds) @ earlier.weights
        - _CROSSING
        - 64 * epsilon()
    )

    def widened(by: Scalar) -> tuple[Vector, Vector]:
        return log_means - (by * log_stds) ** 2 / 2, log_stds * library.hypot(1, by)

    def crosses(step: Any) -> Any:
        values = part_values(strikes, *widened(library.asarray(_WIDENINGS)[step])) @ weights
        return library.any(values < least) & (step < _WIDENINGS.size - 1)

    return widened(library.asarray(_WIDENINGS)[loop(library, crosses, lambda step: step + 1, 0)])
