"""Convex risk over fractional quantities: cutting planes, with columns generated as they price in."""

import highspy
import numpy as np

from jaxrisk.orders.limits import PENALTY, Cut, Limits, Oracle, Plan

_TOLERANCE = 2e-8  # of the unhedged risk
_MOST_ROUNDS = 2000
_IDLE_ROUNDS = 25
_FEW_COLUMNS = 64  # are all active from the start
_PLAIN_ROUNDS = 8  # most problems end within these

# On a few dozen legs, HiGHS's heuristics and strong branching take more time than they save.
_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
BRANCHING_ALONE: dict[str, float] = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
BRANCHING_ALONE |= {"mip_pscost_minreliable": 0}


def new_highs(**options: float | str) -> highspy.Highs:
    """A quiet solver with tight tolerances."""
    highs = highspy.Highs()
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    tight |= {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0.0}
    for name, value in {"output_flag": False, **tight, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def without_helpers() -> None:
    """Keep HiGHS to this thread, on which it must not yet have run. Its idle helpers would spin."""
    new_highs(threads=1).run()


def run_to_optimum(highs: highspy.Highs) -> bool:
    """Run HiGHS, and say whether it proved an optimum."""
    highs.run()
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def add_rows(highs: highspy.Highs, matrix: np.ndarray, upper: np.ndarray) -> None:
    """Add the constraints matrix · x <= upper."""
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix)))
    highs.addRows(
        len(matrix), np.full(len(matrix), -np.inf), upper, rows.size, starts, columns, matrix[rows, columns]
    )


class Master:
    """The linear program over the cuts so far, in units that keep every coefficient near one.

    Column 0 is the risk. The others are the puts' shares of their asset's cap. HiGHS holds only the
    columns in `active`; the rest wait in `matrix` until their reduced cost is negative.
    """

    def __init__(self, limits: Limits, first: Cut) -> None:
        self.limits, self.unit = limits, limits.cap[limits.asset]
        self.scale = max(abs(first.constant), 1e-3 * float(np.max(np.abs(first.benefit) * self.unit)), 1e-300)
        spend = limits.price * self.unit / self.scale
        self.least_risk = (
            -np.inf if limits.max_risk is None else limits.max_risk / self.scale - 2 * _TOLERANCE
        )
        self.cost = np.append(1.0, 0 * spend) if limits.max_risk is None else np.append(PENALTY, spend)
        self.offset = 0.0 if limits.max_risk is None else PENALTY * self.least_risk
        self.upper = np.append(np.inf, np.minimum(limits.limit / np.maximum(self.unit, 1e-300), 1))
        groups = limits.asset == np.unique(limits.asset)[:, None]
        self.matrix = np.zeros((1 + len(groups), self.cost.size))
        self.matrix[0, 1:], self.matrix[1:, 1:] = spend, groups
        self.bounds = np.append(limits.budget / self.scale, np.ones(len(groups)))
        if limits.rows is not None and limits.tops is not None:
            rows = limits.rows * self.unit
            sizes = np.maximum(np.abs(rows).max(axis=1, initial=0), 1e-300)
            self.matrix = np.vstack([self.matrix, np.pad(rows / sizes[:, None], [(0, 0), (1, 0)])])
            self.bounds = np.append(self.bounds, np.minimum(limits.tops, 1e20 * sizes) / sizes)
        self.fixed_rows, self.idle = self.bounds.size, np.zeros(self.bounds.size, int)
        self.members = [1 + np.flatnonzero(group) for group in groups]
        self.active, self.reduced = np.zeros(1, int), np.zeros(self.cost.size)
        self.highs = new_highs(presolve="off", simplex_scale_strategy=0)
        self.highs.addCol(self.cost[0], self.least_risk, np.inf, 0, np.zeros(0, int), np.zeros(0))
        add_rows(self.highs, self.matrix[:, self.active], self.bounds)
        self.add([first])
        if spend.size <= _FEW_COLUMNS or limits.start is not None:
            self._activate(np.arange(1, self.cost.size))

    def has_one_cut(self) -> bool:
        """Whether the risk is a single plane so far, which in whole contracts makes a knapsack."""
        return self.bounds.size == self.fixed_rows + 1

    def row(self, cut: Cut) -> tuple[np.ndarray, float]:
        """A cut as a constraint."""
        return np.append(-1.0, -cut.benefit * self.unit / self.scale), -cut.constant / self.scale

    def add(self, cuts: list[Cut]) -> None:
        """Add cuts."""
        rows, bounds = (np.array(part) for part in zip(*map(self.row, cuts)))
        self.matrix, self.bounds = np.vstack([self.matrix, rows]), np.append(self.bounds, bounds)
        self.idle = np.append(self.idle, np.zeros(len(cuts), int))
        add_rows(self.highs, rows[:, self.active], bounds)

    def solve(self) -> tuple[np.ndarray, float] | None:
        """The best quantities among the active columns, and a bound for all; None if HiGHS fails."""
        if not run_to_optimum(self.highs):
            self.highs.clearSolver()  # a warm start can stall on nearly parallel cuts
            if not run_to_optimum(self.highs):
                return None
        solution = self.highs.getSolution()
        x, duals = np.zeros(self.cost.size), np.minimum(solution.row_dual, 0)
        x[self.active] = solution.col_value
        self.reduced = self.cost - duals[duals < 0] @ self.matrix[duals < 0]
        waiting = self.reduced.copy()
        waiting[self.active] = 0
        entering = np.array([own[np.argmin(waiting[own])] for own in self.members])
        # No asset's columns sum to more than one, which bounds what those left out could gain.
        bound = self.highs.getObjectiveValue() + np.minimum(waiting[entering], 0).sum() - self.offset
        self._forget(duals)
        self._activate(entering[waiting[entering] < -1e-10])
        return x[1:] * self.unit, bound * self.scale

    def _forget(self, duals: np.ndarray) -> None:
        self.idle = np.where(duals < 0, 0, self.idle + 1)
        self.idle[: self.fixed_rows] = 0
        stale = self.idle > _IDLE_ROUNDS
        if stale.sum() >= 10:
            self.highs.deleteRows(int(stale.sum()), np.flatnonzero(stale))
            self.matrix, self.bounds, self.idle = self.matrix[~stale], self.bounds[~stale], self.idle[~stale]

    def _activate(self, columns: np.ndarray) -> None:
        block = self.matrix[:, columns].T
        place, rows = np.nonzero(block)
        starts = np.searchsorted(place, np.arange(columns.size))
        terms = self.cost[columns], np.zeros(columns.size), self.upper[columns]
        self.highs.addCols(columns.size, *terms, rows.size, starts, rows, block[place, rows])
        self.active = np.append(self.active, columns)


