"""A quote whose hedge is rebalanced, at a cost."""

import functools
from typing import Any

import jax

from jaxrisk.cli.flags import Raroc
from jaxrisk.core.results import Status, failed
from jaxrisk.dynamic.hedge import hedge_sides
from jaxrisk.files.arguments import as_choice, as_count, as_decimal, as_years, refuse
from jaxrisk.measures import Measure
from jaxrisk.messages import amount, as_rate, given_or, percent, record
from jaxrisk.report.market import measure_name
from jaxrisk.report.page import Page, Section
from jaxrisk.sweeps.progress import progress

_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}
_HEDGES = {
    "price": "trained",
    "delta_price": "delta",
    "static_price": "best static",
    "unhedged_price": "none",
}


def _steps(text: str, expiry: float) -> int:
    """The number of trades, from a word, a term or a count."""
    if text in _A_YEAR:
        return max(round(expiry * _A_YEAR[text]), 1)
    if text.isdigit():
        return as_count("rebalance", text)
    try:
        return max(round(expiry / as_years("rebalance", text)), 1)
    except ValueError:
        raise ValueError(
            f"--rebalance is {text!r}, but must be daily, weekly, monthly, a term such as 2w, or a "
            "number of trades"
        ) from None


def rebalanced_page(
    flags: Raroc, market: Any, option: Any, measure: Measure, called: str, target: float
) -> Page:
    """Train a policy for each side, or for the one that is asked for."""
    refuse("with --rebalance", price=flags.price, capital=flags.capital, surplus=flags.surplus)
    if (steps := record("rebalance", _steps(str(flags.rebalance).lower(), float(option.expiry)))) > 2000:
        raise ValueError(f"--rebalance makes {steps:,} trades, but there can be 2,000 at most")
    cost = given_or("cost", as_decimal("cost", flags.cost, most=0.05, least=0), 0.0, shown=as_rate)
    key = jax.random.key(given_or("seed", as_count("seed", flags.seed, least=0), 0))
    sides = [as_choice("side", flags.side, "seller", "buyer")] if flags.side else ["buyer", "seller"]
    data: dict[str, Any] = {"steps": steps, "cost": cost}
    quotes, compared, offers, status, message = [], [], [], Status.OK, ""
    bar = functools.partial(progress, "Training the hedge")
    hedges = hedge_sides(market, option, measure, sides, steps, key, cost, target, progress=bar)
    for side in sides:
        hedge = jax.device_get(hedges[side])
        if failed(hedge.status):
            return Page("RAROC", hedge.message, [], {"status": "NOT_CONVERGED"}, failed=True)
        quote, verb, way = ("ask", "sell", "more") if side == "seller" else ("bid", "buy", "less")
        shares = float(hedge.policy.trade([market.spot]))
        quotes.append(
            [verb, amount(hedge.price), f"{hedge.error:.2g}", f"{shares:+.4f}", amount(hedge.capital)]
        )
        compared.append([amount(getattr(hedge, field)) for field in _HEDGES])
        offers.append(f"{verb} {'it' if offers else called} at {amount(hedge.price)} or {way}")
        data |= {quote: hedge.price, f"{quote}_ratio": shares if side == "seller" else -shares}
        data |= {
            f"{quote}_{field}": getattr(hedge, field) for field in ("error", "capital", *list(_HEDGES)[1:])
        }
        if hedge.status != Status.OK:
            status, message = Status(int(hedge.status)), f" {hedge.message}"
    text = (
        f"The hedge may be changed on {steps} dates, at {percent(cost, 2)} of each trade's value. The "
        f"capital is the hedged trade's {measure_name(measure)} at expiry, in today's money."
    )
    sections = [
        Section(
            "Quote", [text], [["", "price", "standard error", "shares to hold today", "capital"], *quotes]
        ),
        Section(
            "The price under each hedge",
            table=[["hedge", *(row[0] for row in quotes)], *map(list, zip(_HEDGES.values(), *compared))],
        ),
    ]
    lead = f"To earn {percent(target, 0)} on its risk capital, {', or '.join(offers)}.{message}"
    return Page("RAROC", lead, sections, data | {"status": status.name})
