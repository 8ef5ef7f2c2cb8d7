"""`risk`: an account as it stands. Also its positions before and after an order, for `hedge`."""

from typing import Any

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.positions import risk_parts
from jaxrisk.analysis.stress import replay
from jaxrisk.instruments.quotes import Puts
from jaxrisk.measures import ES, VaR
from jaxrisk.orders.problem import Problem
from jaxrisk.portfolio.greeks import hedge_greeks
from jaxrisk.portfolio.legs import price_slopes
from jaxrisk.report import account_sections as sections
from jaxrisk.report.comparison_sections import stress_section
from jaxrisk.report.page import Page, Part, amount
from jaxrisk.workflow.answer import Answer, as_a_call, request_from
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.listed import account_holding
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.scenarios import scenario_vols

_KEYWORDS = (
    "holdings history chain lookback spot vol drift rate curve rates dividend horizon expiry level measure "
    "model view vol_premium scenarios seed proxy currency fx lot"
)


def risk(**flags: Any) -> Answer:
    """Measure an account as it stands: `jaxrisk risk`, as a call.

    Args:
        **flags: `holdings` and `history`, and any of the keywords with which `hedge` describes a portfolio
            and its market. A `chain` is optional: it marks the options held, and informs the law.

    Returns:
        An answer with VaR, ES, Greeks and stress, whose `to_pandas()` has each position's part in the risk.

    Example:
        >>> found = jr.risk(holdings="examples/holdings.csv", history="examples/prices.csv", scenarios=5000)
        >>> found.to_pandas().symbol.tolist()
        ['ACME', 'BOLT', 'CORE']
    """
    request = request_from("risk", flags, _KEYWORDS)
    with as_a_call(request):
        page = risk_page(request)
    return Answer("risk", request, page, page.data["positions"])


def risk_page(request: Request) -> Page:
    """`risk`, as a page."""
    if not request.has("holdings"):
        raise ValueError("give the --holdings to measure, with their --history")
    (measure, name), holding, nothing = request.measure(), account_holding(request), np.zeros(1)
    request.use("measure", name, shown=str)
    # The scenarios are those on which `hedge` reports, so that the two agree. The one put is never traded.
    problem = Problem(holding.fresh, measure, holding.held(), Puts(1.0, 0.0), horizon=holding.horizon)
    found = {
        kind.__name__.lower(): problem.replace(measure=kind(measure.level)).risk(nothing)
        for kind in (VaR, ES)
    }
    chosen, losses = found[type(measure).__name__.lower()], Losses(problem)
    data = holding.data | {"horizon": holding.horizon, "measure": type(measure).__name__.lower()}
    data |= {"level": request.level(), "risk": chosen.risk, "error": chosen.error}
    data |= {key: one.risk for key, one in found.items()}
    episodes = replay(losses, nothing, *holding.history) if holding.history else []
    parts = [
        Part([sections.standing_section(data, holding.value)], {}),
        positions_part(holding, losses, measure, nothing, ordered=False),
        _greeks(holding),
        Part([stress_section(episodes, hedged=False)], {"stress": episodes}),
        holding.vols,
    ]
    lead = (
        f"Over {request.inputs['horizon'].shown}, the {name} of {holding.subject} is {amount(chosen.risk)}."
    )
    shown = [
        *(section for part in parts for section in part.sections),
        request.inputs_section(*holding.assumptions),
    ]
    data |= {key: value for part in parts for key, value in part.data.items()}
    return Page("Risk", lead, shown, data | request.inputs_data())


def positions_part(
    holding: Holding, losses: Losses, measure: Any, quantity: np.ndarray, *, ordered: bool
) -> Part:
    """Each position's value, vol, beta and part in the risk; if `ordered`, after the order too."""
    shares, spot = np.asarray(losses.book.shares), losses.spots()
    before = risk_parts(losses, measure, 0 * quantity)
    after = risk_parts(losses, measure, quantity) if quantity.any() else before
    vols, index = scenario_vols(holding.market), holding.proxies[0] if holding.proxies else None
    if index is None:
        gross = losses.prices @ np.abs(shares) / max(spot @ np.abs(shares), 1e-300)
        centred = losses.chances * (gross - losses.chances @ gross)
        betas = centred @ losses.prices / max(centred @ gross, 1e-300) / spot
    else:
        betas = price_slopes(losses.prices, losses.chances, index) * spot[index] / spot

    def row(
        symbol: str, kind: str, amount: float, value: float, asset: int | None, *parts: float
    ) -> dict[str, Any]:
        moves = (np.nan, np.nan) if asset is None else (vols[asset], betas[asset])
        keys = "symbol", "kind", "quantity", "value", "vol", "beta", "contribution", "contribution_after"
        return dict(zip(keys[: 7 + ordered], (symbol, kind, *map(float, (amount, value, *moves, *parts)))))

    rows = [
        row(holding.names[i], "stock", shares[i], shares[i] * spot[i], i, before.shares[i], after.shares[i])
        for i in map(int, np.flatnonzero(shares))
    ]
    for one, *parts in zip(holding.options, before.held, after.held):
        value = one.contracts * one.lot * (one.bid + one.ask) / 2
        rows.append(row(one.symbol, "call" if one.call else "put", one.contracts, value, one.asset, *parts))
    if cash := float(losses.book.cash):
        rows.append(row("cash and bills", "cash", cash, cash, None, 0, 0))
    for i, part in zip(np.flatnonzero(quantity), after.traded):
        offer: Any = holding.offer
        terms = quantity[i] / offer.limits["lot"][i], quantity[i] * offer.quotes.mid[i], losses.assets[i]
        rows.append(row(offer.symbol[i], "order", *terms, 0, part))
    against = "the shares held" if index is None else holding.names[index]
    name = type(measure).__name__
    return Part([sections.positions_section(rows, name, against, ordered)], {"positions": rows})


def _greeks(holding: Holding) -> Part:
    """Each option's, and the whole book's in money."""
    book, spot = holding.held(), holding.market.spot_prices()
    total, rows = {"delta": float(spot @ book.shares), "gamma": 0.0, "vega": 0.0, "theta": 0.0}, []
    if book.options is not None:
        found = hedge_greeks(holding.market, book.options, book.held, horizon=holding.horizon)
        prices = spot[book.options.asset]
        columns = {"vol": found.vol, "delta": found.delta * prices, "gamma": found.gamma * prices**2 / 100}
        columns |= {"vega": found.vega / 100, "theta": found.theta / 365}
        rows = [
            {"symbol": one.symbol} | {key: float(x[i]) for key, x in columns.items()}
            for i, one in enumerate(holding.options)
        ]
        total = {key: value + sum(row[key] for row in rows) for key, value in total.items()}
    return Part([sections.greeks_section(rows, total)], {"greeks": total | {"options": rows}})
