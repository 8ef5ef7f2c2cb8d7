"""Good-deal bounds. Where `linprog` is timed on one node, that time is multiplied by the nodes."""

import itertools
import math
from typing import Any

import jax
import numpy as np
import QuantLib as ql
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, compiled, floor, loop, row
from benchmarks.peers import linprog_step
from benchmarks.searches import pdf
from benchmarks.stocks import black_put
from jaxrisk.good_deals.grid import STENCIL, smoothing_kernel
from jaxrisk.good_deals.lattices import ANGLES, COINS
from jaxrisk.good_deals.tree import states

ES, CALL, TARGET = jr.ES(0.95), jr.Call(100, 1), 0.25


def gaussian(steps: int, vol: Any = 0.25, corr: Any = 0.7) -> jr.GaussianLattice:
    return jr.GaussianLattice(jr.Stock(100, 0.08, vol, 0), jr.Stock(100, 0.06, 0.2, 0), corr, steps)


def knapsack(gains: np.ndarray, chances: np.ndarray, share: Any, target: Any) -> np.ndarray:
    """The pricing probabilities [problem, branch] with the highest mean gain, and no hedge."""
    order = np.argsort(-gains)
    room, filled = chances[order] / share, np.empty(gains.shape)
    np.put_along_axis(filled, order, np.clip(1 - np.cumsum(room, axis=1) + room, 0, room), axis=1)
    return (chances + target * filled) / (1 + target)


def extremal(values: np.ndarray, chances: np.ndarray, excess: np.ndarray, *limits: Any) -> np.ndarray:
    """The same under the martingale condition, by intersecting the dual's tangents."""
    up, down = (knapsack(sign * excess[None], chances, *limits) + 0 * values for sign in (1, -1))
    left = np.arange(len(values))
    while left.size:
        gap = up[left] - down[left]
        gains = values[left] - (np.vecdot(gap, values[left]) / (gap @ excess))[:, None] * excess
        new = knapsack(gains, chances, *limits)
        better, rises = (
            np.vecdot(new - up[left], gains) > 1e-15 * np.abs(gains).max(axis=1),
            new @ excess >= 0,
        )
        up[left[rises]], down[left[~rises]], left = new[rises], new[~rises], left[better]
    return up + ((up @ excess) / ((up - down) @ excess))[:, None] * (down - up)


def one_node(lattice: Any, share: float, target: float, nodes: float, aim: float = 1.0) -> Peer:
    chances, growth, excess, _ = map(np.asarray, lattice.branches(1 / lattice.steps))
    step = target * lattice.steps**-0.5
    return Peer(
        "`linprog`, timed on one node",
        lambda: linprog_step(growth, chances, excess, share, step),
        aim,
        None,
        nodes,
    )


@row("`good_deal_step`: 100 payoffs on 2,000 branches")
def steps(scale: int) -> Problem:
    chances, growth, excess, _ = map(np.asarray, gaussian(1).branches(1))
    values = np.maximum(100 * growth - np.linspace(70, 130, 100 * scale)[:, None], 0)

    def ours(values: Any) -> Any:
        found = jr.good_deal_step(values, chances, ES, target=TARGET, excess=excess)
        return found.ask - found.bid

    def one(index: int) -> float:
        return sum(linprog_step(sign * values[index], chances, excess, 0.05, TARGET) for sign in (1, -1))

    return Problem(
        compiled(ours, values),
        lambda: [
            loop("`linprog` loop", one, np.arange(len(values)), sample=5),
            Peer(
                "NumPy tangents",
                lambda: sum(
                    np.vecdot(x, extremal(x, chances, excess, 0.05, TARGET)) for x in (values, -values)
                ),
            ),
        ],
    )