def solve_fractional(limits: Limits, oracle: Oracle, first: Cut | None = None) -> tuple[Plan, Master]:
    """Minimise to a certified gap. The answer is a vertex of the master, so it holds no dust.

    `first` is the cut with no puts, if it is at hand.
    """
    centre = limits.origin
    first = first or oracle(0 * centre)
    master = Master(limits, first)
    best = Plan(centre, oracle(centre).at(centre) if centre.any() else first.constant, -np.inf)
    centre_score = best_score = limits.score(centre, best.risk)
    bound = -np.inf
    slack = _TOLERANCE * master.scale * (1 if limits.max_risk is None else 5 * PENALTY**0.5)
    for count in range(_MOST_ROUNDS):
        if (solved := master.solve()) is None:
            break
        vertex, lower = solved
        vertex = limits.shrink(np.where(vertex > 1e-9 * master.unit, vertex, 0.0))
        bound = max(bound, lower)
        cuts = [oracle(vertex)]
        score = limits.score(vertex, cuts[0].at(vertex))
        if score < best_score:
            best, best_score = Plan(vertex, cuts[0].at(vertex), bound), score
        breach = limits.max_risk is not None and 0 < best.risk - limits.max_risk < 1e-4 * master.scale
        if best_score - bound <= (1e-3 * slack if breach else slack):
            return best._replace(bound=bound), master
        # Vertices jump about. A cut nearer the best point so far is deeper where it matters.
        points = [vertex] if count < _PLAIN_ROUNDS else [vertex, centre + 0.25 * (vertex - centre)]
        cuts += map(oracle, points[1:])
        for point, cut in zip(points, cuts):
            value = limits.score(point, cut.at(point))
            if value < centre_score:
                centre, centre_score = point, value
        if cuts[0] is not first:  # a linear risk has only that one cut
            master.add(cuts)
    return best._replace(bound=bound, finished=False), master
