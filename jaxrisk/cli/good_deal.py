"""`jaxrisk good-deal`: a price range and hedges, when only a proxy can be traded."""

import re
from typing import Any

import jax
import numpy as np

from jaxrisk.cli import chains, histories
from jaxrisk.cli.flags import GoodDeal
from jaxrisk.cli.raroc import typed_option
from jaxrisk.cli.runtime import fields, note
from jaxrisk.cli.typed import Typed, spelt
from jaxrisk.core.results import failed
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import ES
from jaxrisk.options import Call, Put
from jaxrisk.raroc.comparisons import good_deal_limit
from jaxrisk.raroc.good_deal import good_deal
from jaxrisk.raroc.greeks import good_deal_greeks
from jaxrisk.raroc.lattices import BernoulliLattice, GaussianLattice, Lattice
from jaxrisk.report.page import Page, Section, amount, percent

EXAMPLE = {
    "spot": 100.0,
    "drift": 0.08,
    "vol": 0.25,
    "hedge_spot": 100.0,
    "hedge_drift": 0.06,
    "hedge_vol": 0.2,
    "corr": 0.7,
}


def _defaults(typed: Typed) -> tuple[dict[str, float], str]:
    """What the histories say, or the example if nothing is described."""
    flags = typed.flags
    if bool(flags.history) != bool(flags.proxy):
        raise ValueError("give both --history and --proxy, or neither")
    if flags.history:
        series = [
            histories.only(histories.load(typed, flags.history)),
            histories.only(histories.load(typed, [flags.proxy]), "--proxy"),
        ]
        found = histories.sample(typed, series, typed.day("as_of"))
        known = dict(zip(("spot", "hedge_spot", "vol", "hedge_vol"), (*found.close, *found.vol()))) | {
            "corr": np.corrcoef(found.returns.T)[0, 1]
        }
        estimated = {
            name: drift
            for name, drift in zip(("drift", "hedge_drift"), found.drift())
            if getattr(flags, name) == "historical"
        }
        return known | estimated, found.source
    if typed.given() & {"spot", "vol", "hedge_vol", "loadings", "hedge_loadings"}:
        return {}, ""
    note("this is the built-in example; --help shows how to describe your own")
    return EXAMPLE, "the example"


def _lattice(typed: Typed) -> Lattice:
    flags, (known, source) = typed.flags, _defaults(typed)
    rate, steps = (
        typed.use_rate("rate", typed.rate("rate", 0.0)),
        typed.use("steps", typed.whole("steps", 250)),
    )

    def needed(name: str, value: Any, use: Any = typed.use_rate) -> float:
        if value is None and name not in known:
            raise ValueError(f"give {spelt(name)}, or --history and --proxy to take it from")
        return use(name, known[name] if value is None else value, source)

    def drift(name: str) -> float:
        if getattr(flags, name) == "historical" and flags.history:
            return typed.use(name, known[name], source, shown=percent, label=name)
        return typed.use_rate(
            name, typed.rate(name, known.get(name, rate), most=1), source if name in known else "the rate"
        )

    spot = needed("spot", chains.typed_spots(typed, ["the asset"]).get(0), typed.use)
    hedge_spot = typed.use(
        "hedge_spot",
        typed.number("hedge_spot", known.get("hedge_spot", spot), positive=True),
        source or "the spot",
    )
    if flags.loadings or flags.hedge_loadings:
        typed.refuse(
            "vol hedge_vol corr dividend history", "to the Bernoulli lattice, which its loadings describe"
        )
        if not flags.loadings:
            raise ValueError("--hedge-loadings needs --loadings")
        own, hedge = (
            typed.use(
                name,
                [
                    typed.parse(name, part)
                    for part in re.split(
                        r"\s*;\s*|,?\s+|(?<=\d),(?=[^ ;]*\.)",
                        (getattr(flags, name) or flags.loadings).strip(),
                    )
                ],
                "the asset's",
                shown=str,
            )
            for name in ("loadings", "hedge_loadings")
        )
        growth = drift("drift")
        return BernoulliLattice(
            spot,
            growth,
            own,
            drift("hedge_drift") if flags.hedge_loadings or flags.hedge_drift else growth,
            hedge,
            rate,
            steps,
            hedge_spot,
        )
    vol, hedge_vol = (needed(name, typed.rate(name, most=3, positive=True)) for name in ("vol", "hedge_vol"))
    stock = Stock(spot, drift("drift"), vol, rate, typed.use_rate("dividend", typed.rate("dividend", 0.0)))
    return GaussianLattice(
        stock,
        Stock(hedge_spot, drift("hedge_drift"), hedge_vol, rate),
        needed("corr", typed.number("corr"), typed.use),
        steps,
    )


def run(flags: GoodDeal) -> Page:
    """The bounds, their limit, and on request their Greeks."""
    typed = Typed(flags)
    lattice = _lattice(typed)
    option, called = typed_option(typed, float(lattice.spots()[0]))
    measure, target = (
        ES(typed.use_rate("level", typed.level())),
        typed.use_rate("target", typed.rate("target", 0.25, most=3, least=0)),
    )
    bounds = jax.device_get(
        good_deal(
            lattice, option, measure, target=target, per_step=flags.per_step, extrapolate=flags.extrapolate
        )
    )
    data = fields(bounds) | {"inputs": typed.record()}
    if failed(bounds.status):
        return Page("Good-deal bounds", bounds.message, [typed.inputs()], data, failed=True)
    found = {
        "extrapolated" if flags.extrapolate else f"{lattice.steps:,} step{'s' * (lattice.steps > 1)}": bounds
    }
    if isinstance(lattice, GaussianLattice) and isinstance(option, Call | Put) and not flags.per_step:
        found["continuous trading"] = limit = jax.device_get(
            good_deal_limit(lattice, option, measure, target=target)
        )
        data["limit"] = fields(limit)
    rows = [
        [name, amount(one.bid), amount(one.ask), f"{0 - one.bid_hedge:+.4f}", f"{one.ask_hedge:+.4f}"]
        for name, one in found.items()
    ]
    text = [
        "Hedges are units of the proxy to hold today."
        + (f" The grid's error is about {bounds.error:.1g}." if bounds.error else "")
    ]
    sections = [Section("Bounds", text, [["", "bid", "ask", "buyer's hedge", "seller's hedge"], *rows])]
    if flags.greeks:
        greeks = {
            side: fields(
                good_deal_greeks(lattice, option, measure, target=target, side=side, per_step=flags.per_step)
            )
            for side in ("bid", "ask")
        }
        names = ["delta", "gamma", "vega", "corr", "level", "target"]
        sections.append(
            Section(
                "Greeks, per unit of each input",
                table=[
                    ["", *names],
                    *([side, *(amount(one[name]) for name in names)] for side, one in greeks.items()),
                ],
            )
        )
        data["greeks"] = greeks
    lead = (
        f"Buying {called} below {amount(bounds.bid)}, or selling it above {amount(bounds.ask)}, beats a "
        f"RAROC of {percent(target, 0)} a {'step' if flags.per_step else 'year'} once it is hedged."
    )
    return Page("Good-deal bounds", lead, [*sections, typed.inputs()], data)