@row("`static_good_deal`: 100 strikes")
def static_bounds(scale: int) -> Problem:
    strike, scores = np.linspace(70, 130, 100 * scale), np.linspace(-8, 8, 16_001)
    spots, chances = 100 * np.exp(0.08 + 0.25 * (scores - 0.125)), pdf(scores) / pdf(scores).sum()

    def ours(strike: Any) -> Any:
        found = jr.static_good_deal(gaussian(1), jr.Call(strike, 1), ES, target=TARGET)
        return found.ask - found.bid

    def one(strike: float) -> float:
        payoff = np.maximum(spots - strike, 0)
        return sum(linprog_step(sign * payoff, chances, 0 * spots, 0.05, TARGET) for sign in (1, -1))

    def vectorised() -> np.ndarray:
        """The call rises with the price, so its tails are the price's."""
        running = np.cumsum(chances)
        weights = np.diff(np.maximum(running - 0.95, 0) - np.minimum(running, 0.05), prepend=0)
        return 20 * TARGET / (1 + TARGET) * (np.maximum(spots - strike[:, None], 0) @ weights)

    return Problem(
        compiled(ours, strike),
        lambda: [loop("`linprog` loop", one, strike, sample=2), Peer("NumPy", vectorised)],
    )


@row("`good_deal_limit`: a million asks")
def limits(scale: int) -> Problem:
    vol, corr = np.random.default_rng(0).uniform([0.15, 0], [0.5, 0.9], (10**6 * scale, 2)).T.copy()
    spare = math.sqrt((20 * TARGET * pdf(ndtri(0.05))) ** 2 - 0.3**2)

    def forward(vol: Any, corr: Any, maths: Any) -> Any:
        return 100 * maths.exp(0.08 + vol * (maths.sqrt(1 - corr**2) * spare - 0.3 * corr))

    def one(vol: float, corr: float) -> float:
        return ql.blackFormula(ql.Option.Call, 100, forward(vol, corr, math), vol)

    return Problem(
        compiled(
            lambda lattice: jr.good_deal_limit(lattice, CALL, ES, target=TARGET).ask, gaussian(1, vol, corr)
        ),
        lambda: [
            loop("QuantLib loop", one, vol, corr, sample=5000),
            Peer("NumPy", lambda: black_put(forward(vol, corr, np), 100, vol)[0]),
            floor(vol.size, erfc=2, exp=2, log=1),
        ],
    )


class Tree:
    """The thesis's lattice in NumPy, for ES 70% and a target of 0.5. Its tables are not timed."""

    def __init__(self, steps: int) -> None:
        self.lattice = jr.BernoulliLattice(1, 0.1, (0.3, 0.2), 0.06, (0.1, 0.3), 0, steps)
        self.trade = self.lattice, jr.Call(1, 1), jr.ES(0.7)
        _, self.growth, self.excess, _ = map(np.asarray, self.lattice.branches(1 / steps))
        counts, children = states(steps)
        self.counts, self.children = counts, np.vstack([children, np.arange(len(counts))])

    def corners(self) -> np.ndarray:
        """Of the pricing measures allowed."""
        target, corners = 0.5 * self.lattice.steps**-0.5, []
        box, rows = np.array([1, 1 + target / 0.3]) / (4 + 4 * target), np.array([np.ones(4), self.excess])
        for free, ends in itertools.product(
            itertools.combinations(range(4), 2), itertools.product(box, repeat=2)
        ):
            corner = np.insert(ends, [free[0], free[1] - 1], 0)
            corner[list(free)] = np.linalg.solve(rows[:, free], [1, 0] - rows @ corner)
            corners += [corner] * bool(np.all((corner > box[0] - 1e-14) & (corner < box[1] + 1e-14)))
        return np.array(corners)

    def payoff(self) -> np.ndarray:
        logs = np.log(self.growth)
        return np.maximum(np.exp(self.counts @ (logs[:3] - logs[3]) + self.lattice.steps * logs[3]) - 1, 0)

    def outcomes(self, values: np.ndarray, date: int) -> np.ndarray:
        return np.take(values, self.children[:, : math.comb(date + 3, 3)], axis=-1)


@row("`good_deal`: a tree of 80 steps, 3.7 million nodes", grows=False)
def good_deal_tree(_: int) -> Problem:
    tree = Tree(80)

    def ours() -> list[Any]:
        found = jr.good_deal(*tree.trade, target=0.5, method="tree")
        return [found.bid, found.ask]

    def vectorised() -> list[float]:
        corners, values = tree.corners(), tree.payoff() * [[-1], [1]]
        for date in reversed(range(80)):
            values = (corners @ tree.outcomes(values, date)).max(axis=1)
        return [-values[0, 0], values[1, 0]]

    return Problem(
        ours,
        lambda: [
            one_node(tree.lattice, 0.3, 0.5, 2 * math.comb(83, 4), 20_000),
            Peer("NumPy vertex enumeration", vectorised, 2),
        ],
    )


