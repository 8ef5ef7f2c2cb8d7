"""Shocks, stress and margin, as the sentences and tables that people read."""

from collections.abc import Sequence

import numpy as np

from jaxrisk.analysis.shocks import Grid, ShockLoss
from jaxrisk.analysis.stress import CRISES, Episode
from jaxrisk.messages import amount, listed, percent
from jaxrisk.report.page import Page, Section

_MOST_NAMES = 4


def add_stress(page: Page, episodes: Sequence[Episode], *, hedged: bool = True) -> None:
    """The history's worst windows, with the loss after an order too if there is one."""
    columns = {
        "from": lambda one: str(one.start),
        "to": lambda one: str(one.end),
        "move": lambda one: percent(one.move),
        "loss, unhedged" if hedged else "loss": lambda one: amount(one.unhedged_loss),
    }
    columns |= {"loss, hedged": lambda one: amount(one.hedged_loss)} if hedged else {}
    text = ["Each is replayed on today's position."]
    if any(one.worst_day is not None for one in episodes):
        columns["at worst"] = lambda one: amount(one.worst_unhedged_loss)
        columns["at worst, hedged" if hedged else "on"] = lambda one: (
            amount(one.worst_hedged_loss) if hedged else str(one.worst_day)
        )
        text = [
            "Each is replayed day by day on today's position, and options settle as they expire. A loss is "
            "at the window's end, and at its worst point on the way."
        ]
    if any(one.crisis or one.estimated_days for one in episodes):
        columns[""] = lambda one: ", ".join(
            filter(None, [one.crisis, "estimated *" * bool(one.estimated_days)])
        )
    if any(one.estimated_days for one in episodes):
        text.append(
            "* On some of its days a holding has no history, and moves only as the others imply. The true "
            "loss may have been larger."
        )
    if named := [name for name in CRISES if any(one.crisis == name for one in episodes)]:
        text[0] += f" The crises that the history covers are named: {listed(named)}."
    table = [list(columns), *([cell(one) for cell in columns.values()] for one in episodes)]
    if not episodes:
        text = ["There is no price history as long as the horizon to replay on most of the holding."]
        table = []
    page.add(Section("Stress: the history's worst windows", text, table), stress=episodes)


def add_shocks(page: Page, shocks: Sequence[ShockLoss]) -> None:
    """The shocks that were asked for, each with the underlyings that it moves most."""
    table = [["shock", "loss", "of which"]]
    for one in shocks:
        largest = sorted(one.by_underlying.items(), key=lambda pair: -abs(pair[1]))[:_MOST_NAMES]
        table.append([one.shock, amount(one.loss), "; ".join(f"{name} {amount(x)}" for name, x in largest)])
    text = "Each happens at once, and what it does not name stays where it is. A gain is negative."
    page.add(Section("Shocks", [text], table) if shocks else None, shocks=shocks)


def add_grid(page: Page, grid: Grid, *, hedged: bool) -> None:
    """The loss by the move of the shares and of implied vols; if `hedged`, after the order too."""
    sides = {", before": grid.before, ", after": grid.after} if hedged else {"": grid.before}
    names = (
        ["loss"]
        if len(grid.vols) == 1
        else [f"vol {100 * vol:+g}" if vol else "same vol" for vol in grid.vols]
    )
    for side, losses in sides.items() if grid.before.any() or grid.after.any() else ():
        rows = [
            [f"{spot:+.0%}" if spot else "0%", *map(amount, row)] for spot, row in zip(grid.spots, losses)
        ]
        text = "All shares move alike, at once, and implied vols by so many points. A gain is negative."
        page.add(
            Section(f"Loss by spot and vol{side}", [text][side == ", before" :], [["spot", *names], *rows])
        )
    page.data["grid"] = {name: x for name, x in grid._asdict().items() if hedged or name != "after"}


def add_margin(page: Page, before: float, after: float | None = None) -> None:
    """The margin on sold options, if there is any."""
    text = f"The sold options need about {amount(before)}"
    if after is not None:
        text = f"Sold options need about {amount(before)} before the order, and {amount(after)} after it,"
    text += (
        " under Reg T, premium included. This is an estimate: a broker may ask for more, and futures and "
        "their options are not counted."
    )
    shown = np.any([before, after or 0])
    page.add(
        Section("Margin", [text]) if shown else None, margin=before if after is None else [before, after]
    )
