"""Convex risk over whole contracts: the same cuts, under an integer master."""

import highspy
import numpy as np

from jaxrisk.orders.cutting_plane import BRANCHING_ALONE, Master, add_rows, new_highs, run_to_optimum
from jaxrisk.orders.limits import Limits, Oracle, Plan

_FIRST_PUTS, _MOST_PUTS = 24, 160
# Effort is counted in matrix entries × nodes, not in seconds, so that the same input gives the same order.
_EFFORT = 2e7
_ROOT_NODES = 400
_MOST_ROUNDS = 200


def solve_whole(limits: Limits, oracle: Oracle, relaxed: Plan, master: Master, slack: float = 0.0) -> Plan:
    """Improve on the rounded fractional answer until it is within `slack` of the best, or effort runs out."""
    assert limits.lot is not None
    quantity = limits.whole_lots(relaxed.quantity)
    best = relaxed._replace(quantity=quantity, risk=oracle(quantity).at(quantity), finished=False)
    if not relaxed.finished:  # the master's reduced costs then bound nothing
        return best
    if master.has_one_cut():  # a better plan to beat rules out more of the legs
        best = _search(limits, oracle, relaxed, master, best, _FIRST_PUTS, slack)
    return best if best.finished else _search(limits, oracle, relaxed, master, best, _MOST_PUTS, slack)


def _search(
    limits: Limits, oracle: Oracle, relaxed: Plan, master: Master, best: Plan, count: int, slack: float
) -> Plan:
    """Among at most so many legs: those that add least to the fractional optimum."""
    assert limits.lot is not None
    best_score = limits.score(best.quantity, best.risk)
    step = np.append(1.0, limits.lot / np.maximum(master.unit, 1e-300))  # one contract, in the master's units
    most = np.floor(np.minimum(limits.limit, master.unit) / limits.lot + 1e-9)
    # One contract of a put adds at least its reduced cost to the fractional optimum.
    affordable = (limits.price * limits.lot <= limits.budget * (1 + 1e-12)) | (limits.price.min() < 0)
    toll = np.where((most >= 1) & affordable, 0.0, np.inf)
    toll += np.maximum(master.reduced * step, 0)[1:] * master.scale
    ranked = np.argsort(toll, kind="stable")
    useful = min(int(np.sum(toll < best_score - relaxed.bound - slack)), count)
    chosen = ranked[:useful]
    outside = relaxed.bound + (toll[ranked[useful]] if useful < toll.size else np.inf)
    if not useful:
        return best._replace(bound=min(outside, best_score), finished=True)

    columns = np.append(0, 1 + chosen)
    options = BRANCHING_ALONE if master.has_one_cut() or slack else {}
    highs = new_highs(**options, mip_abs_gap=max(0.9 * slack / master.scale, 1e-9))
    highs.addVars(
        columns.size, np.append(master.least_risk, np.zeros(useful)), np.append(np.inf, most[chosen])
    )
    highs.changeColsCost(columns.size, np.arange(columns.size), (master.cost * step)[columns])
    highs.changeColsIntegrality(
        useful, np.arange(1, columns.size), np.full(useful, highspy.HighsVarType.kInteger)
    )
    rows = np.column_stack([master.matrix[:, columns] * step[columns], master.bounds])
    if limits.rows is not None:  # on so few legs, most of the rows that keep sales covered are one
        rows = np.unique(rows.round(14), axis=0)
    add_rows(highs, rows[:, :-1], rows[:, -1])
    inside, effort, seen, finished = relaxed.bound, _EFFORT, set(), False
    for _ in range(_MOST_ROUNDS):
        size = highs.getNumNz()
        highs.setOptionValue("mip_max_nodes", max(int(effort / size / 4), 1))
        optimal, info = run_to_optimum(highs), highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            break
        effort -= size * (info.mip_node_count + _ROOT_NODES * min(1, size / 2000))
        inside = max(inside, (info.mip_dual_bound - master.offset) * master.scale)
        quantity = np.zeros_like(best.quantity)
        quantity[chosen] = np.round(highs.getSolution().col_value[1:]) * limits.lot[chosen] + 0.0
        cut = oracle(quantity)
        score = limits.score(quantity, cut.at(quantity))
        if score < best_score and limits.allows(quantity):
            best, best_score = Plan(quantity, cut.at(quantity), inside), score
        repeated = quantity.tobytes() in seen
        finished = best_score - inside <= max(slack, 1e-8 * master.scale) or (repeated and optimal)
        if finished or repeated or effort <= 0:
            break
        seen.add(quantity.tobytes())
        row, bound = master.row(cut)
        add_rows(highs, (row * step)[None, columns], np.array([bound]))
    return best._replace(
        bound=min(inside, outside, best_score), finished=finished and outside >= best_score - slack
    )
