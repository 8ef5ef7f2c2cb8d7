"""What is asked next about a hedge: alternatives, other assumptions, stress, Greeks and plots."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrisk.analysis.alternatives import band, break_even_drift, compare
from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.stress import replay
from jaxrisk.core.tuning import padded_places
from jaxrisk.instruments.quotes import Puts
from jaxrisk.measures import ES
from jaxrisk.portfolio.greeks import hedge_greeks
from jaxrisk.report import comparison_sections as sections
from jaxrisk.report.page import Part, Section, figure
from jaxrisk.workflow.account import positions_part
from jaxrisk.workflow.holding import Holding, Solved

_FRONTIER = np.array([0, 0.04, 0.1, 0.2, 1 / 3, 0.45, 0.6, 0.8, 1])  # of three times the order's cost


@eqx.filter_jit
def _model_quotes(market: Any, horizon: Any, strike: Any) -> tuple[Any, Any, Any]:
    """Strikes across the law, with their puts' and calls' prices. The first strike is the given one."""
    law, discount, spot = (
        market.pricing_law(horizon).approximate("exact"),
        market.discount(horizon),
        market.spot_prices(),
    )
    habitual = jnp.array([0.9, 0.95]) * (discount * law.mean() if spot is None else spot)
    strikes = jnp.concatenate([strike, habitual, law.landmarks(jnp.linspace(-3.5, 2.0, 111))])
    puts = discount * jnp.maximum(law.put(strikes), 0)
    return strikes, puts, puts + discount * (law.mean() - strikes)


class Comparison:
    """A hedge among all the puts that it was chosen from. Reruns allow fractions of a contract."""

    def __init__(self, holding: Holding, solved: Solved) -> None:
        problem: Any = solved.placed
        self.holding, self.measure, self.quantity = holding, problem.measure, solved.quantity
        if holding.offer is None:
            strikes, puts, self.call_bids = map(
                np.asarray, _model_quotes(problem.market, problem.horizon, problem.quotes.strike)
            )
            problem = problem.replace(quotes=Puts(strikes, puts, bid=puts))
            self.quantity = np.pad(solved.quantity, (0, strikes.size - 1))
        else:
            self.call_bids = holding.offer.call_bids
        self.losses = Losses(problem if holding.fresh is None else problem.replace(market=holding.fresh))
        self.quotes, self.cost = problem.quotes, float(problem.quotes.cost(self.quantity))
        # Rerunning VaR's local search a dozen times would take minutes, and prove nothing.
        local = not self.measure.is_concave() and (
            np.size(holding.shares) > 1 or bool(getattr(solved.result, "local", False))
        )
        budget = max(self.cost, 0.0)
        changes = {"lot": None, "fee": problem.fees(), "budget": budget, "max_risk": None, "fresh": None}
        self.rerun = problem.replace(measure=ES(self.measure.level) if local else self.measure, **changes)

    def parts(self, name: str) -> list[Part]:
        """Every study, for a measure of this name. With no order, there is only stress to show."""
        positions = []
        if self.holding.book is not None:
            positions.append(
                positions_part(self.holding, self.losses, self.measure, self.quantity, ordered=True)
            )
        if not self.quantity.any():
            return [*positions, self._stress()]
        found = compare(self.losses, self.measure, self.quantity, self.call_bids)
        if self._unit != 1:
            found = [
                one._replace(strikes=tuple(round(x / self._unit, 8) for x in one.strikes)) for one in found
            ]
        shares = np.asarray(self.losses.book.shares)
        long = bool(shares.min() >= 0 < shares.max())
        even = break_even_drift(self.losses, self.measure, self.quantity) if long and len(found) > 2 else None
        data = {"alternatives": found, "break_even_drift": even}
        others = Part([sections.alternatives_section(found, name, even, short=not long)], data)
        return [*positions, others, self._doubts(), self._stress(), self._greeks()]

    @property
    def _unit(self) -> float:
        return self.holding.unit(self.losses.assets[self.losses.main_put(self.quantity)])

    def _label(self, index: int) -> str:
        names, offer = self.holding.names, self.holding.offer
        asset = f"{names[self.losses.assets[index]]} " if len(names) > 1 else ""
        later = f" of {offer.expiry[index]}" if offer and self.quotes.expiry is not None else ""
        return (
            asset
            + figure(self.quotes.strike[index] / self.holding.unit(self.losses.assets[index]))
            + " call" * bool(self.losses.calls[index])
            + later
        )

    def _main_put(self, quantity: np.ndarray) -> str:
        return self._label(self.losses.main_put(quantity)) if quantity.any() else "none"

    def _doubts(self) -> Part:
        """The same money under other assumptions, at today's option prices."""
        others, measure, found = self.holding.other_markets(), self.rerun.measure, []
        robust = self.rerun.replace(other_markets=tuple(others.values())).solve().quantity
        for label, market in ({"as assumed": self.holding.market} | others).items():
            problem = self.rerun.replace(market=market)
            # The order's own risk is shown everywhere on the fresh scenarios, so that it has one figure.
            losses, best = (
                self.losses if market is self.holding.market else Losses(problem),
                problem.solve().quantity,
            )
            orders = {"risk": self.quantity, "best_risk": best, "robust_risk": robust}
            risks = {key: losses.risk(losses.after(quantity), measure) for key, quantity in orders.items()}
            found.append({"assumption": label, "best_strike": self._main_put(best)} | risks)
        strikes = [x / self._unit for x in band(self.losses, self.measure, self.quantity)]
        data = {"band": strikes, "assumptions": found, "robust_strike": self._main_put(robust)}
        return Part([sections.doubts_section(type(measure).__name__, **data)], data)

    def _stress(self) -> Part:
        episodes = replay(self.losses, self.quantity, *self.holding.history) if self.holding.history else []
        return Part([sections.stress_section(episodes)], {"stress": episodes})

    def _greeks(self) -> Part:
        held = np.flatnonzero(self.quantity)
        places = held[padded_places(held.size, 16)]
        puts, horizon = self.quotes.take(places), self.holding.horizon
        found = hedge_greeks(self.holding.market, puts, self.quantity[places], horizon=horizon).as_dict()
        columns = {name: np.asarray(x)[: held.size] for name, x in found.items() if name != "status"}
        return Part(
            [sections.greeks_section(list(map(self._label, held.tolist())), columns)], {"greeks": columns}
        )

    def plots(self) -> list[Section]:
        """The payoff, the losses and the frontier."""
        from jaxrisk.report import plots

        measure, top = self.rerun.measure, 3 * max(self.cost, 0) or 0.02 * self.holding.value
        orders = [self.rerun.replace(budget=budget).solve().quantity for budget in top * _FRONTIER]
        *frontier, chosen = (
            (self.quotes.cost(held), self.losses.risk(self.losses.after(held), measure))
            for held in (*orders, self.quantity)
        )
        (cost, risk), given = zip(*frontier), {"losses": self.losses, "quantity": self.quantity}
        draws = {
            "Payoff": functools.partial(plots.draw_payoff, **given),
            "Losses, before and after": functools.partial(plots.draw_losses, measure=self.measure, **given),
            f"Cost against {type(measure).__name__}": lambda ax: plots.plot_frontier(
                ax, cost, risk, chosen=chosen
            ),
        }
        return [Section(title, draw=draw) for title, draw in draws.items()]
