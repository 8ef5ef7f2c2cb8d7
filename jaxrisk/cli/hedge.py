"""`jaxrisk hedge`: from any of its inputs to a recommendation."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxrisk.cli.case import Case, Hedged
from jaxrisk.cli.flags import Hedge
from jaxrisk.cli.typed import Typed
from jaxrisk.markets.base import Market
from jaxrisk.measures import ES, VaR
from jaxrisk.report.page import Page, Section, amount, percent, term

EXAMPLE = {"spot": 100.0, "drift": 0.08, "vol": 0.2, "rate": 0.03}
_LISTED = "expiry revalue lot fee limit cap smile scenarios"
_BOND = "coupon maturity frequency day_count face risk_price curve vols"


def _case(typed: Typed) -> Case:
    flags = typed.flags
    if flags.chain or flags.holdings:
        from jaxrisk.cli.listed_case import listed_case

        typed.refuse(f"{_BOND} weights basket method", "with --chain or --holdings")
        return listed_case(typed)
    typed.refuse(_LISTED, "without --chain")
    if typed.given() & set(_BOND.split()):
        from jaxrisk.cli.bond_case import bond_case

        typed.refuse("weights basket", "to a bond")
        return bond_case(typed)
    typed.refuse("model", "without --chain, or a bond's --coupon and --maturity")
    if flags.weights or flags.basket:
        from jaxrisk.cli.basket_case import basket_case

        return basket_case(typed)
    from jaxrisk.cli.stock_case import stock_case, typed_stock

    typed.refuse("method seed", "to one stock, which has a closed form")
    asset = typed_stock(typed, EXAMPLE)
    horizon = typed.use("horizon", typed.term("horizon", 1.0), shown=term)
    return stock_case(asset, horizon, typed.use("shares", typed.number("shares", 1.0, positive=True)))


def run(flags: Hedge) -> Page:
    """Pose the question, solve it, and add as much of the decision as is asked for."""
    typed = Typed(flags)
    measure, name = typed.measure()
    case = _case(typed)
    typed.use("measure", name, shown=str)
    if case.listing is None:
        from jaxrisk.cli.priced_hedge import solve
    else:
        from jaxrisk.cli.listed_hedge import solve
    hedged = solve(typed, case, measure)
    data = (
        case.data
        | {
            "horizon": case.horizon,
            "shares": case.shares,
            "value": case.value,
            "measure": type(measure).__name__.lower(),
            "level": measure.level,
        }
        | hedged.data
    )
    if np.isnan(hedged.risk):
        return Page(
            "Hedge",
            hedged.action,
            [typed.inputs(*case.assumptions)],
            data | {"inputs": typed.record()},
            failed=data["status"] != "NO_ROOT",
        )
    risks, figures = _before_and_after(case, hedged, measure)
    effect = (
        f"That takes {name} from {amount(hedged.unhedged_risk)} to {amount(hedged.risk)}, premium included."
        if hedged.quantity.any()
        else f"{name} stays at {amount(hedged.risk)}."
    )
    sections = [*hedged.sections[:1], risks, *hedged.sections[1:]]
    if flags.compare or flags.report:
        from jaxrisk.cli.decision import decision

        more, studies = decision(case, hedged, measure, name, plots=bool(flags.report))
        sections, figures = [*sections[:2], *more, *sections[2:]], figures | studies
    return Page(
        f"Hedging {case.subject}",
        f"{hedged.action} {effect}",
        [*sections, typed.inputs(*case.assumptions)],
        data | figures | {"inputs": typed.record()},
    )


@eqx.filter_jit
def _closed_form(market: Market, level: Any, puts: Any, horizon: Any) -> Any:
    from jaxrisk.hedging.envelope import put_gains

    return [put_gains(market, kind(level), puts, horizon=horizon) for kind in (VaR, ES)], market.law(
        horizon
    ).approximate("exact").cdf(puts.strike)


def _before_and_after(case: Case, hedged: Hedged, measure: Any) -> tuple[Section, dict[str, Any]]:
    """Both measures, whichever chose the hedge, and the chance that every put ends out of the money."""
    held = np.resize(np.flatnonzero(hedged.quantity), max(np.count_nonzero(hedged.quantity), 1))
    puts, quantity = hedged.puts.take(held), hedged.quantity[held]
    if isinstance(case.market, Market):
        gains, chances = _closed_form(case.market, measure.level, puts, np.asarray(case.horizon))
        before = [
            float(case.shares * float(each.discount) * (float(each.forward) - float(each.floor)))
            for each in gains
        ]
        after = [
            risk + hedged.cost - float(each.discount) * float(quantity @ np.asarray(each.gains))
            for risk, each in zip(before, gains)
        ]
        worthless = 1 - float(np.max(np.asarray(chances)))
    else:
        from jaxrisk.studies.outcomes import Outcomes

        outcomes = Outcomes.of(case.fresh, measure, puts, case.shares, case.horizon)
        fees = hedged.cost - quantity @ puts.ask
        before, after = (
            outcomes.risks(losses, VaR(measure.level), ES(measure.level))
            for losses in (outcomes.losses(), outcomes.losses(quantity) + fees)
        )
        worthless = float(
            outcomes.chances @ np.all(outcomes.prices[:, outcomes.assets] >= puts.strike, axis=1)
        )
    before[isinstance(measure, ES)], after[isinstance(measure, ES)] = hedged.unhedged_risk, hedged.risk
    rows = [
        [
            f"{kind} {100 * float(measure.level):g}%",
            amount(old),
            amount(new),
            percent(old / case.value),
            percent(new / case.value),
        ]
        for kind, old, new in zip(("VaR", "ES"), before, after)
    ]
    text = ["Risks are losses at the horizon, in today's money."]
    if case.fresh is not None:
        text.append(
            "They are measured on fresh scenarios, which the optimiser did not see; "
            f"the standard error is {amount(hedged.data['error'])}."
        )
    if quantity.any():
        fate = "expires worthless" if puts.expiry is None else "is out of the money at the horizon"
        text.append(f"The hedge {fate} with a chance of {percent(worthless)}.")
    figures = {
        "unhedged_var": before[0],
        "var": after[0],
        "unhedged_es": before[1],
        "es": after[1],
        "worthless": worthless if quantity.any() else None,
    }
    return Section(
        "Risk",
        [" ".join(text)],
        [["", "before", "after", "before, of value", "after, of value"], *rows],
    ), figures
