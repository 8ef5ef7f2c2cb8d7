"""The best order of listed puts."""

from typing import Any

import numpy as np

from jaxrisk.cli.case import Case, Hedged, Listing, limits
from jaxrisk.cli.priced_hedge import PREMIUMS
from jaxrisk.cli.runtime import fields
from jaxrisk.cli.typed import Typed
from jaxrisk.core.results import Status
from jaxrisk.files.errors import counted
from jaxrisk.hedging.envelope import put_gains
from jaxrisk.markets.base import Market
from jaxrisk.orders.listed import Order, listed_puts
from jaxrisk.report.page import Section, amount, figure, percent


def solve(typed: Typed, case: Case, measure: Any) -> Hedged:
    """Whole contracts, within the budget or the risk limit."""
    listing, bounds = case.listing, limits(typed, case, 0.01)
    assert listing is not None

    def best(market: Any, **changes: Any) -> Order:
        terms = bounds | listing.terms | {"fresh": case.fresh} | changes
        return listed_puts(market, measure, listing.puts, shares=case.shares, horizon=case.horizon, **terms)

    if typed.flags.robust and not measure.is_concave() and np.size(case.shares) > 1:
        raise ValueError("--robust needs --measure es on a portfolio, since VaR is not convex")
    order = best([case.market, *case.others().values()] if typed.flags.robust else case.market)
    if order.status == Status.UNREACHABLE:
        least = best(
            case.market,
            max_risk=None,
            budget=10 * case.value if bounds["budget"] is None else bounds["budget"],
        )
        action = (
            f"No order gets the risk down to {amount(bounds['max_risk'])}. "
            f"The least is {amount(least.risk)}, at a cost of {amount(least.cost)}."
        )
        return Hedged(
            listing.puts, order.quantity, np.nan, np.nan, np.nan, action, [], fields(order) | {"orders": []}
        )
    if bounds["max_risk"] is None and order.status == Status.OK and not order.quantity.any():
        _explain_no_contract(
            listing, best(case.market, lot=None, fee=0.0, budget=case.value), bounds["budget"]
        )
    orders = _orders(case, listing, order)
    data = {name: value for name, value in fields(order).items() if name != "quantity"} | {
        "quantity": order.quantity[order.quantity > 0],
        "orders": orders,
        "budget": bounds["budget"],
    }
    if typed.flags.robust and case.fresh is None:
        data |= _as_assumed(case, listing, measure, order)
    text = _guarantees(case, order, bounds["max_risk"], typed.flags.robust)
    rows = [
        [
            one["symbol"],
            str(one["expiry"]),
            figure(one["strike"]),
            f"{one['contracts']:,}",
            f"{one['ask']:,.2f}" if one["ask"] >= 1 else figure(one["ask"]),
            amount(one["cost"]),
        ]
        for one in orders
    ]
    sections = [
        Section(
            "Order",
            text if rows else ["None."],
            [["buy", "expiry", "strike", "contracts", "ask", "cost"], *rows] if rows else (),
        )
    ]
    if case.at_drift is not None:
        drifts = float(case.market.rate) + np.array(PREMIUMS)
        section, data["by_drift"] = _by_drift(
            case, listing, {drift: best(case.at_drift(drift)) for drift in drifts}
        )
        sections.append(section)
    if typed.flags.smile:
        section, data["smile"] = _smile(case, listing, measure, bounds["budget"])
        sections.append(section)
    risks = float(order.cost), float(data["risk"]), float(data["unhedged_risk"])
    return Hedged(
        listing.puts, order.quantity, *risks, _action(case, orders, order.cost, bounds), sections, data
    )


def _as_assumed(case: Case, listing: Listing, measure: Any, order: Order) -> dict[str, Any]:
    """A robust order reports its worst risk. The answer shows the one under the stated market."""
    floor, forward, discount, gains = map(
        np.asarray, put_gains(case.market, measure, listing.puts, horizon=case.horizon)
    )
    unhedged = case.shares * discount * (forward - floor)
    return {
        "worst_risk": order.risk,
        "unhedged_risk": unhedged,
        "risk": unhedged + order.cost - discount * gains @ order.quantity,
    }


def _guarantees(case: Case, order: Order, max_risk: float | None, robust: bool) -> list[str]:
    text = (
        ["This order minimises the worst risk over the assumptions that --compare lists."] if robust else []
    )
    margin = f" by more than {amount(order.gap)}" if order.gap > 1e-8 * case.value else ""
    if order.local:
        text.append("VaR is not convex, so this is a local optimum, the best from several starts.")
    elif case.fresh is not None:
        text.append(f"On the scenarios that chose it, no order is better{margin}.")
    elif margin:
        text.append(f"No order is better{margin}.")
    if max_risk is not None and case.fresh is not None and order.risk > max_risk:
        text.append("It meets the limit on the scenarios that chose it, but not quite on fresh ones.")
    return text


