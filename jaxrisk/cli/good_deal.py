"""`jaxrisk good-deal`: a price range and hedges, when only a proxy can be traded."""

import jax

from jaxrisk.core.results import failed
from jaxrisk.files.errors import counted
from jaxrisk.good_deals.bounds import good_deal
from jaxrisk.good_deals.greeks import good_deal_greeks
from jaxrisk.good_deals.lattices import GaussianLattice
from jaxrisk.good_deals.limit import good_deal_limit
from jaxrisk.instruments.options import Call, Put
from jaxrisk.measures import ES
from jaxrisk.report.page import Page, Section, amount, fields, percent
from jaxrisk.workflow.quoting import described_lattice, described_option
from jaxrisk.workflow.request import Request

_GREEKS = ["delta", "gamma", "vega", "corr", "level", "target"]


def run(request: Request) -> Page:
    """The bounds, their limit, and on request their Greeks."""
    lattice, per_step, extrapolate = (
        described_lattice(request),
        request.has("per_step"),
        request.has("extrapolate"),
    )
    option, called = described_option(request, float(lattice.spots()[0]))
    measure = ES(request.use_rate("level", request.level()))
    target = request.use_rate("target", request.rate("target", 0.25, most=3, least=0))
    terms = {"target": target, "per_step": per_step}
    bounds = jax.device_get(good_deal(lattice, option, measure, **terms, extrapolate=extrapolate))
    data = fields(bounds) | request.inputs_data()
    if failed(bounds.status):
        return Page("Good-deal bounds", bounds.message, [request.inputs_section()], data, failed=True)
    found = {"extrapolated" if extrapolate else counted(lattice.steps, "step"): bounds}
    if isinstance(lattice, GaussianLattice) and isinstance(option, Call | Put) and not per_step:
        found["continuous trading"] = jax.device_get(good_deal_limit(lattice, option, measure, target=target))
        data["limit"] = fields(found["continuous trading"])
    rows = [
        [name, amount(one.bid), amount(one.ask), f"{0 - one.bid_hedge:+.4f}", f"{one.ask_hedge:+.4f}"]
        for name, one in found.items()
    ]
    text = "Hedges are units of the proxy to hold today."
    text += f" The grid's error is about {bounds.error:.1g}." if bounds.error else ""
    sections = [Section("Bounds", [text], [["", "bid", "ask", "buyer's hedge", "seller's hedge"], *rows])]
    if request.has("greeks"):
        data["greeks"] = {
            side: fields(good_deal_greeks(lattice, option, measure, **terms, side=side))
            for side in ("bid", "ask")
        }
        rows = [[side, *(amount(one[name]) for name in _GREEKS)] for side, one in data["greeks"].items()]
        sections.append(Section("Greeks, per unit of each input", table=[["", *_GREEKS], *rows]))
    lead = (
        f"Buying {called} below {amount(bounds.bid)}, or selling it above {amount(bounds.ask)}, beats a "
        f"RAROC of {percent(target, 0)} a {'step' if per_step else 'year'} once it is hedged."
    )
    return Page("Good-deal bounds", lead, [*sections, request.inputs_section()], data)