SHOCKS = np.column_stack([COINS, COINS.prod(axis=1)])


@row("`good_deal_bsde`: 40 steps", grows=False)
def bsde(_: int) -> Problem:
    tree = Tree(40)

    def vectorised() -> float:
        corners, values = tree.corners(), tree.payoff()
        table, logs = np.full((40, 5, values.size), np.nan), np.log(tree.growth)
        spots = np.exp(tree.counts @ (logs[:3] - logs[3]))
        for date in reversed(range(40)):
            outcomes = tree.outcomes(values, date)
            values, reached = (corners @ outcomes).max(axis=0), table[date, :, : outcomes.shape[1]]
            reached[0], reached[1] = spots[: values.size] * tree.growth[3] ** date, values
            reached[2:] = SHOCKS.T * 40**0.5 / 4 @ outcomes
        return table[0, 1, 0]

    return Problem(
        lambda: np.asarray(jr.good_deal_bsde(*tree.trade, target=0.5).y)[0, 0],
        lambda: [
            one_node(tree.lattice, 0.3, 0.5, math.comb(43, 4)),
            Peer("NumPy vertex enumeration", vectorised),
        ],
    )


@row("`good_deal_driver`: a million points")
def drivers(scale: int) -> Problem:
    tree, z = Tree(40), np.random.default_rng(0).standard_normal((10**6 * scale, 3))
    return Problem(
        compiled(lambda trade, z: jr.good_deal_driver(*trade, z, target=0.5), tree.trade, z),
        lambda: [
            one_node(tree.lattice, 0.3, 0.5, len(z)),
            Peer("NumPy vertex enumeration", lambda: (40**0.5 * tree.corners() @ SHOCKS @ z.T).max(axis=0)),
        ],
    )


