"""Of the orders that are nearly as good as the best, one with few legs, round sizes and liquid strikes.

Each leg is charged a small share of what the best order gains, and more where it is thinly held or widely
quoted. An integer program over the likeliest legs then minimises the risk, or the cost, plus those charges.
"""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from jaxrisk.estimation.holding import column_of
from jaxrisk.orders.cutting_plane import BRANCHING_ALONE, add_rows, new_highs
from jaxrisk.orders.desk import Blotter, Desk
from jaxrisk.orders.limits import Cut, Limits, Oracle, Plan
from jaxrisk.portfolio.legs import BUY, CLOSE

_CHARGE = 0.025  # of the gain, shared among the legs that the best order needs to buy
_NEARLY_ALL = 0.85  # of a cap: a purchase of more is tried on the whole of it
_SLIVER, _SLIVER_CHARGES = 0.05, 10  # of the order on one asset, and the charges that a smaller leg is worth
_DEEP = 100  # times the leg's contracts: more open interest is no better
_WIDE = 0.2  # a spread over the ask that adds half a charge
_SHORTLIST, _MOST_ROUNDS, _MOST_NODES = 48, 40, 2000
_FEW_CUTS = {"mip_pool_soft_limit": 1, "mip_allow_cut_separation_at_nodes": False}  # which halves the time


class Program:
    """Contracts of some legs within the limits. The columns are those, whether each is used, and the risk."""

    def __init__(
        self, limits: Limits, chosen: np.ndarray, desk: Desk | None = None, opens: np.ndarray | bool = True
    ) -> None:
        self.limits, self.chosen, count = limits, chosen, chosen.size
        self.step = np.ones(count) if limits.lot is None else limits.lot[chosen]
        self.most = np.minimum(limits.limit, limits.cap[limits.asset])[chosen] / self.step
        self.most = self.most if limits.lot is None else np.floor(self.most + 1e-9)
        options = BRANCHING_ALONE | _FEW_CUTS
        self.highs = new_highs(**options, mip_max_nodes=_MOST_NODES, mip_improving_solution_save=True)
        upper = np.concatenate([self.most, np.ones(count), [np.inf]])
        self.highs.addVars(upper.size, np.append(np.zeros(2 * count), -np.inf), upper)
        if limits.lot is not None:
            whole = np.full(2 * count, highspy.HighsVarType.kInteger)
            self.highs.changeColsIntegrality(2 * count, np.arange(2 * count), whole)
        groups = np.unique(limits.asset[chosen])
        self.require(self.step * (limits.asset[chosen] == groups[:, None]), limits.cap[groups])
        if limits.rows is not None and limits.tops is not None:
            rows = np.unique(np.column_stack([limits.rows[:, chosen] * self.step, limits.tops]), axis=0)
            self.require(rows[:, :-1], rows[:, -1])
        if np.isfinite(limits.budget):
            self.require(limits.price[chosen] * self.step, limits.budget)
        if desk is not None:
            least = np.where(np.broadcast_to(opens, limits.price.size)[chosen], desk.min_contracts or 1, 1)
            self.require(np.eye(count), 0, used=-np.diag(self.most))
            self.require(-np.eye(count), 0, used=np.diag(least))
            self.require(np.zeros((2, count)), [desk.max_legs or count, -1], used=np.array([[1], [-1]]))

    def require(self, contracts: np.ndarray, tops: ArrayLike, used: ArrayLike = 0, risk: float = 0) -> None:
        """Add rows, from their coefficients on each kind of column."""
        contracts = np.atleast_2d(contracts)
        others = np.broadcast_to(used, contracts.shape), np.full((len(contracts), 1), risk)
        rows = np.hstack([contracts, *others])
        add_rows(self.highs, rows, np.broadcast_to(np.asarray(tops, float), len(rows)).copy())

    def solve(self, contracts: np.ndarray, used: np.ndarray, risk: float = 0) -> np.ndarray | None:
        """The amounts of all legs that minimise these costs; None if none are found within the limits."""
        costs = np.concatenate([contracts, used, [risk]])
        self.highs.changeColsCost(costs.size, np.arange(costs.size), costs)
        self.highs.run()
        if self.highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return self._amounts(self.highs.getSolution())

    def runners_up(self) -> list[np.ndarray]:
        """The amounts that the last search held best on its way."""
        return list(map(self._amounts, self.highs.getSavedMipSolutions()[-4:-1]))

    def _amounts(self, solution: Any) -> np.ndarray:
        found, amounts = solution.col_value[: self.chosen.size], 0 * self.limits.price
        amounts[self.chosen] = self.step * (found if self.limits.lot is None else np.round(found)) + 0.0
        return amounts


