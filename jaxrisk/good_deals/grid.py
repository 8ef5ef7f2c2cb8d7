"""Backward induction on a grid in log price, built so that prices are smooth and Greeks converge.

The grid is tied to the strike, not to the spot; the payoff is smoothed by a kernel that adds no variance;
and values between nodes come from quintics. So a price is a smooth function of the spot, and autodiff
gives its gamma, where on the bare lattice that is zero between kinks.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector
from jaxrisk.core.derivatives import first_order
from jaxrisk.core.internals import checkpoint
from jaxrisk.core.tuning import unrolled_steps
from jaxrisk.good_deals.lattices import Branches
from jaxrisk.instruments.breaks import Payoff
from jaxrisk.instruments.options import Claim, European, Option
from jaxrisk.numerics import normal

STENCIL = np.arange(-2, 4)
_SAMPLES = 8  # of the payoff, in each cell
_PROBES = np.arange(128) / 128  # places in a cell at which smoothing is compared with the payoff
_BLOCK = 8  # nodes that share one row of the matrix product


def _quintic(position: Scalar) -> tuple[Any, Vector]:
    """The six nodes around each position, in cells, and their Lagrange weights."""
    base = jax.lax.stop_gradient(jnp.floor(position))
    part = position - base
    weights = [
        math.prod((part - other) / (node - other) for other in STENCIL if other != node) for node in STENCIL
    ]
    return base.astype(int)[..., None] + STENCIL, jnp.stack(weights, axis=-1)


def smoothing_kernel(offsets: np.ndarray, blur: float) -> np.ndarray:
    """Weights that smooth over `blur` cells, and have no variance."""
    narrow, wide = (np.exp(-0.5 * (offsets / blur) ** 2 / variance) for variance in (1, 2))
    return 2 * narrow / narrow.sum() - wide / wide.sum()


def _highest_convolution(kernels: Matrix) -> Callable[[Matrix], Matrix]:
    """A function that slides each kernel along rows of values, and keeps the highest result at each node.

    It takes a block of nodes at a time, as one product with a banded matrix. That copies each value a few
    times, where a window for each node would copy it once for each entry of the kernel.
    """
    count, width = kernels.shape
    spans = -(-(_BLOCK + width - 1) // _BLOCK)
    shifted = [jnp.pad(kernels.T, [(node, spans * _BLOCK - width - node), (0, 0)]) for node in range(_BLOCK)]
    banded = jnp.stack(shifted, axis=-1).reshape(-1, count * _BLOCK).T

    def highest(values: Matrix) -> Matrix:
        rows, size = values.shape[0], values.shape[1] - width + 1
        blocks = -(-size // _BLOCK)
        spare = (blocks + spans - 1) * _BLOCK - values.shape[1]
        values = jnp.pad(values, [(0, 0), (0, spare)]).reshape(rows, -1, _BLOCK)
        windows = jnp.concatenate([values[:, span : span + blocks] for span in range(spans)], axis=-1)
        means = (banded @ windows.reshape(rows * blocks, -1).T).reshape(count, _BLOCK, -1)
        return jnp.max(means, axis=0).T.reshape(rows, -1)[:, :size]

    return highest


class Periods(NamedTuple):
    """The branches and the measures of each kind of step, on a first axis."""

    branches: Branches
    of_step: Any  # each step's kind; None if there is one
    measures: Any


class Grid(NamedTuple):
    """`values[date]` holds minus the bid and the ask at dates 1 to expiry, on nodes that follow the drift."""

    values: Any
    origin: Scalar  # the log price of the first node at expiry
    spacing: Scalar
    drift: Scalar  # of the log price, in one step
    lowest: Scalar  # payoff, before it is smoothed
    highest: Scalar

    def smoothed(self, blur: float) -> "Grid":
        """Without the first date's slight kinks, where nodes change measure, which gamma would magnify."""
        kernel = smoothing_kernel(np.arange(-math.ceil(7 * blur), math.ceil(7 * blur) + 1), blur)
        padded = jnp.pad(self.values[0], [(0, 0), (kernel.size // 2,) * 2], "reflect", reflect_type="odd")
        first = jax.vmap(lambda row: jnp.convolve(row, kernel, "valid"))(padded)
        return self._replace(values=self.values.at[0].set(first))

    def at(self, date: Any, spot: Scalar) -> Any:
        """The values at any prices; NaN off the grid."""
        steps, _, size = self.values.shape
        nodes, weights = _quintic((jnp.log(spot) + (steps - date) * self.drift - self.origin) / self.spacing)
        found = jnp.sum(self.values[date - 1][:, jnp.clip(nodes, 0, size - 1)] * weights, axis=-1)
        return jnp.where((nodes[..., 0] >= 0) & (nodes[..., -1] < size), found, jnp.nan)


def _changed(within: Matrix, smooth: Vector, reach: int) -> Vector:
    """How far the payoff's samples `within` each cell lie from the smooth payoff, at most, near each node.

    Taking the most within `reach` cells leaves no peak so narrow that the bare lattice's states could
    crowd onto it, or miss it.
    """
    cells = smooth.size - STENCIL.size + 1
    stencils = jnp.stack([smooth[start : start + cells] for start in range(STENCIL.size)], axis=-1)
    between = stencils @ _quintic(jnp.asarray(_PROBES))[1].T
    gaps = jnp.max(jnp.abs(within[-STENCIL[0] :][:cells] - between), axis=-1)
    gaps = jnp.pad(gaps, (reach - STENCIL[0], reach + STENCIL[-1] - 1))
    return functools.reduce(jnp.maximum, (gaps[start : start + smooth.size] for start in range(2 * reach)))


def _smoothed(option: European, logs: Vector, spacing: Scalar, blurs: np.ndarray) -> tuple[Matrix, Matrix]:
    """The payoff at each node's log price, smoothed over each number of cells; and the samples taken of it.

    A jump is smoothed in closed form, since samples do not see it move.
    """
    reach = math.ceil(8 * blurs[0] * _SAMPLES)
    offsets = np.arange(-reach, reach + 1) / _SAMPLES
    prices = jnp.exp(logs[:, None] + spacing * offsets)
    kernels = np.stack([smoothing_kernel(offsets, blur) for blur in blurs])
    if isinstance(option, Option):
        # The nodes follow the first strike. Any other moves among the samples, which are straight in it.
        samples = option.payoff(prices)
        return kernels @ (samples if option.legs().strikes.size == 1 else first_order(samples)).T, samples
    payoff = Payoff(option.payoff)
    samples, (places, jumps) = payoff(prices), payoff.breaks(jnp.exp(logs))
    steps = jnp.append(0.0, jnp.cumsum(jumps))[jnp.searchsorted(places, prices, side="right")]
    scores = (logs[:, None] - jnp.log(places)) / (spacing * blurs[:, None, None])
    smooth_steps = (2 * normal.cdf(scores) - normal.cdf(scores / 2**0.5)) @ jumps
    return kernels @ first_order(samples - steps).T + smooth_steps, samples


def _anchor(option: European, spot: Scalar) -> Scalar:
    """The price that stays on a node as the spacing changes. Nodes far from it race past the payoff."""
    if isinstance(option, Claim):
        return jnp.exp(jnp.round(4 * jnp.log(spot)) / 4)
    return option.legs().strikes[0] if isinstance(option, Option) else option.strike


def solve_grid(
    option: European,
    spot: Scalar,
    periods: Periods,
    *,
    steps: int,
    cells: int,
    blur: float,
    moves: float,
    signs: tuple[float, ...],
    doubted_blur: float | None = None,
) -> Grid:
    """Roll a payoff back on a grid `moves` longest moves wide each way, with `cells` cells in one.

    It does so once for each of `signs`: -1 gives minus the bid, and 1 the ask. `doubted_blur` adds a last
    row: the ask of what so much smoothing changes. A bound is sublinear, so it moves by no more than that.
    """
    branches, of_step, measures = periods
    logs = jnp.log(branches.growth)
    drift = jnp.mean(jnp.sum(branches.probabilities * logs, axis=-1)[0 if of_step is None else of_step])
    spacing = jnp.max(jnp.abs(logs - drift)) / cells
    half, window = math.ceil(cells * (moves + 1)) + 4, cells + 3
    anchor = _anchor(option, spot)
    shift = jax.lax.stop_gradient(jnp.round((jnp.log(spot / anchor) + steps * drift) / spacing))
    origin = jnp.log(anchor) + (shift - half) * spacing

    # Every node has the same branches, so each measure is one convolution kernel.
    nodes, weights = _quintic((logs - drift) / spacing)
    spread = jnp.sum((nodes[..., None] == np.arange(-window, window + 1)) * weights[..., None], axis=-2)
    kernels = branches.discount[0] * measures @ spread
    first = _highest_convolution(kernels[0])

    node_logs = origin + spacing * np.arange(2 * half + 1)
    blurs = np.array([blur] if doubted_blur is None else [blur, doubted_blur])
    smooth, samples = _smoothed(option, node_logs, spacing, blurs)
    rows = [sign * smooth[0] for sign in signs]
    if doubted_blur is not None:
        within = jnp.asarray(option.payoff(jnp.exp(node_logs[:, None] + spacing * _PROBES)), dtype=float)
        rows.append(_changed(within, smooth[1], math.ceil(blur)))
    # Beyond the grid, values go on as straight lines in the price.
    outward = spacing * np.arange(1, window + 1)
    up, down = jnp.expm1(outward) / -jnp.expm1(-spacing), jnp.expm1(-outward[::-1]) / -jnp.expm1(spacing)

    @checkpoint
    def back(values: Matrix, period: Any) -> tuple[Matrix, Matrix]:
        highest = first if period is None else _highest_convolution(kernels[period])
        below = values[:, :1] + (values[:, :1] - values[:, 1:2]) * down
        above = values[:, -1:] + (values[:, -1:] - values[:, -2:-1]) * up
        return highest(jnp.concatenate([below, values, above], axis=-1)), values

    _, values = jax.lax.scan(
        back, jnp.stack(rows), of_step, length=steps, reverse=True, unroll=unrolled_steps()
    )
    return Grid(values, origin, spacing, drift, jnp.min(samples), jnp.max(samples))
