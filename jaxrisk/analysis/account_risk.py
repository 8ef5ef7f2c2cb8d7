"""An account as it stands: its risk, each position's part in that, its exposures, shocks and stress test."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.margin import margin_of
from jaxrisk.analysis.positions import PositionRisk, split_risk
from jaxrisk.analysis.shocks import Grid, Shock, ShockLoss, shock_grid, shock_losses
from jaxrisk.analysis.stress import Episode, stress_of
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.instruments.quotes import Puts
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.orders.problem import Problem
from jaxrisk.portfolio.concrete import solved
from jaxrisk.portfolio.greeks import hedge_greeks


class OptionGreeks(NamedTuple):
    """One option position's Greeks in money: for a rise of 1%, a point of vol, and a day."""

    symbol: str
    vol: float
    delta: float
    gamma: float
    vega: float
    theta: float


class Exposure(NamedTuple):
    """The Greeks of all that is held on one underlying, as in `OptionGreeks`."""

    underlying: str
    delta: float
    gamma: float
    vega: float
    theta: float


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AccountRisk:
    """`RiskResult` describes these fields, and adds the notes and the ways to show them."""

    model: MarketModel
    measure: Measure
    risk: float
    error: float
    var: float
    es: float
    positions: list[PositionRisk]
    greeks: dict[str, float]
    option_greeks: list[OptionGreeks]
    exposures: list[Exposure]
    dv01: float
    margin: float
    shocks: list[ShockLoss]
    grid: Grid
    stress: list[Episode]


def measure_account(model: MarketModel, measure: Measure, shocks: Sequence[Shock] = ()) -> AccountRisk:
    """Measure it on the scenarios that `hedge` reports on, so that the two agree."""
    book, nothing = model.holding.book, np.zeros(1)
    problem = Problem(model, measure, book, Puts(1.0, 0.0), horizon=model.snapshot.horizon)  # never traded
    options, losses, snapshot = _option_greeks(model), Losses.measured(problem, ruin=False), model.snapshot
    chosen = problem.risk(nothing)
    var, es = (
        float(chosen.risk) if type(measure) is kind else losses.reported(nothing, kind(usual_level(measure)))
        for kind in (VaR, ES)
    )
    by_asset = np.zeros((snapshot.spot.size, 4))
    by_asset[:, 0] = snapshot.spot * book.shares * ~snapshot.are("zero")
    if book.options is not None:
        np.add.at(by_asset, book.options.asset, [one[2:] for one in options])
    totals = np.append(snapshot.equities() @ by_asset[:, :2], by_asset[:, 2:].sum(axis=0))
    flows = [line.flows for line in model.holding.lines if line.flows is not None]
    return AccountRisk(
        model=model,
        measure=measure,
        risk=float(chosen.risk),
        error=float(chosen.error),
        var=var,
        es=es,
        positions=split_risk(model, problem, nothing, losses),
        greeks=dict(zip(Exposure._fields[1:], totals.tolist())),
        option_greeks=options,
        exposures=[Exposure(name, *row) for name, row in zip(snapshot.assets, by_asset.tolist()) if any(row)],
        dv01=1e-4 * sum(float(years @ values) for years, values in flows),
        margin=margin_of(model, book),
        shocks=shock_losses(model, losses, shocks),
        grid=shock_grid(model, losses, nothing),
        stress=stress_of(model, losses, nothing),
    )


def _option_greeks(model: MarketModel) -> list[OptionGreeks]:
    if (book := model.holding.book).options is None:
        return []
    options = solved(model.market, book.options, model.snapshot.horizon)
    found = hedge_greeks(model.market, options, book.held, horizon=model.snapshot.horizon).as_dict()
    vol, delta, gamma, vega, theta = (np.asarray(found[name]) for name in OptionGreeks._fields[1:])
    spot = model.snapshot.spot[book.options.asset]
    rows = np.column_stack([vol, delta * spot, gamma * spot**2 / 100, vega / 100, theta / 365]).tolist()
    return [OptionGreeks(str(option.symbol[0]), *row) for option, row in zip(model.holding.options, rows)]