def cheapest(limits: Limits, desk: Desk | None = None, opens: np.ndarray | bool = True) -> np.ndarray | None:
    """The amounts of least cost within the limits. Given a desk, they trade something, and by its rules."""
    program = Program(limits, np.arange(limits.price.size), desk, opens)
    return program.solve(limits.price * program.step, 0 * program.step)


class Tidier:
    """The search, which starts from the best plan in whole contracts."""

    def __init__(self, limits: Limits, blotter: Blotter, oracle: Oracle, best: Plan, unhedged: float) -> None:
        assert limits.lot is not None
        self.limits = limits
        self.lot = limits.lot
        self.blotter = blotter
        self.oracle = oracle
        self.best = best
        self.desk, self.opens, amounts = blotter.problem.desk, blotter.kind != CLOSE, best.quantity
        self.most_risk = np.inf if limits.max_risk is None else limits.max_risk + 1e-9 * abs(unhedged)
        premium = abs(limits.price) * amounts
        gain = max(premium.sum(), 0 if limits.max_risk else unhedged - best.risk, 1e-9 * abs(unhedged))
        full = (amounts > 0) & self.opens & (amounts + self.lot > limits.limit)
        self.bars_slivers = self.desk.tidy and not full.any()  # a limit on each quote asks for small legs
        needed = max(np.unique(limits.asset[(amounts > 0) & (limits.price >= 0)]).size + full.sum(), 1)
        self.unit = gain * _CHARGE / needed
        # What each leg would come to if it took the place of its side of the order.
        spent = np.bincount(limits.asset, premium, limits.cap.size)[limits.asset]
        spent = np.where(spent > 0, spent, premium.sum() / (needed + 1))
        most = np.minimum(limits.limit, limits.cap[limits.asset])
        self.sizes = np.minimum(most, np.maximum(spent / np.maximum(abs(limits.price), 1e-12), self.lot))
        self.charges = 1 + self._illiquidity() if self.desk.tidy else 0 * self.sizes

    def _illiquidity(self) -> np.ndarray:
        """In charges: for a wide spread, and open interest far below the side's best or below the leg."""
        blotter, groups, contracts = self.blotter, self.limits.asset, self.sizes / self.lot
        wide = np.minimum((blotter.ask - blotter.bid) / np.maximum(blotter.ask, 1e-12) / _WIDE, 1) / 2
        if not blotter.problem.chains:
            return wide * self.opens
        held = blotter.of(column_of(blotter.problem.chains, "open_interest")).clip(0)
        best = np.zeros(self.limits.cap.size)
        np.fmax.at(best, groups, held)
        thin = np.log10((np.minimum(best[groups], _DEEP * contracts) + 1) / (held + 1)).clip(0, 2) / 2
        return (wide + np.nan_to_num(thin) + 2 * (held < np.minimum(contracts, best[groups]))) * self.opens

    def score(self, amounts: np.ndarray, risk: float) -> float:
        """What is minimised, in charges. It is infinite for an order that breaks a rule."""
        used, desk = amounts > 0, self.desk
        too_small = used & self.opens & (amounts < (desk.min_contracts or 0) * self.lot * (1 - 1e-12))
        too_many = used.sum() > (desk.max_legs or np.inf)
        if too_many or too_small.any() or risk > self.most_risk or not self.limits.allows(amounts):
            return np.inf
        charges = self.charges @ used + _SLIVER_CHARGES * self._slivers(amounts)
        return self.limits.score(amounts, risk) / self.unit + charges

    def _slivers(self, amounts: np.ndarray) -> int:
        """How many legs are too small a share of the order on their asset."""
        whole = np.bincount(self.blotter.asset, amounts * self.opens)[self.blotter.asset]
        small = (amounts > 0) & self.opens & (amounts < _SLIVER * whole * (1 - 1e-9))
        return self.bars_slivers * int(small.sum())

    def solve(self, regrets: np.ndarray) -> Plan | None:
        """Each share of a leg adds at least its regret to the score. None if no order keeps the rules."""
        limits, cuts = self.limits, [self.oracle(self.best.quantity)]
        for chosen in (self._shortlist(regrets), np.flatnonzero(self.sizes >= self.lot)):
            plan = self._search(limits, chosen, cuts, self.best)
            if np.isfinite(self.score(plan.quantity, plan.risk)):
                settled = self.best.finished or limits.score(*self.best[:2]) - self.best.bound < self.unit
                plan = self._rounded(self._filled(chosen, cuts, plan)) if self.desk.tidy else plan
                return plan._replace(finished=settled)
        return None

    def _shortlist(self, regrets: np.ndarray) -> np.ndarray:
        """The best order's legs, and the likeliest others of each side."""
        limits, least = self.limits, (self.desk.min_contracts or 1) * self.lot
        affordable = (limits.price * least <= limits.budget) | (limits.price.min() < 0)
        usable = (np.minimum(limits.limit, limits.cap[limits.asset]) >= self.lot) & affordable
        toll = regrets * np.maximum(self.sizes, least) / self.unit + self.charges
        ranked = np.argsort(np.where(usable, toll, np.inf), kind="stable")[: np.isfinite(toll[usable]).sum()]
        groups = np.unique(limits.asset)
        each = max(_SHORTLIST * (4 if self.desk.counts_contracts() else 1) // groups.size, 2)
        likely = [ranked[limits.asset[ranked] == group][:each] for group in groups]
        return np.union1d(np.concatenate(likely), np.flatnonzero(self.best.quantity))

    def _search(self, limits: Limits, chosen: np.ndarray, known: list[Cut], best: Plan) -> Plan:
        """Cutting planes under the integer program, until the risk of its answer is what it foresaw."""
        program = Program(limits, chosen, self.desk, self.opens)
        program.highs.setOptionValue("mip_abs_gap", 0.02 if self.desk.tidy else 1e-6)
        step, cuts, seen, barred = program.step, known, set(), False
        if limits.max_risk is not None:
            program.require(0 * step, (limits.max_risk - self.best.risk) / self.unit, risk=1)
        spend = limits.price[chosen] * step / self.unit * (limits.max_risk is not None)
        for _ in range(_MOST_ROUNDS):
            for cut in cuts:
                top = (self.best.risk - cut.constant) / self.unit
                program.require(-cut.benefit[chosen] * step / self.unit, top, risk=-1)
            amounts = program.solve(spend, self.charges[chosen], risk=limits.max_risk is None)
            if amounts is not None and not barred and self._slivers(amounts):
                self._bar_slivers(program)
                barred = True
                amounts = program.solve(spend, self.charges[chosen], risk=limits.max_risk is None)
            if amounts is None or amounts.tobytes() in seen:
                break
            seen.add(amounts.tobytes())
            cuts = list(map(self.oracle, [amounts, *program.runners_up()]))
            risk = cuts[0].at(amounts)
            if self.score(amounts, risk) < self.score(best.quantity, best.risk):
                best = best._replace(quantity=amounts, risk=risk)
            surprise = risk - max(cut.at(amounts) for cut in known)
            known += cuts
            if risk <= self.most_risk and surprise <= (0.1 if self.desk.tidy else 1e-6) * self.unit:
                break
        return best

    def _bar_slivers(self, program: Program) -> None:
        """These rows are dense and seldom bind, so they wait until an answer breaks one."""
        limits, chosen, step = program.limits, program.chosen, program.step
        asset, opens, sides = self.blotter.asset[chosen], self.opens[chosen], np.unique(limits.asset[chosen])
        shares = _SLIVER * step * opens * (asset == asset[:, None]) - np.diag(step)
        slack = _SLIVER * np.bincount(sides % self.blotter.shares.size, limits.cap[sides])[asset]
        program.require(shares[opens], slack[opens], used=np.diag(slack)[opens])

    def _filled(self, chosen: np.ndarray, known: list[Cut], plan: Plan) -> Plan:
        """Cover of nearly all the shares leaves the rest bare in a crash, so the whole is worth a charge."""
        limits, lots = self.limits, np.full(self.limits.cap.size, np.inf)
        np.minimum.at(lots, limits.asset[self.blotter.kind == BUY], self.lot[self.blotter.kind == BUY])
        left = (limits.cap - limits.usage(plan.quantity)) // lots * np.nan_to_num(lots)
        if not (sides := np.flatnonzero((left > 0) & (left <= (1 - _NEARLY_ALL) * limits.cap))).size:
            return plan
        whole = (limits.usage(plan.quantity) + left)[sides]
        filled = limits.with_rows(-1.0 * (limits.asset == sides[:, None]), -whole)
        found = self._search(filled, chosen, known, plan._replace(risk=np.inf))
        return found if self.score(*found[:2]) <= self.score(*plan[:2]) + sides.size else plan

    def _rounded(self, plan: Plan) -> Plan:
        """Legs of one size go to the roundest near it, while all that costs less than half a charge."""
        limits, most = self.limits, self.score(plan.quantity, plan.risk) + 0.5
        contracts = np.round(plan.quantity / self.lot)
        full = limits.usage(plan.quantity)[limits.asset] + self.lot > limits.cap[limits.asset]
        free = self.opens & ~full & (plan.quantity + self.lot <= limits.limit)
        for size in np.unique(contracts[free & (contracts > 10)])[::-1]:
            steps = [step for step in (1000, 500, 100, 50, 10, 5) if step <= size / 2]
            for near in (end(size / step) * step for step in steps for end in (np.ceil, np.floor)):
                amounts = np.where((contracts == size) & self.opens, near * self.lot, plan.quantity)
                if not limits.allows(amounts):
                    continue
                if self.score(amounts, risk := self.oracle(amounts).at(amounts)) <= most:
                    plan = plan._replace(quantity=amounts, risk=risk)
                    break
        return plan
