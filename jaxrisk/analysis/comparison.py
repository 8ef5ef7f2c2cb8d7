"""What is asked next about a hedge: alternatives, other assumptions, stress and Greeks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrisk.analysis.alternatives import Alternative, band, break_even_drift, compare
from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.positions import PositionRisk, benchmark_of, split_risk
from jaxrisk.analysis.shocks import Grid, shock_grid
from jaxrisk.analysis.solution import Solution
from jaxrisk.analysis.stress import Episode, stress_of
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import padded_places
from jaxrisk.estimation.holding import column_of
from jaxrisk.estimation.snapshot import Snapshot
from jaxrisk.files.chain import Chain
from jaxrisk.instruments.quotes import Puts, futures_among
from jaxrisk.measures import ES, usual_level
from jaxrisk.messages import figure
from jaxrisk.orders.desk import Desk
from jaxrisk.orders.feasible import with_upside
from jaxrisk.orders.listed import solve_listed
from jaxrisk.orders.problem import Problem
from jaxrisk.portfolio.concrete import solved
from jaxrisk.portfolio.greeks import hedge_greeks

_FRONTIER = np.array([0, 0.04, 0.1, 0.2, 1 / 3, 0.45, 0.6, 0.8, 1])  # of three times the order's cost


@compiled
def _model_quotes(market: Any, horizon: Any, strike: Any) -> tuple[Any, Any, Any]:
    """Strikes across the law, with their puts' and calls' prices. The first strike is the given one."""
    law = market.pricing_law(horizon).approximate("exact")
    discount = market.discount(horizon)
    spot = market.spot_prices()
    habitual = jnp.array([0.9, 0.95]) * (discount * law.mean() if spot is None else spot)
    strikes = jnp.concatenate([strike, habitual, law.landmarks(jnp.linspace(-3.5, 2.0, 111))])
    puts = discount * jnp.maximum(law.put(strikes), 0)
    return strikes, puts, puts + discount * (law.mean() - strikes)


class Assumption(NamedTuple):
    """The same money under another assumption, at today's option prices: the risks of three orders."""

    assumption: str
    best_strike: str
    risk: float
    best_risk: float
    robust_risk: float


class Comparison(NamedTuple):
    """A hedge beside the other things that could be done. With no order, only the first three are filled."""

    positions: list[PositionRisk]  # of an account
    stress: list[Episode]
    grid: Grid | None
    alternatives: Sequence[Alternative] = ()
    break_even_drift: float | None = None
    band: tuple[float, float] = (np.nan, np.nan)
    assumptions: Sequence[Assumption] = ()
    robust_strike: str = ""
    measure: str = ""  # the kind that the assumptions' risks are in, which is ES where VaR is not convex
    options: Sequence[str] = ()  # the names of those that are traded
    greeks: dict[str, np.ndarray] | None = None  # with an entry for each of them


