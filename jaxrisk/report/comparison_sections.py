"""Alternatives, other assumptions, stress and Greeks, as the sentences and tables that people read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.analysis.alternatives import Alternative
from jaxrisk.analysis.stress import Episode
from jaxrisk.report.page import Section, amount, figure, percent


def alternatives_section(
    found: Sequence[Alternative], measure: str, even: float | None, *, short: bool
) -> Section:
    """Other ways to the same risk. At the drift `even`, selling and the puts cost the same."""
    table = [["", "strikes", "premium", "expected cost", "VaR", "ES", "worst case"]]
    for one in found:
        name = one.name + ("" if one.matches or one is found[0] else " *")
        strikes = "" if one.name == "the order" else " / ".join(map(figure, one.strikes))
        figures = map(amount, (one.premium, one.expected_cost, one.var, one.es, one.worst))
        table.append([f"sell {percent(one.quantity, 0)}" if one.name == "sell" else name, strikes, *figures])
    text = [
        "The expected cost is how far a hedge lowers the mean outcome, so it rests on the drift; tax, fees "
        "and the cost of selling are not counted. The worst case includes a fall to zero."
    ]
    text += ["With shares sold short, a rise beyond the scenarios would lose more."] * short
    if even is not None and not np.isnan(even):
        text.insert(
            0,
            f"For the same {measure}, selling and the order cost the same at a drift of {percent(even)} a "
            "year. "
            "If you expect more from the holding, the order costs less; if less, selling does.",
        )
    elif even is not None:
        cheaper = "selling" if found[2].expected_cost < found[1].expected_cost else "the order"
        text.insert(
            0,
            f"For the same {measure}, no plausible drift makes selling and the order cost the same: "
            f"{cheaper} costs less at all of them.",
        )
    if not all(one.matches for one in found[1:]):
        text.append("* Even at full cover, this does not reach the order's risk.")
    return Section("Was a put the best way?", text, table)


def doubts_section(measure: str, band: Any, assumptions: Any, robust_strike: Any) -> Section:
    """The strikes that do nearly as well, and the same money under other assumptions."""
    table, text = [["assumption", "best strike", "this order", "best order", "robust order"]], []
    for one in assumptions:
        risks = (amount(one[key]) for key in ("risk", "best_risk", "robust_risk"))
        table.append([one["assumption"], one["best_strike"], *risks])
    if not np.isnan(band[0]):
        strikes = f"strikes from {figure(band[0])} to {figure(band[1])}"
        text.append(f"For the same money, {strikes} give within 5% of the best strike's benefit.")
    robust, own = (amount(max(one[key] for one in assumptions)) for key in ("robust_risk", "risk"))
    text.append(
        f"The table shows {measure}, with option prices and the amount spent held fixed. The robust order, "
        f"mainly at {robust_strike}, has the lowest worst risk over these assumptions: {robust}, against "
        f"this order's {own}."
    )
    return Section("How sure is it?", text, table)


def stress_section(episodes: Sequence[Episode], *, hedged: bool = True) -> Section:
    """The history's worst windows, with the loss after an order too if there is one."""
    title = "Stress: the history's worst windows"
    if not episodes:
        return Section(title, ["There is no price history as long as the horizon to replay."])
    rows = [[str(start), str(end), percent(move), *map(amount, lost)] for start, end, move, *lost in episodes]
    header = ["from", "to", "move", "loss, unhedged", "loss, hedged"]
    header, rows = (header, rows) if hedged else ([*header[:3], "loss"], [row[:4] for row in rows])
    return Section(title, ["Each is replayed on today's position."], [header, *rows])


def greeks_section(labels: Sequence[str], greeks: Mapping[str, np.ndarray]) -> Section:
    """The Greeks of each option traded, in traders' units."""
    rows = [
        [label, percent(vol), *map(amount, (delta, gamma, vega / 100, theta / 365))]
        for label, vol, delta, gamma, vega, theta in zip(labels, *greeks.values())
    ]
    header = ["option", "implied vol", "delta, shares", "gamma", "vega, a point", "theta, a day"]
    return Section("The hedge's Greeks", table=[header, *rows])
