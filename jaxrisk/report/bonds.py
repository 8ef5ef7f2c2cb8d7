"""What a hedge of bonds adds to its page: swaptions, rate risk, past moves of the curve, and prices."""

from typing import Any

import numpy as np

from jaxrisk.analysis.bond_hedge import SwaptionOrder
from jaxrisk.analysis.solution import Solution
from jaxrisk.analysis.stress import Episode
from jaxrisk.estimation.estimate import BondPrice
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.rates import KEY_TERMS
from jaxrisk.hedging.optimal_put import PutHedge
from jaxrisk.messages import amount, counted, percent
from jaxrisk.report.market import is_book, measure_name, model_section
from jaxrisk.report.page import Page, Section


def add_bonds(page: Page, found: Solution) -> None:
    """Every section that is about bonds."""
    model = found.model
    if found.swaptions is not None:
        _add_swaptions(page, found, found.swaptions)
        _add_key_rates(page, found.swaptions, model.holding.value)
        _add_curve_stress(page, found.swaptions.stress, model.snapshot.rates)
    if is_book(model.snapshot):
        _add_book(page, model.bonds)
    else:
        _add_prices(page, model, found.order)
    page.add(model_section(model.market.model))


def _add_swaptions(page: Page, found: Solution, order: SwaptionOrder) -> None:
    table = [["expiry", "tenor", "strike rate", "notional", "price, bp", "cost"]]
    lines = list[Any](order.ticket)
    for line in lines:
        terms = line["expiry"], f"{line['tenor']}y", percent(line["strike"], 2)
        table.append([*terms, amount(line["notional"]), f"{1e4 * line['price']:.1f}", amount(line["cost"])])
    cost, risk = amount(order.cost), amount(order.risk)
    page.lead += (
        f" Nobody lists that put: {counted(len(lines), 'payer swaption')} for {cost} would leave {risk}."
    )
    text = (
        f"They cost {cost}, and leave {measure_name(found.problem.measure)} of {risk}, where the put leaves "
        f"{amount(found.order.risk)}. The tenors follow the bonds' exposure along the curve. Fixed legs pay "
        "yearly, ACT/365, and prices are the model's."
    )
    section = Section("Payer swaptions in place of the put", [text], table)
    page.add(section, swaptions=lines, swaption_cost=order.cost, swaption_risk=order.risk)


def _add_key_rates(page: Page, order: SwaptionOrder, value: float) -> None:
    dv01 = np.column_stack([order.unhedged_dv01, order.dv01])
    labelled = {f"{term:g}y": both for term, both in zip(KEY_TERMS, dv01) if both.any()} | {
        "all": dv01.sum(axis=0)
    }
    table = [["key rate", "DV01 before", "DV01 after", "duration before", "duration after"]]
    table += [
        [label, *map(amount, x), *(f"{one:.2f}" for one in 1e4 * x / value)] for label, x in labelled.items()
    ]
    text = (
        "DV01 is the loss today if zero rates rise by a basis point. The swaptions' share grows as rates "
        "near their strikes."
    )
    durations = zip(KEY_TERMS, 1e4 * dv01 / value)
    rows = [
        {"term": term, "unhedged_duration": before, "duration": after} for term, (before, after) in durations
    ]
    section = Section("Rate risk, with the swaptions", [text], table)
    page.add(section, unhedged_dv01=order.unhedged_dv01.sum(), dv01=order.dv01.sum(), key_rates=rows)


def _add_curve_stress(page: Page, episodes: list[Episode], past: Any) -> None:
    if not past.days.size:
        return
    table, rows = [["from", "to", "2y, bp", "10y, bp", "loss before", "loss after"]], []
    for start, end, _, before, after, *_ in episodes:
        first, last = past.zero_rates[np.searchsorted(past.days, [start, end])]
        two, ten = (last - first)[np.searchsorted(KEY_TERMS, [2, 10])]
        table.append(
            [str(start), str(end), f"{1e4 * two:+.0f}", f"{1e4 * ten:+.0f}", amount(before), amount(after)]
        )
        moves = {"start": start, "end": end, "two_years": two, "ten_years": ten}
        rows.append(moves | {"unhedged_loss": before, "loss": after})
    text = f"The worst moves from {past.days[0]} to {past.days[-1]}, applied to the curve at the horizon."
    page.add(
        Section("Past moves of the curve, with the swaptions", [text], table) if rows else None,
        curve_stress=rows,
    )


def _prices(bond: BondPrice) -> dict[str, float]:
    prices = {"dirty_price": bond.dirty_price, "clean_price": bond.clean_price}
    return prices | {"yield": bond.quoted_yield, "spread": bond.spread}


def _add_book(page: Page, bonds: tuple[BondPrice, ...]) -> None:
    table = [["bond", "face", "clean price", "yield", "spread, bp", "value"]]
    for one in bonds:
        prices = f"{one.clean_price:.3f}", percent(one.quoted_yield, 3), f"{1e4 * one.spread:+.1f}"
        table.append([one.symbol, amount(one.face), *prices, amount(one.value)])
    text = "The put's strike is dirty, per 100 of the whole face. Flows up to the horizon are no part of it."
    rows = [{"symbol": one.symbol, "face": one.face} | _prices(one) | {"value": one.value} for one in bonds]
    page.add(Section("The book", [text], table), bonds=rows)


def _add_prices(page: Page, model: MarketModel, put: PutHedge) -> None:
    """One bond's price today, its floor and the strike, each as dirty, clean and a yield."""
    (bond,), terms = model.bonds, model.snapshot.bonds[0].terms
    today, day = np.array([model.snapshot.as_of, model.snapshot.day]).tolist()
    table = [["", "date", "dirty", "clean", "yield"]]
    page.data |= {"clean_strike": np.nan, "strike_yield": np.nan} | _prices(bond)
    dirty = {"today": bond.dirty_price, "the floor, unhedged": put.unhedged_floor, "the strike": put.strike}
    for (name, price), when in zip(dirty.items(), (today, day, day)):
        if price > 0:
            clean, quoted = price - terms.accrued(when), terms.quoted_yield(price, when)
            table.append([name, str(when), f"{price:.3f}", f"{clean:.3f}", percent(quoted, 3)])
            page.data |= {"clean_strike": clean, "strike_yield": quoted} if name == "the strike" else {}
    text = [
        "Strikes elsewhere in this answer are dirty. Coupons paid up to the horizon are no part of the "
        "option."
    ]
    if bond.spread:
        text.append(f"Today's price is a spread of {1e4 * bond.spread:+.1f} bp over the curve.")
    page.add(Section("Prices per 100 of face", text, table))
