"""The best order of listed puts."""

from typing import Any

import numpy as np

from jaxrisk.core.results import Status
from jaxrisk.instruments.book import Book
from jaxrisk.orders.listed import Order
from jaxrisk.orders.problem import Problem
from jaxrisk.report import hedge_sections as sections
from jaxrisk.report.page import Part, amount, fields
from jaxrisk.workflow.holding import Holding, Solved
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.smile import under_the_smile


def pose(request: Request, holding: Holding, measure: Any, budget: Any, max_risk: Any) -> Problem:
    """Whole contracts, within the budget or the risk limit."""
    assert holding.offer is not None
    if request.has("robust") and not measure.is_concave() and np.size(holding.shares) > 1:
        raise ValueError("--robust needs --measure es on a portfolio, since VaR is not convex")
    others = tuple(holding.other_markets().values()) if request.has("robust") else ()
    terms = holding.offer.limits | {"budget": budget, "max_risk": max_risk, "horizon": holding.horizon}
    book, quotes = Book(holding.shares), holding.offer.quotes
    return Problem(holding.market, measure, book, quotes, **terms, other_markets=others, fresh=holding.fresh)


def solve(request: Request, holding: Holding, problem: Problem) -> Solved:
    """The order, and the same at other drifts and under the smile."""
    order, stated = problem.solve(), problem.replace(other_markets=())
    if order.status == Status.UNREACHABLE:
        budget = 10 * holding.value if problem.budget is None else problem.budget
        least = stated.replace(max_risk=None, budget=budget).solve()
        action = (
            f"No order gets the risk down to {amount(problem.max_risk)}. "
            f"The least is {amount(least.risk)}, at a cost of {amount(least.cost)}."
        )
        return Solved(order, None, order.quantity, [], action, Part([], fields(order) | {"orders": []}))
    if problem.max_risk is None and order.status == Status.OK and not order.quantity.any():
        _explain_no_contract(stated, holding.value)
    ticket = _ticket(holding, problem, order)
    data = {name: value for name, value in fields(order).items() if name != "quantity"}
    data |= {"quantity": order.quantity[order.quantity > 0], "orders": ticket, "budget": problem.budget}
    if (
        problem.other_markets and problem.fresh is None
    ):  # the order has its worst risk, not the stated market's
        before, after = (stated.risk(quantity).risk for quantity in (0 * order.quantity, order.quantity))
        data |= {"worst_risk": order.risk, "unhedged_risk": before, "risk": after}
    shown = [sections.order_section(ticket, order, problem, holding.value)]
    if holding.by_drift:
        assumed = None if problem.other_markets else holding.data["drift"]
        found = {
            drift: order if drift == assumed else stated.replace(market=market).solve()
            for drift, market in holding.by_drift.items()
        }
        data["by_drift"] = [
            {"drift": drift, "orders": _ticket(holding, problem, x), "cost": x.cost, "risk": x.risk}
            for drift, x in found.items()
        ]
        shown.append(sections.orders_by_drift_section(data["by_drift"]))
    if request.has("smile"):
        section, data["smile"] = under_the_smile(holding, problem)
        shown.append(section)
    action = sections.order_sentence(ticket, holding.subject, holding.names, holding.value, problem.max_risk)
    return Solved(order, stated, order.quantity, ticket, action, Part(shown, data))


def _ticket(holding: Any, problem: Any, order: Order) -> list[dict[str, Any]]:
    offer, quotes, lot = holding.offer, problem.quotes, problem.lot
    return [
        {
            "symbol": offer.symbol[i],
            "asset": holding.names[quotes.asset[i]],
            "kind": "put",
            "expiry": offer.expiry[i],
            "strike": quotes.strike[i],
            "contracts": round(order.quantity[i] / lot[i]),
            "lot": lot[i],
            "ask": quotes.ask[i],
            "price": quotes.ask[i],
            "cost": order.quantity[i] * (quotes.ask + problem.fees())[i],
        }
        for i in np.flatnonzero(order.quantity > 0)
    ]


def _explain_no_contract(problem: Any, value: float) -> None:
    """Raise if it is the budget, and not the prices, that leaves the order empty."""
    wanted = problem.replace(lot=None, fee=0.0, budget=value, fresh=None).solve().quantity > 0
    costs, budget = problem.quotes.ask * problem.lot + problem.fee, problem.budget
    if wanted.any() and budget < costs[wanted].min():
        cheapest = "the cheapest contract"
        if budget >= costs.min():
            cheapest = "the contracts within it add more cost than they remove risk; the next"
        raise ValueError(
            f"a budget of {amount(budget)} is too small for one contract: {cheapest} costs "
            f"{amount(costs[costs > budget].min())}. Raise --budget"
        )