class Study:
    """A hedge among all the options that it was chosen from. Reruns allow fractions of a contract."""

    def __init__(self, solution: Solution) -> None:
        self.model, (problem, self.quantity) = solution.model, solution.placed()
        quotes: Any = problem.quotes
        if problem.chains:
            self.call_bids = _call_bids(self.model.snapshot, problem.chains)
        else:
            strikes, puts, self.call_bids = map(
                np.asarray, _model_quotes(problem.market, problem.horizon, quotes.strike)
            )
            quotes = Puts(strikes, puts, bid=puts)
            self.quantity = np.pad(self.quantity, (0, strikes.size - 1))
            problem = problem.replace(quotes=quotes)
        self.problem, self.measure, self.quotes = problem, problem.measure, quotes
        self.losses, self.cost = Losses.measured(problem), float(quotes.cost(self.quantity))
        # Rerunning VaR's local search a dozen times would take minutes, and prove nothing.
        is_local = problem.book.shares.size > 1 or bool(getattr(solution.order, "local", False))
        measure = (
            ES(usual_level(self.measure)) if is_local and not self.measure.is_concave() else self.measure
        )
        budget = max(self.cost, 0.0) if problem.budget is None or problem.budget >= 0 else problem.budget
        limits = {"lot": None, "fee": problem.fees(), "budget": budget, "max_risk": None}
        if problem.desk is not None:  # its other rules are on whole contracts, or have set the budget
            limits["desk"] = Desk(strikes=problem.desk.strikes, tidy=False)
        self.rerun = problem.replace(measure=measure, fresh=None, **limits)

    def comparison(self) -> Comparison:
        """Every study but the frontier."""
        model, losses, measure, quantity = self.model, self.losses, self.measure, self.quantity
        positions = split_risk(model, self.problem, quantity) if model.snapshot.kind == "account" else []
        stress = stress_of(model, losses, quantity)
        grid = None if model.bonds else shock_grid(model, losses, quantity)
        if not quantity.any():
            return Comparison(positions, stress, grid)
        unit, shares = model.snapshot.unit(losses.assets[losses.main_put(quantity)]), losses.book.shares
        main = int(losses.assets[losses.main_put(quantity)])
        future = main if main in model.holding.proxies and not losses.steady[main] else benchmark_of(model)
        found = compare(losses, measure, quantity, self.call_bids, future)
        if unit != 1:  # strikes are shown in the options' own currency
            found = [one._replace(strikes=tuple(round(x / unit, 8) for x in one.strikes)) for one in found]
        is_long = shares.min() >= 0 < (shares * ~losses.steady).max()
        even = break_even_drift(losses, measure, quantity) if is_long and len(found) > 2 else None
        low, high = (strike / unit for strike in band(losses, measure, quantity))
        return Comparison(
            positions, stress, grid, found, even, (low, high), *self._assumptions(), *self._greeks()
        )

    def _name(self, index: int) -> str:
        """An option's strike, with only as much else as tells it from the others."""
        snapshot, asset = self.model.snapshot, self.losses.assets[index]
        if futures_among(self.quotes)[index]:
            return str(column_of(self.problem.chains, "symbol")[index])
        words = [snapshot.assets[asset]] if self.problem.book.shares.size > 1 else []
        words.append(figure(self.quotes.strike[index] / snapshot.unit(asset)))
        if self.losses.calls[index]:
            words.append("call")
        if self.quotes.expiry is not None:
            words.append(f"of {column_of(self.problem.chains, 'expiry')[index]}")
        return " ".join(words)

    def _main_option(self, quantity: np.ndarray) -> str:
        return self._name(self.losses.main_put(quantity)) if quantity.any() else "none"

    def _assumptions(self) -> tuple[list[Assumption], str, str]:
        """The table of other assumptions, the robust order's main strike, and the kind of measure."""
        others, found, shared = self.model.variants(), [], {}
        robust = _best_quantity(self.rerun.replace(other_markets=tuple(others.values())), shared)
        for label, market in ({"as assumed": self.model.market} | others).items():
            problem = self.rerun.replace(market=market)
            # The order's own risk is shown everywhere on the fresh scenarios, so that it has one figure.
            losses = self.losses if market is self.model.market else Losses(problem)
            best = _best_quantity(problem, shared)
            risks = (
                losses.risk(losses.after(order), problem.measure) for order in (self.quantity, best, robust)
            )
            found.append(Assumption(label, self._main_option(best), *risks))
        return found, self._main_option(robust), type(self.rerun.measure).__name__

    def _greeks(self) -> tuple[list[str], dict[str, np.ndarray]]:
        traded = np.flatnonzero(self.quantity)
        places, horizon = traded[padded_places(traded.size, 16)], self.problem.horizon
        quotes = solved(self.model.market, self.quotes.take(places), horizon)
        found = hedge_greeks(self.model.market, quotes, self.quantity[places], horizon=horizon)
        columns = {
            name: np.asarray(x)[: traded.size] for name, x in found.as_dict().items() if name != "status"
        }
        return list(map(self._name, traded.tolist())), columns

    def frontier(self) -> np.ndarray:
        """The cost and the risk of the best order at each of some budgets, and last of this order."""
        top, shared = 3 * max(self.cost, 0) or 0.02 * self.model.holding.size, {}
        orders = [_best_quantity(self.rerun.replace(budget=budget), shared) for budget in top * _FRONTIER]
        losses, measure = self.losses, self.rerun.measure
        return np.array(
            [(self.quotes.cost(x), losses.risk(losses.after(x), measure)) for x in (*orders, self.quantity)]
        )


def _call_bids(snapshot: Snapshot, offered: Sequence[Chain]) -> np.ndarray:
    """For each option on offer, the bid of the call on the same terms, in the book's currency."""
    whole, bids = {snapshot.index(chain.underlying): chain for chain in snapshot.chains}, []
    for part in offered:
        asset = snapshot.index(part.underlying)
        calls = whole.get(asset, part).calls_beside(part)[0]
        bids.append(np.where(part.call, np.nan, snapshot.unit(asset) * calls))
    return np.concatenate(bids)


def _best_quantity(problem: Problem, shared: dict[Any, Any]) -> np.ndarray:
    return solve_listed(with_upside(problem), shared).quantity
