"""An account's risk, positions and Greeks, as the sentences and tables that people read."""

from collections.abc import Sequence

import numpy as np

from jaxrisk.analysis.account_risk import AccountRisk
from jaxrisk.analysis.positions import PositionRisk, benchmark_of
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.measures import Measure, usual_level
from jaxrisk.messages import amount, figure, in_days, percent
from jaxrisk.report.market import add_vols, market_data, measure_name, subject_of
from jaxrisk.report.orders import valuation_of
from jaxrisk.report.page import Page, Section
from jaxrisk.report.shocks import add_grid, add_margin, add_shocks, add_stress

_MOST_ROWS, _MOST_UNDERLYINGS = 60, 20


def risk_page(found: AccountRisk) -> Page:
    """The answer of `risk`."""
    model, level = found.model, float(usual_level(found.measure))
    lead = (
        f"Over {in_days(model.snapshot.horizon)}, the {measure_name(found.measure)} of {subject_of(model)} "
        f"is {amount(found.risk)}."
    )
    page = Page("Risk", lead, [], market_data(model, found.measure))
    page.assumptions = [*model.assumptions, *valuation_of(model)]
    risks = {"VaR": found.var, "ES": found.es}
    rows = [
        [f"{name} {100 * level:g}%", amount(x), percent(x / model.holding.size)] for name, x in risks.items()
    ]
    text = f"Risks are losses at the horizon, in today's money. The standard error is {amount(found.error)}."
    section = Section("Risk", [text], [["", "loss", f"of {model.holding.size_name}"], *rows])
    page.add(section, risk=found.risk, error=found.error, var=found.var, es=found.es)
    add_positions(page, model, found.positions, found.measure, ordered=False)
    _add_exposures(page, found)
    add_margin(page, found.margin)
    add_shocks(page, found.shocks)
    add_grid(page, found.grid, hedged=False)
    add_stress(page, found.stress, hedged=False)
    add_vols(page, model)
    return page


def _add_exposures(page: Page, found: AccountRisk) -> None:
    """The Greeks of each option, and then those of all that is held on each underlying."""
    text = [
        "Delta is the value of the underlying that would move alike, and gamma its change for a rise of 1%. "
        "Vega is for a point of vol, and theta for a day."
    ]
    table = [["", "implied vol", *found.greeks]]
    table += [[symbol, percent(vol), *map(amount, greeks)] for symbol, vol, *greeks in found.option_greeks]
    shown = sorted(found.exposures, key=lambda one: -abs(one.delta))[:_MOST_UNDERLYINGS]
    table += [[f"all on {name}", "", *map(amount, greeks)] for name, *greeks in shown]
    table.append(["the account", "", *map(amount, found.greeks.values())])
    if not found.model.snapshot.equities().all():
        text[0] += " The account's delta and gamma are those of its shares and their indices alone."
    if len(shown) < len(found.exposures):
        text[0] += f" The JSON has the other {len(found.exposures) - len(shown):,} underlyings."
    data = {"greeks": found.greeks | {"options": found.option_greeks}, "exposures": found.exposures}
    page.add(Section("Greeks, by option and by underlying", text, table) if shown else None, **data)
    rates = f"The bonds lose {amount(found.dv01)} for a rise of one basis point in all rates."
    page.add(Section("Rate risk", [rates]) if found.dv01 else None, dv01=found.dv01)


def add_positions(
    page: Page, model: MarketModel, rows: Sequence[PositionRisk], measure: Measure, *, ordered: bool
) -> None:
    """The positions with the largest parts in the risk, and the whole; if `ordered`, after the order too."""
    shown = set(sorted(rows, key=lambda row: (row.kind != "order", -abs(row.contribution)))[:_MOST_ROWS])
    table = [["", "quantity", "value", "vol", "beta", f"part in {type(measure).__name__}", "after"]]
    for row in (row for row in rows if row in shown):
        name = f"{row.symbol} (order)" if row.kind == "order" else row.symbol
        quantity, beta = ("", "-") if row.kind == "cash" else (figure(row.quantity), f"{row.beta:.2f}")
        table.append([name, quantity, amount(row.value), percent(row.vol), beta, *map(amount, row[-2:])])
    value = sum(row.value for row in rows if row.kind != "order")
    parts = np.sum([row[-2:] for row in rows], axis=0)
    table.append(["the account", "", amount(value), "", "", *map(amount, parts)])
    benchmark = benchmark_of(model)
    text = f"Betas are to {'what is held' if benchmark is None else model.snapshot.assets[benchmark]}."
    if {"put", "call", "option", "future", "order"} & {row.kind for row in rows}:
        text += " Options and futures are in contracts, with their asset's vol and beta."
    if len(rows) > _MOST_ROWS:
        text += f" The JSON has the other {len(rows) - _MOST_ROWS} positions."
    end = None if ordered else -1
    data = [dict(zip(PositionRisk._fields[:end], row)) for row in rows]
    page.add(Section("Positions", [text], [row[:end] for row in table]), positions=data)
