"""The best put at model prices, for a stock, a basket or a bond."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.cli.case import Case, Hedged, limits
from jaxrisk.cli.runtime import fields
from jaxrisk.cli.typed import Typed
from jaxrisk.core.results import Status, failed
from jaxrisk.hedging.optimal_put import PutHedge, least_budget, optimal_put
from jaxrisk.laws.methods import NAMES
from jaxrisk.options import Puts
from jaxrisk.report.page import Section, amount, figure, percent

PREMIUMS = (0.0, 0.02, 0.05, 0.08)  # drifts over the rate


@eqx.filter_jit
def _strip(market: Any, horizon: Any, strike: Any) -> tuple[Any, Any, Any]:
    """Puts and calls across the law, for the studies to choose from. The first strike is the given one."""
    law, discount = market.pricing_law(horizon).approximate("exact"), market.discount(horizon)
    habitual = jnp.array([0.9, 0.95]) * getattr(market, "spot", discount * law.mean())
    strikes = jnp.concatenate([strike[None], habitual, law.landmarks(jnp.linspace(-3.5, 2.0, 111))])
    puts = discount * jnp.maximum(law.put(strikes), 0)
    return strikes, puts, puts + discount * (law.mean() - strikes)


def strip(case: Case, strike: float) -> tuple[Puts, np.ndarray]:
    """Model-priced puts, and the calls' prices."""
    strikes, puts, calls = map(np.asarray, _strip(case.market, np.asarray(case.horizon), np.asarray(strike)))
    return Puts(strikes, puts, bid=puts), calls


def solve(typed: Typed, case: Case, measure: Any) -> Hedged:
    """The papers' strike, or the optimum under a budget, or the least budget under a risk limit."""
    typed.refuse("robust", "without --chain; --compare shows the robust hedge at model prices")
    bounds, method = limits(typed, case), typed.choice("method", *NAMES)
    options = {
        "horizon": case.horizon,
        "method": method,
        "key": jax.random.key(typed.whole("seed", 0, least=0)) if method == "monte_carlo" else None,
    }
    if typed.flags.method:
        typed.use("method", method, shown=str)
    case.assumptions.append("Puts are European, and priced by the same model.")

    def best(market: Any) -> PutHedge:
        if bounds["max_risk"] is not None:
            return jax.device_get(
                least_budget(market, measure, max_risk=bounds["max_risk"] / case.shares, **options)
            )
        return jax.device_get(
            optimal_put(
                market,
                measure,
                budget=None if bounds["budget"] is None else bounds["budget"] / case.shares,
                **options,
            )
        )

    hedge, shares = best(case.market), case.shares
    data = fields(hedge) | {name: shares * getattr(hedge, name) for name in ("cost", "risk", "unhedged_risk")}
    nothing = Puts(case.value / shares, 0.0), np.zeros(1)
    if failed(hedge.status):
        return Hedged(*nothing, 0.0, np.nan, np.nan, hedge.message, [], data)
    if bounds["max_risk"] is not None and bounds["budget"] is not None and data["cost"] > bounds["budget"]:
        raise ValueError(
            f"--max-risk needs a budget of {amount(data['cost'])}, but --budget is {amount(bounds['budget'])}"
        )
    sections, more = case.describe(hedge) if case.describe else ([], {})
    risks = float(data["cost"]), float(data["risk"]), float(data["unhedged_risk"])
    if hedge.ratio == 0:
        reason = (
            "the risk is already within the limit"
            if bounds["max_risk"] is not None
            else "no put lowers the risk by more than it costs"
            if hedge.status == Status.NO_BENEFIT
            else "the budget is zero"
        )
        return Hedged(
            *nothing,
            *risks,
            f"Buy no puts on {case.subject}: {reason}.",
            [Section("Order", ["None."]), *sections],
            data | more,
        )
    table = [
        ["strike", "price", "puts a unit", "cost"],
        [amount(hedge.strike), amount(hedge.price), f"{hedge.ratio:.4g}", amount(risks[0])],
    ]
    text = (
        []
        if any(value is not None for value in bounds.values())
        else [
            (
                "With no --budget, this is one put a unit, at the strike that buys the most protection for "
                "its price."
            )
        ]
    )
    if hedge.strike_error > 0:
        text.append(
            f"The strike's {'standard' if method == 'monte_carlo' else 'numerical'} error is about "
            f"{hedge.strike_error:.1g}."
        )
    if case.at_drift is not None and method != "monte_carlo":
        rate = float(getattr(case.market, "equities", case.market).rate)
        found = {rate + premium: best(case.at_drift(rate + premium)) for premium in PREMIUMS}
        rows = [
            [
                percent(drift),
                amount(one.strike),
                figure(one.ratio),
                amount(shares * one.cost),
                amount(shares * one.risk),
            ]
            for drift, one in found.items()
        ]
        sections.append(
            Section(
                "How the best strike moves with the drift",
                table=[["drift", "strike", "puts a unit", "cost", "risk"], *rows],
            )
        )
        more["by_drift"] = [
            {"drift": drift, "strike": one.strike, "risk": shares * one.risk} for drift, one in found.items()
        ]
    action = (
        f"Cover {percent(hedge.ratio, 0 if hedge.ratio > 0.1 else 2)} of {case.subject} with puts struck at "
        f"{amount(hedge.strike)}, for {amount(risks[0])}."
    )
    return Hedged(
        Puts(hedge.strike, hedge.price),
        np.array([shares * hedge.ratio]),
        *risks,
        action,
        [Section("Order", text, table), *sections],
        data | more,
    )