def _by_drift(case: Case, listing: Listing, found: dict[float, Order]) -> tuple[Section, list[Any]]:
    rows, data = [["drift", "contracts", "cost", "risk"]], []
    for drift, order in found.items():
        orders = [] if order.status == Status.UNREACHABLE else _orders(case, listing, order)
        bought = ", ".join(f"{one['contracts']} at {figure(one['strike'])}" for one in orders)
        rows.append([percent(drift), bought or "none", amount(order.cost), amount(order.risk)])
        data.append({"drift": drift, "orders": orders, "cost": order.cost, "risk": order.risk})
    return Section("How the best strike moves with the drift", table=rows), data


def _orders(case: Case, listing: Listing, order: Order) -> list[dict[str, Any]]:
    puts, lot = listing.puts, listing.terms["lot"]
    return [
        {
            "symbol": listing.symbol[i],
            "asset": case.names[puts.asset[i]],
            "expiry": listing.expiry[i],
            "strike": puts.strike[i],
            "contracts": round(order.quantity[i] / lot[i]),
            "lot": lot[i],
            "ask": puts.ask[i],
            "cost": order.quantity[i] * (puts.ask[i] + listing.terms["fee"] / lot[i]),
        }
        for i in np.flatnonzero(order.quantity)
    ]


def _action(case: Case, orders: list[dict[str, Any]], cost: float, bounds: dict[str, Any]) -> str:
    if not orders:
        reason = (
            "the risk is already within the limit"
            if bounds["max_risk"] is not None
            else "no whole contract lowers the risk by more than it costs"
        )
        return f"Buy no puts on {case.subject}: {reason}."
    contracts, strikes = sum(one["contracts"] for one in orders), sorted({one["strike"] for one in orders})
    names, expiries = (list(dict.fromkeys(str(one[key]) for one in orders)) for key in ("asset", "expiry"))
    struck = (
        f" struck at {' to '.join(dict.fromkeys([figure(strikes[0]), figure(strikes[-1])]))}"
        if len(names) == 1
        else ""
    )
    on = (
        ""
        if case.names == names[:1]
        else f" on {', '.join(names[:-1]) + ' and ' if names[1:] else ''}{names[-1]}"
    )
    when = f", expiring {expiries[0]}" if len(expiries) == 1 else ""
    return (
        f"To hedge {case.subject}, buy {counted(contracts, 'put contract')}{on}{struck}{when}, for "
        f"{amount(cost)} ({percent(cost / case.value, 2)} of its value)."
    )


def _explain_no_contract(listing: Listing, unbounded: Order, budget: float) -> None:
    """Raise if it is the budget, and not the prices, that leaves the order empty."""
    costs = listing.puts.ask * listing.terms["lot"] + listing.terms["fee"]
    if unbounded.quantity.any() and budget < costs[unbounded.quantity > 0].min():
        cheapest = (
            "the cheapest contract"
            if budget < costs.min()
            else "the contracts within it add more cost than they remove risk; the next"
        )
        least = costs[costs > budget].min()
        raise ValueError(
            f"a budget of {amount(budget)} is too small for one contract: {cheapest} costs {amount(least)}. "
            "Raise --budget"
        )


def _smile(
    case: Case, listing: Listing, measure: Any, budget: float | None
) -> tuple[Section, dict[str, Any]]:
    from jaxrisk.core.results import failed
    from jaxrisk.fitting.smile import fit_smile
    from jaxrisk.hedging.optimal_put import optimal_put
    from jaxrisk.laws.empirical import Empirical
    from jaxrisk.markets.base import MarketLaws

    if listing.puts.expiry is not None:
        raise ValueError("--smile fits one expiry, so the horizon must be that expiry")
    market, chain, rate = case.market, listing.chains[0], case.market.rate
    forward = float(np.squeeze(market.forward(case.horizon)))
    # Options out of the money are the liquid ones, and American ones there are nearly European.
    both = np.any(chain.kind == "call")
    chain = chain.take(
        (chain.bid > 0)
        & (chain.ask >= chain.bid)
        & (((chain.kind == "call") == (chain.strike > forward)) if both else (chain.strike < 1.03 * forward))
    )
    fit = fit_smile(
        chain.strike,
        chain.bid,
        chain.ask,
        forward=forward,
        discount=market.discount(case.horizon),
        call=chain.kind == "call",
    )
    if failed(fit.status):
        raise ValueError("no smile could be fitted: it needs 5 quotes with a bid and some time value")
    real = market.law(case.horizon) if isinstance(market, Market) else Empirical(market.outcomes[:, 0])
    hedge = optimal_put(
        MarketLaws(real, fit.smile, rate, horizon=case.horizon),
        measure,
        horizon=case.horizon,
        budget=None if budget is None else budget / case.shares,
    )
    text = (
        f"An arbitrage-free SVI smile prices {fit.inside} of {fit.quotes} quotes inside their spread, with "
        f"vols off by {percent(fit.rms)} in root mean square. "
    )
    text += (
        f"At its prices, the best strike is {figure(hedge.strike)}, on {percent(hedge.ratio, 0)} of the "
        "shares."
        if hedge.status == Status.OK
        else hedge.message
    )
    return Section("Under the smile", [text]), {
        "quotes": fit.quotes,
        "inside": fit.inside,
        "rms": fit.rms,
        "strike": hedge.strike,
        "ratio": hedge.ratio,
    }
