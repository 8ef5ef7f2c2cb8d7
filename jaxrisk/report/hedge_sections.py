"""A hedge's figures, as the sentences and tables that people read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.core.results import Status
from jaxrisk.files.errors import counted
from jaxrisk.report.page import Section, amount, figure, percent

NO_ORDER = Section("Order", ["None."])
WITHIN_LIMIT = "the risk is already within the limit"
_BY_DRIFT = "How the best strike moves with the drift"
_MOST_VOLS = 12
Ticket = Sequence[Mapping[str, Any]]


def order_sentence(ticket: Ticket, subject: str, names: list[str], value: float, max_risk: Any) -> str:
    """The recommendation, for a holding of this value in assets of these names."""
    if not ticket:
        reason = "no whole contract lowers the risk by more than it costs"
        return f"Buy no puts on {subject}: {reason if max_risk is None else WITHIN_LIMIT}."
    cost, groups = sum(line["cost"] for line in ticket), {}
    for line in ticket:
        verb = "buy" if line["contracts"] > 0 else "sell"
        groups.setdefault((verb, f"{'held ' * line['held']}{line['kind']} contract"), []).append(line)
    trades = [_trade(verb, noun, lines, names) for (verb, noun), lines in groups.items()]
    expiries = {str(line["expiry"]) for line in ticket if not line["held"]}
    when = f", expiring {min(expiries)}" if len(expiries) == 1 and not any(x["held"] for x in ticket) else ""
    money = f"for {amount(max(cost, 0))}" if cost > -0.005 else f"for a credit of {amount(-cost)}"
    share = percent(abs(cost) / value, 2)
    return f"To hedge {subject}, {', and '.join(trades)}{when}, {money} ({share} of its value)."


def _trade(verb: str, noun: str, lines: Ticket, names: list[str]) -> str:
    assets = list(dict.fromkeys(str(line["asset"]) for line in lines))
    ends = dict.fromkeys(figure(end(line["strike"] for line in lines)) for end in (min, max))
    on = (
        ""
        if names == assets[:1]
        else f" on {', '.join(assets[:-1]) + ' and ' if assets[1:] else ''}{assets[-1]}"
    )
    struck = f" struck at {' to '.join(ends)}" if len(assets) == 1 else ""
    return f"{verb} {counted(abs(sum(line['contracts'] for line in lines)), noun)}{on}{struck}"


def give_up_section(ticket: Ticket, worst: float, expected: float, chance: float) -> Section:
    """What a collar or a spread gives up for its lower price."""
    text = [f"The worst case, with a fall of every price to zero, is a loss of {amount(worst)}."]
    if np.isinf(worst):
        text = [
            "The worst case has no limit: the book is short of some asset, by its shares or by calls sold "
            "on a proxy, and that could rise without the rest."
        ]
    for kind, edge, words in (
        ("call", min, "Gains are given up above"),
        ("put", max, "The cover thins out below"),
    ):
        sold = [
            line for line in ticket if line["kind"] == kind and line["contracts"] < 0 and not line["held"]
        ]
        strikes = {
            name: edge(x["strike"] for x in sold if x["asset"] == name)
            for name in dict.fromkeys(x["asset"] for x in sold)
        }
        text += [f"{words} {' and '.join(f'{figure(x)} on {name}' for name, x in strikes.items())}."] * bool(
            sold
        )
    if chance:
        text.append(
            f"The calls are paid on with a chance of {percent(chance)}, and cost {amount(expected)} on "
            "average."
        )
    return Section("What is given up", [" ".join(text)])


def ticket_table(ticket: Ticket) -> list[list[str]]:
    """With the spread, the volume and the open interest, where the chain has them."""

    def price(value: float) -> str:
        return f"{value:,.2f}" if value >= 1 else figure(value)

    first, paid = ("buy", "ask") if all(line["contracts"] > 0 for line in ticket) else ("option", "price")
    counts = [key for key in ("volume", "open_interest") if any(not np.isnan(line[key]) for line in ticket)]
    table = [
        [
            first,
            "expiry",
            "strike",
            "contracts",
            paid,
            "cost",
            "spread",
            *(x.replace("_", " ") for x in counts),
        ]
    ]
    for line in ticket:
        size = figure(line["strike"]), f"{line['contracts']:,}"
        prices = price(line["price"]), amount(line["cost"]), price(round(line["ask"] - line["bid"], 8))
        table.append(
            [line["symbol"], str(line["expiry"]), *size, *prices, *(figure(line[key]) for key in counts)]
        )
    return table


def liquid_section(ticket: Ticket, order: Any) -> Section:
    """The best order within the open interest."""
    title = "The best liquid order"
    if not ticket:
        return Section(title, ["No order within the open interest does what is asked."])
    text = (
        f"It takes no more of any option than its open interest, and leaves a risk of {amount(order.risk)}."
    )
    return Section(title, [text], ticket_table(ticket))


def order_section(ticket: Ticket, order: Any, problem: Any, value: float, binding: list[str]) -> Section:
    """The contracts to trade, the limits that bind, and what is proven of them."""
    if not ticket:
        return NO_ORDER
    limits = " and by ".join(filter(None, [", by ".join(binding[:-1]), *binding[-1:]]))
    table, text = ticket_table(ticket), [f"It is held back by {limits}."] * bool(binding)
    if problem.other_markets:
        text.append("This order minimises the worst risk over the assumptions that --compare lists.")
    margin = f" by more than {amount(order.gap)}" if order.gap > 1e-8 * value else ""
    if order.local:
        text.append("VaR is not convex, so this is a local optimum, the best from several starts.")
    elif problem.fresh is not None:
        text.append(f"On the scenarios that chose it, no order is better{margin}.")
    elif margin:
        text.append(f"No order is better{margin}.")
    if problem.max_risk is not None and problem.fresh is not None and order.risk > problem.max_risk:
        text.append("It meets the limit on the scenarios that chose it, but not quite on fresh ones.")
    return Section("Order", text, table)


def put_section(hedge: Any, limited: bool, simulated: bool) -> Section:
    """One put at a model's price, found under a budget or a risk limit, or else by the papers' rule."""
    row, text = [amount(hedge.strike), amount(hedge.price), f"{hedge.ratio:.4g}", amount(hedge.cost)], []
    if not limited:
        text.append(
            "With no --budget, this is one put a unit, at the strike that buys the most protection for its "
            "price."
        )
    if hedge.strike_error > 0:
        kind = "standard" if simulated else "numerical"
        text.append(f"The strike's {kind} error is about {hedge.strike_error:.1g}.")
    return Section("Order", text, [["strike", "price", "puts a unit", "cost"], row])


def risk_section(risks: Mapping[str, Any], level: float, value: float, error: Any, expires: bool) -> Section:
    """VaR and ES before and after. `error` is None unless they are measured on fresh scenarios."""
    table = [["", "before", "after", "before, of value", "after, of value"]]
    for name in ("VaR", "ES"):
        both = risks[f"unhedged_{name.lower()}"], risks[name.lower()]
        table.append([f"{name} {100 * level:g}%", *map(amount, both), *(percent(x / value) for x in both)])
    text = "Risks are losses at the horizon, in today's money."
    if error is not None:
        text += " They are measured on fresh scenarios, which the optimiser did not see;"
        text += f" the standard error is {amount(error)}."
    if risks["worthless"] is not None:
        fate = "expires worthless" if expires else "is out of the money at the horizon"
        text += f" What is bought {fate} with a chance of {percent(risks['worthless'])}."
    return Section("Risk", [text], table)


def vols_section(rows: Sequence[Mapping[str, Any]]) -> Section:
    """Each asset's assumed, implied and historical vol. Of many assets, those with a chain come first."""
    shown = sorted(rows, key=lambda row: np.isnan(row["implied"]))[:_MOST_VOLS]
    table = [
        [row["asset"], *(percent(row[key]) for key in ("assumed", "implied", "historical"))] for row in shown
    ]
    text = [f"--json has the other {len(rows) - len(shown)}."] if len(shown) < len(rows) else []
    return Section("Volatility", text, [["", "assumed", "implied, at the money", "historical"], *table])


