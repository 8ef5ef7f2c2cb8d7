"""An account's risk, positions and Greeks, as the sentences and tables that people read."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxrisk.report.page import Section, amount, figure, percent

_MOST_ROWS = 60


def standing_section(risks: Mapping[str, Any], size: float) -> Section:
    """VaR and ES, in money and as shares of the account's size."""
    rows = [
        [
            f"{name} {100 * risks['level']:g}%",
            amount(risks[name.lower()]),
            percent(risks[name.lower()] / size),
        ]
        for name in ("VaR", "ES")
    ]
    text = (
        f"Risks are losses at the horizon, in today's money. The standard error is {amount(risks['error'])}."
    )
    return Section("Risk", [text], [["", "loss", "of value"], *rows])


def positions_section(
    rows: Sequence[Mapping[str, Any]], measure: str, against: str, ordered: bool
) -> Section:
    """The positions with the largest parts in the risk, and the whole."""
    keys = ["contribution", "contribution_after"][: 1 + ordered]
    shown = sorted(rows, key=lambda row: (row["kind"] != "order", -abs(row["contribution"])))[:_MOST_ROWS]
    table = [["", "quantity", "value", "vol", "beta", f"part in {measure}", *["after"] * ordered]]
    for row in (row for row in rows if row in shown):
        cash, name = row["kind"] == "cash", row["symbol"] + " (order)" * (row["kind"] == "order")
        terms = "" if cash else figure(row["quantity"]), amount(row["value"]), percent(row["vol"])
        table.append(
            [name, *terms, "-" if cash else f"{row['beta']:.2f}", *(amount(row[key]) for key in keys)]
        )
    value = sum(row["value"] for row in rows if row["kind"] != "order")
    table.append(
        ["the account", "", amount(value), "", "", *(amount(sum(row[key] for row in rows)) for key in keys)]
    )
    text = f"Betas are to {against}. An option's quantity is in contracts; its vol and beta are its asset's."
    text += f" --json has the other {len(rows) - len(shown)} positions." * (len(shown) < len(rows))
    return Section("Positions", [text], table)


def greeks_section(options: Sequence[Mapping[str, Any]], total: Mapping[str, float]) -> Section:
    """In money, so that those of different assets add up."""
    table = [["", "implied vol", "delta", "gamma", "vega", "theta"]]
    table += [[one["symbol"], percent(one["vol"]), *(amount(one[key]) for key in total)] for one in options]
    table.append(["the account", "", *map(amount, total.values())])
    text = (
        "Delta is the value of the shares that would move alike, and gamma its change for a rise of 1%. "
        "Vega is for a point of vol, and theta for a day."
    )
    return Section("Greeks", [text], table)