def quintic(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    base = np.floor(position)
    powers = np.stack(
        list(itertools.accumulate([position - base] * 5, np.multiply, initial=1 + 0 * base)), -1
    )
    return base.astype(int)[..., None] + STENCIL, powers @ np.linalg.inv(np.vander(STENCIL, increasing=True))


def grid_prices(
    branches: Any, date: int, spot: Any, signs: Any = (-1, 1), share: float = 0.05, target: float = TARGET
) -> np.ndarray:
    """The call's bids and asks on a Gaussian lattice of 250 steps, by jaxrisk's method and on its grid."""
    (chances, growth, excess, _), limits, left = branches, (share, target * 250**-0.5), 249 - date
    move, logs = growth - chances @ growth, np.log(growth)
    move, drift = move / np.sqrt(chances @ move**2), chances @ logs
    shapes = np.cos(ANGLES)[:, None] * move + np.sin(ANGLES)[:, None] * move**2 / 2**0.5
    spacing, half = np.abs(logs - drift).max() / 16, math.ceil(16 * (1.8 * 250**0.5 + 1)) + 4
    origin, spread = (round(250 * drift / spacing) - half) * spacing, np.zeros((logs.size, 39))
    np.put_along_axis(spread, *quintic(19 + (logs - drift) / spacing), axis=1)
    kernels, offsets = extremal(shapes, chances, excess, *limits) @ spread, np.arange(-64, 65) / 8
    prices = 100 * np.outer(np.exp(origin + spacing * np.arange(2 * half + 1)), np.exp(spacing * offsets))
    final = np.pad(np.maximum(prices - 100, 0) @ smoothing_kernel(offsets, 1.0), 19)
    up = np.expm1(spacing * np.arange(1, 20)) / -np.expm1(-spacing)
    nodes, weights = quintic((np.log(spot / 100)[:, None] + logs + left * drift - origin) / spacing)

    def highest(padded: np.ndarray) -> np.ndarray:
        values, windows = padded[19:-19], sliding_window_view(padded, 2 * half + 1)
        for _ in range(left):
            padded[-19:] = values[-1] + (values[-1] - values[-2]) * up
            (kernels @ windows.copy()).max(axis=0, out=values)
        outcomes = np.vecdot(values[nodes], weights)
        return np.vecdot(outcomes, extremal(outcomes, chances, excess, *limits))

    return np.array([sign * highest(sign * final) for sign in signs])


def _branches(lattice: jr.GaussianLattice) -> list[np.ndarray]:
    return [np.asarray(x) for x in lattice.branches(1 / lattice.steps)]


def _on_grid(solver: Any, date: int, spots: np.ndarray) -> Problem:
    def ours(spots: Any, *trade: Any) -> list[Any]:
        found = solver(*trade, spots)
        return [found.bid, found.ask]

    lattice = gaussian(250)
    branches = _branches(lattice)
    return Problem(
        compiled(ours, spots, lattice, CALL, ES),
        lambda: [
            one_node(lattice, 0.05, TARGET, 2 * 950 * (250 - date)),
            Peer("NumPy, the same grid", lambda: grid_prices(branches, date, spots)),
        ],
    )


@row("`good_deal`: a Gaussian lattice of 250 steps", grows=False)
def good_deal_grid(_: int) -> Problem:
    return _on_grid(lambda *trade: jr.good_deal(*trade[:3], target=TARGET), 0, np.array([100.0]))


@row("`good_deal_at`: 100 spots, half way")
def later_bounds(scale: int) -> Problem:
    return _on_grid(
        lambda *trade: jr.good_deal_at(*trade[:3], target=TARGET, step=125, spot=trade[3]),
        125,
        np.linspace(70, 140, 100 * scale),
    )


@row("`good_deal_greeks`: 250 steps", grows=False)
def good_deal_greeks(_: int) -> Problem:
    def ours(*trade: Any) -> list[Any]:
        found = jr.good_deal_greeks(*trade, target=TARGET)
        return [
            found.delta,
            found.gamma,
            *(x / 100 for x in (found.vega, found.corr, found.level, found.target)),
        ]

    def vectorised(base: Any, *bumped: Any) -> list[float]:
        low, middle, high = grid_prices(base, 0, np.array([99.0, 100, 101]), [1])[0]
        cases = [(branches, ()) for branches in bumped] + [(base, [0.0499]), (base, [0.05, TARGET + 1e-4])]
        asks = [grid_prices(branches, 0, np.array([100.0]), [1], *limits) for branches, limits in cases]
        return [(high - low) / 2, high - 2 * middle + low, *(100 * (np.ravel(asks) - middle))]

    branches = [_branches(gaussian(250, *terms)) for terms in [(), (0.2501,), (0.25, 0.7001)]]
    return Problem(
        compiled(ours, gaussian(250), CALL, ES),
        lambda: [Peer("NumPy, bump and revalue", lambda: vectorised(*branches))],
    )


@row("The gradient of a 1,000-step Gaussian lattice", grows=False)
def good_deal_gradient(_: int) -> Problem:
    slope = compiled(
        jax.grad(lambda lattice: jr.good_deal(lattice, CALL, ES, target=TARGET).ask), gaussian(1000)
    )
    return Problem(lambda: slope().corr)


@row("`static_good_deal`, hedged: 4,096 paths", grows=False)
def hedged_static(_: int) -> Problem:
    lattice = jr.BernoulliLattice(1, 0.1, (0.3, 0.2), 0.1, (0.3, 0.1), 0.02, 6)
    return Problem(lambda: jr.static_good_deal(lattice, jr.Call(1.1, 1), ES, target=1.0, hedged=True).ask)


def _half_a_share(time: Any, spot: Any, proxy: Any) -> Any:
    return 0.5 * spot / proxy


@row("`good_deal_risk`: a tree of 30 steps", grows=False)
def own_hedge(_: int) -> Problem:
    lattice = jr.BernoulliLattice(1, 0.1, (0.3, 0.2), 0.1, (0.3, 0.1), 0.02, 30)
    return Problem(lambda: jr.good_deal_risk(lattice, jr.Call(1.1, 1), ES, _half_a_share, target=0.5))
