"""What is asked next about a hedge: alternatives, other assumptions, stress and Greeks."""

import functools
from typing import Any

import numpy as np

from jaxrisk.cli.case import Case, Hedged
from jaxrisk.cli.priced_hedge import strip
from jaxrisk.hedging.greeks import hedge_greeks
from jaxrisk.measures import ES
from jaxrisk.orders.listed import Order, listed_puts
from jaxrisk.report.page import Section, amount, figure, percent
from jaxrisk.studies.alternatives import band, compare
from jaxrisk.studies.outcomes import Outcomes
from jaxrisk.studies.stress import replay

Part = tuple[Section, dict[str, Any]]


class Decision:
    """A hedge among all the puts that it was chosen from. Reruns allow fractions of a contract."""

    def __init__(self, case: Case, hedged: Hedged, measure: Any, name: str) -> None:
        self.case, self.measure, self.name = case, measure, name
        self.puts, self.quantity, self.terms = hedged.puts, hedged.quantity, {}
        if case.listing is None:
            self.puts, self.call_bids = strip(case, float(hedged.puts.strike[0]))
            self.quantity = np.pad(hedged.quantity, (0, len(self.puts) - 1))
        else:
            terms, self.call_bids = case.listing.terms, case.listing.call_bids
            self.terms = {"cap": terms["cap"], "limit": terms["limit"], "fee": terms["fee"] / terms["lot"]}
        self.outcomes = self._outcomes(case.market if case.fresh is None else case.fresh)
        self.cost = float(self.quantity @ self.puts.ask)
        # Rerunning VaR's local search a dozen times would take minutes, and prove nothing.
        self.rerun = measure if measure.is_concave() or np.size(case.shares) == 1 else ES(measure.level)

    def _outcomes(self, market: Any) -> Outcomes:
        return Outcomes.of(market, self.measure, self.puts, self.case.shares, self.case.horizon)

    def _best(self, market: Any, budget: float) -> Order:
        return listed_puts(
            market,
            self.rerun,
            self.puts,
            shares=self.case.shares,
            horizon=self.case.horizon,
            budget=budget,
            **self.terms,
        )

    def _label(self, index: int) -> str:
        asset = self.case.names[self.outcomes.assets[index]] + " " if len(self.case.names) > 1 else ""
        later = (
            f" of {self.case.listing.expiry[index]}"
            if self.case.listing and self.puts.expiry is not None
            else ""
        )
        return asset + figure(self.puts.strike[index]) + later

    def _main(self, order: Order) -> str:
        return self._label(self.outcomes.main_put(order.quantity)) if order.quantity.any() else "none"

    def alternatives(self) -> Part:
        """Other ways to the same risk."""
        found = compare(
            self.outcomes,
            self.measure,
            self.quantity,
            self.call_bids,
            getattr(self.case.market, "spot", None),
        )
        rows = [
            [
                f"sell {percent(one.quantity, 0)}"
                if one.name == "sell"
                else one.name + ("" if one.matches or one is found[0] else " *"),
                " / ".join(map(figure, one.strikes)) if one.name != "the order" else "",
                *map(amount, (one.premium, one.expected_cost, one.var, one.es, one.worst)),
            ]
            for one in found
        ]
        order, sell = found[1:3] if len(found) > 2 else (found[0], found[0])
        if abs(sell.expected_cost - order.expected_cost) <= 1e-6 * self.case.value:
            verdict = "Selling part of the position costs the same as the puts, on average"
        else:
            cheaper = (
                "Selling is cheaper"
                if sell.expected_cost < order.expected_cost
                else "The puts are cheaper than selling"
            )
            verdict = (
                f"{cheaper}: for the same {self.name}, selling {percent(sell.quantity, 0)} costs "
                f"{amount(sell.expected_cost)} on average, and the puts {amount(order.expected_cost)}"
            )
        text = [
            (
                f"{verdict}, before any tax, fees or cost of selling. The expected cost is how far a hedge "
                "lowers the mean outcome, so it rests on the drift. The worst case includes a fall to zero."
            )
        ]
        if not all(one.matches for one in found[1:]):
            text.append("* Even at full cover, this does not reach the order's risk.")
        header = ["", "strikes", "premium", "expected cost", "VaR", "ES", "worst case"]
        return Section("Was a put the best way?", text, [header, *rows]), {"alternatives": found}

    def doubts(self) -> Part:
        """The same money under other assumptions, at today's option prices."""
        markets = {"as assumed": self.case.market} | self.case.others()
        robust, found = self._best(list(markets.values()), self.cost), []
        for label, market in markets.items():
            outcomes, best = self._outcomes(market), self._best(market, self.cost)
            risks = [
                outcomes.risk(outcomes.losses(held), self.rerun)
                for held in (self.quantity, best.quantity, robust.quantity)
            ]
            found.append(
                dict(
                    zip(
                        ("assumption", "best_strike", "risk", "best_risk", "robust_risk"),
                        (label, self._main(best), *risks),
                    )
                )
            )
        low, high = band(self.outcomes, self.measure, self.quantity)
        rows = [
            [
                one["assumption"],
                one["best_strike"],
                *(amount(one[key]) for key in ("risk", "best_risk", "robust_risk")),
            ]
            for one in found
        ]
        text = (
            []
            if np.isnan(low)
            else [
                (
                    f"For the same money, strikes from {figure(low)} to {figure(high)} give within 5% of "
                    "the best strike's benefit."
                )
            ]
        )
        text.append(
            f"The table shows {type(self.rerun).__name__}, with option prices and the amount spent held "
            f"fixed. The robust order, mainly at {self._main(robust)}, "
            "has the lowest worst risk over these assumptions: "
            f"{amount(max(one['robust_risk'] for one in found))}, against this order's "
            f"{amount(max(one['risk'] for one in found))}."
        )
        table = [["assumption", "best strike", "this order", "best order", "robust order"], *rows]
        return Section("How sure is it?", text, table), {
            "band": [low, high],
            "assumptions": found,
            "robust_strike": self._main(robust),
        }

    def stress(self) -> Part:
        """The history's worst windows."""
        title = "Stress: the history's worst windows"
        episodes = (
            replay(self.outcomes, self.case.market, self.quantity, *self.case.history, self.case.horizon)
            if self.case.history
            else []
        )
        if not episodes:
            return Section(title, ["There is no price history as long as the horizon to replay."]), {
                "stress": []
            }
        rows = [
            [
                str(one.start),
                str(one.end),
                percent(one.move),
                amount(one.unhedged_loss),
                amount(one.hedged_loss),
            ]
            for one in episodes
        ]
        return Section(
            title,
            ["Each is replayed on today's position."],
            [["from", "to", "move", "loss, unhedged", "loss, hedged"], *rows],
        ), {"stress": episodes}

    def greeks(self) -> Part:
        """Of each put held."""
        held = np.flatnonzero(self.quantity)
        found = hedge_greeks(
            self.case.market, self.puts.take(held), self.quantity[held], horizon=self.case.horizon
        )
        columns = {
            name: np.asarray(getattr(found, name)) for name in ("vol", "delta", "gamma", "vega", "theta")
        }
        rows = [
            [self._label(index), percent(vol), *map(amount, (delta, gamma, vega / 100, theta / 365))]
            for index, vol, delta, gamma, vega, theta in zip(held, *columns.values())
        ]
        header = ["put", "implied vol", "delta, shares", "gamma", "vega, a point", "theta, a day"]
        return Section("The hedge's Greeks", table=[header, *rows]), {"greeks": columns}

    def plots(self) -> list[Section]:
        """The payoff, the losses and the frontier."""
        from jaxrisk.report import plots

        top = 3 * self.cost or 0.02 * self.case.value
        orders = [
            self._best(self.case.market, budget).quantity
            for budget in top * np.array([0, 0.04, 0.1, 0.2, 1 / 3, 0.45, 0.6, 0.8, 1])
        ]
        costs, risks = zip(
            *(
                (held @ self.puts.ask, self.outcomes.risk(self.outcomes.losses(held), self.rerun))
                for held in [*orders, self.quantity]
            )
        )
        return [
            Section(
                "Payoff",
                draw=functools.partial(plots.draw_payoff, outcomes=self.outcomes, quantity=self.quantity),
            ),
            Section(
                "Losses, before and after",
                draw=functools.partial(
                    plots.draw_losses, outcomes=self.outcomes, measure=self.measure, quantity=self.quantity
                ),
            ),
            Section(
                f"Cost against {type(self.rerun).__name__}",
                draw=functools.partial(
                    plots.plot_frontier, cost=costs[:-1], risk=risks[:-1], chosen=(costs[-1], risks[-1])
                ),
            ),
        ]


def decision(
    case: Case, hedged: Hedged, measure: Any, name: str, *, plots: bool
) -> tuple[list[Section], dict[str, Any]]:
    """The sections, and the same for JSON. With no order, there is only stress to show."""
    study = Decision(case, hedged, measure, name)
    parts = (
        [study.alternatives(), study.doubts(), study.stress(), study.greeks()]
        if hedged.quantity.any()
        else [study.stress()]
    )
    return [*(study.plots() if plots else []), *(section for section, _ in parts)], {
        key: value for _, data in parts for key, value in data.items()
    }
