"""Orders of listed options, as the sentences and tables that people read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.analysis.solution import Binding, Solution
from jaxrisk.core.results import Status
from jaxrisk.estimation.holding import FUTURE
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.files.chain import Chain
from jaxrisk.messages import amount, arg, counted, figure, listed, percent
from jaxrisk.portfolio.revalue import vol_response
from jaxrisk.report.page import Page, Section, fields
from jaxrisk.report.shocks import add_margin

WITHIN_LIMIT = "the risk is already within the limit"
NOT_WORTH_IT = "lowers the risk by more than it costs"
BY_DRIFT = "How the best strike moves with the drift"
Ticket = Sequence[Mapping[str, Any]]


def order_sentence(ticket: Ticket, subject: str, names: Sequence[str], max_risk: Any) -> str:
    """The recommendation, for a holding in assets of these names."""
    if not ticket:
        return (
            f"Buy no puts on {subject}: "
            f"{f'no whole contract {NOT_WORTH_IT}' if max_risk is None else WITHIN_LIMIT}."
        )
    groups: dict[tuple[str, str], list[Any]] = {}
    for line in ticket:
        verb = "sell" if line["contracts"] < 0 else "buy back" if line["held"] else "buy"
        noun = f"{'sold' if line['contracts'] > 0 else 'held'} " * line["held"] + f"{line['kind']} contract"
        groups.setdefault(
            (verb, f"{line['symbol']} future" if line["kind"] == "future" else noun), []
        ).append(line)
    trades = ", and ".join(_trade(verb, noun, lines, names) for (verb, noun), lines in groups.items())
    expiries = {None if line["held"] else line["expiry"] for line in ticket}
    when = f", expiring {expiries.pop()}" if len(expiries) == 1 and None not in expiries else ""
    return f"To hedge {subject}, {trades}{when}."


def _trade(verb: str, noun: str, lines: Ticket, names: Sequence[str]) -> str:
    *others, last = dict.fromkeys(line["asset"] for line in lines)
    words = f"{verb} {counted(abs(sum(line['contracts'] for line in lines)), noun)}"
    if lines[0]["kind"] == "future":
        return f"{words} at {figure(lines[0]['price'])}"
    if others:
        return f"{words} on {', '.join(others)} and {last}"
    ends = dict.fromkeys(figure(end(line["strike"] for line in lines)) for end in (min, max))
    return f"{words}{f' on {last}' if names[1:] else ''} struck at {' to '.join(ends)}"


def ticket_table(ticket: Ticket) -> list[list[str]]:
    """The lines with their spread, and with their volume and open interest where the chain has them."""

    def price(value: float) -> str:
        return f"{value:,.2f}" if value >= 1 else figure(value)

    first, paid = ("buy", "ask") if all(line["contracts"] > 0 for line in ticket) else ("option", "price")
    first = "contract" if any(line["kind"] == "future" for line in ticket) else first
    counts = [key for key in ("volume", "open_interest") if any(line[key] is not None for line in ticket)]
    header = [first, "expiry", "strike", "contracts", paid, "cost", "limit", "spread"]
    table = [header + [key.replace("_", " ") for key in counts]]
    for line in ticket:
        terms = (
            line["symbol"],
            line["expiry"] or "-",
            figure(line["strike"] or np.nan),
            f"{line['contracts']:,}",
        )
        prices = price(line["price"]), amount(line["cost"]), price(line["limit"])
        prices += (price(round(line["ask"] - line["bid"], 8)),)
        table.append([*terms, *prices, *("-" if line[key] is None else figure(line[key]) for key in counts)])
    return table


def add_order(page: Page, found: Solution) -> None:
    """The contracts to trade, the limits that bind, what is proven of them, and the orders beside them."""
    order, problem, binding = found.order, found.problem, list(map(_limit_in_words, found.binding))
    page.add(_order_section(found, binding) if order.ticket else Section("Order", ["None."]))
    page.data |= fields(order) | {"quantity": order.quantity[order.quantity != 0], "orders": order.ticket}
    page.data |= {"budget": problem.budget, "binding": binding}
    if problem.other_markets and problem.fresh is None:
        page.data["worst_risk"] = order.risk


def _limit_in_words(limit: Binding) -> str:
    return {
        "budget": "the budget",
        "shares": f"one option a share of {limit.asset}",
        "cap": f"the {arg('cap')} on {limit.asset}",
        "cover": f"the cover for sales on {limit.asset}",
        "limit": f"the {arg('limit')} on one contract",
    }[limit.kind]


def _order_section(found: Solution, binding: list[str]) -> Section:
    order, problem, text = found.order, found.problem, []
    if binding:
        text.append(
            f"It is held back by {' and by '.join(filter(None, [', by '.join(binding[:-1]), binding[-1]]))}."
        )
    if problem.other_markets:
        text.append(f"This order minimises the worst risk over the assumptions that {arg('compare')} lists.")
    margin = f" by more than {amount(order.gap)}" if order.gap > 1e-8 * found.model.holding.size else ""
    if problem.structure == "spread" and all(line["contracts"] > 0 for line in order.ticket):
        text.append("No put is sold, since none pays enough for the cover that it would give up.")
    if problem.desk is not None and problem.desk.tidy and margin:
        is_cost = problem.max_risk is not None or problem.desk.floor is not None
        whole, what = (order.cost, "cost") if is_cost else (order.unhedged_risk - order.risk, "cut in risk")
        share = f", or {percent(order.gap / whole)} of the {what}" if whole > order.gap else ""
        text.append(
            f"Few legs, round sizes and liquid strikes cost at most {amount(order.gap)}{share}. "
            f"{arg('exact')} gives the order without them."
        )
    elif order.local:
        text.append("VaR is not convex, so this is a local optimum, the best from several starts.")
    elif problem.fresh is not None:
        text.append(f"On the scenarios that chose it, no order is better{margin}.")
    elif margin:
        text.append(f"No order is better{margin}.")
    if any(line["limit"] != line["price"] for line in order.ticket):
        text.append("The limits are near the mid. The cost is that of crossing the spread.")
    if problem.max_risk is not None and problem.fresh is not None and order.risk > problem.max_risk:
        text.append("It meets the limit on the scenarios that chose it, but not quite on fresh ones.")
    return Section("Order", text, ticket_table(order.ticket))


def add_other_orders(page: Page, found: Solution) -> None:
    """The liquid order, the orders at other drifts, and the put under the smile."""

    def figures(order: Any) -> dict[str, Any]:
        return {"orders": order.ticket, "cost": order.cost, "risk": order.risk}

    if (liquid := found.liquid) is not None:
        text = "No order within the open interest does what is asked."
        if liquid.ticket:
            text = (
                "It takes no more of any option than its open interest, and leaves a risk of "
                f"{amount(liquid.risk)}."
            )
        table = ticket_table(liquid.ticket) if liquid.ticket else ()
        page.add(Section("The best liquid order", [text], table), liquid=figures(liquid))
    if (given := found.given_up) is not None:
        upside = {"expected": given.expected, "chance": given.probability}
        page.add(worst_case=given.worst_case, upside_given_up=upside)
    if found.margin is not None:
        add_margin(page, *found.margin)
    if found.by_drift:
        table = [["drift", "contracts", "cost", "risk"]]
        for drift, order in found.by_drift.items():
            bought = ", ".join(f"{line['contracts']} at {figure(line['strike'])}" for line in order.ticket)
            table.append([percent(drift), bought or "none", amount(order.cost), amount(order.risk)])
        rows = [{"drift": drift} | figures(order) for drift, order in found.by_drift.items()]
        page.add(Section(BY_DRIFT, table=table), by_drift=rows)
    if found.smile is not None:
        fit, put = found.smile
        best = (
            f"At its prices, the best strike is {figure(put.strike)}, on {percent(put.ratio, 0)} of the "
            "shares."
        )
        text = (
            f"An arbitrage-free {'mixture' if found.model.smile else 'SVI'} smile prices {fit.inside} of "
            f"{fit.quotes} quotes inside their spread, with vols off by {percent(fit.rms)} in root mean "
            f"square. {best if put.status == Status.OK else put.message}"
        )
        data = {"quotes": fit.quotes, "inside": fit.inside, "rms": fit.rms}
        page.add(Section("Under the smile", [text]), smile=data | {"strike": put.strike, "ratio": put.ratio})


def valuation_of(model: MarketModel, offered: Sequence[Chain] = (), sells: bool = False) -> list[str]:
    """How the options that are held or on offer are traded, and valued at the horizon, in sentences."""
    held, day, text = model.holding.options, model.snapshot.day, []
    if any(one.source == FUTURE for one in offered):
        text.append(
            "A future is traded at the price given, which is taken as fair, and is rolled at no cost."
        )
        offered = [one for one in offered if one.source != FUTURE]
    if early := [str(one.symbol[0]) for one in held if one.expiry[0] < day]:
        text.append(
            f"{listed(early, 3)} {'expires' if len(early) == 1 else 'expire'} before the horizon. In each "
            "scenario, such an option settles at its own day's price and is not replaced; the cash "
            "earns interest."
        )
    if any(np.any(one.expiry > day) for one in (*held, *offered)):
        text.append(
            f"{'An option' if held else 'A put'} that outlives the horizon is valued there by Black-Scholes, "
            "at the implied vol of today's mid quote for its strike, with early exercise if it is American."
        )
        if (response := vol_response(model.market)) is not None and np.any(response):
            points = -100 * np.max(response) * np.log(0.9) * 12**0.5
            text[-1] += (
                f" That vol rises as the price falls: with a month left, by {points:.1f} points for a fall "
                "of 10%."
            )
    if sells or (offered and (held or any(one.call.any() for one in offered))):
        text.append("Options are bought at the ask, and sold at the bid.")
    elif offered:
        text.append("Puts are bought at the ask.")
    return text