def puts_by_drift_section(hedges: Mapping[float, Any]) -> Section:
    """The best put at each of some drifts."""
    rows = [
        [percent(drift), amount(one.strike), figure(one.ratio), amount(one.cost), amount(one.risk)]
        for drift, one in hedges.items()
    ]
    return Section(_BY_DRIFT, table=[["drift", "strike", "puts a unit", "cost", "risk"], *rows])


def orders_by_drift_section(found: Sequence[Mapping[str, Any]]) -> Section:
    """The best order at each of some drifts."""
    table = [["drift", "contracts", "cost", "risk"]]
    for one in found:
        bought = ", ".join(f"{line['contracts']} at {figure(line['strike'])}" for line in one["orders"])
        table.append([percent(one["drift"]), bought or "none", amount(one["cost"]), amount(one["risk"])])
    return Section(_BY_DRIFT, table=table)


def smile_section(fit: Any, hedge: Any, kind: str) -> Section:
    """How well a smile fits, and the best put at its prices."""
    strike, share = figure(hedge.strike), percent(hedge.ratio, 0)
    best = f"At its prices, the best strike is {strike}, on {share} of the shares."
    text = (
        f"An arbitrage-free {kind} smile prices {fit.inside} of {fit.quotes} quotes inside their spread, "
        f"with vols off by {percent(fit.rms)} in root mean square. "
        f"{best if hedge.status == Status.OK else hedge.message}"
    )
    return Section("Under the smile", [text])


def contributions_section(
    names: list[str], worth: np.ndarray, vols: np.ndarray, parts: np.ndarray
) -> Section:
    """A basket's assets, and each one's part in its risk."""
    rows = [
        [name, percent(weight), percent(vol), amount(part), percent(part / parts.sum())]
        for name, weight, vol, part in zip(names, worth / worth.sum(), vols, parts)
    ]
    header = ["asset", "weight", "vol", "risk", "share of risk"]
    return Section("Each asset's part in the unhedged risk", table=[header, *rows])


def bond_prices_section(quoted: Mapping[str, Any]) -> Section:
    """Some of a bond's prices, each with its date, as dirty, clean and a yield."""
    rows = [
        [name, str(day), f"{dirty:.3f}", f"{clean:.3f}", percent(rate, 3)]
        for name, (day, dirty, clean, rate) in quoted.items()
    ]
    text = "Strikes elsewhere in this answer are dirty."
    text += " Coupons paid up to the horizon are no part of the option."
    return Section("Prices per 100 of face", [text], [["", "date", "dirty", "clean", "yield"], *rows])


def model_section(described: Mapping[str, Any]) -> Section:
    """A short-rate model's parameters."""
    rows = [
        [name.replace("_", " "), ", ".join(f"{x:.6g}" for x in np.atleast_1d(value))]
        for name, value in described["parameters"].items()
    ]
    return Section("The model", table=[["parameter", "value"], *rows])
