"""`jaxrisk fit`: a short-rate model from a curve and a vol sheet."""

import numpy as np

from jaxrisk.core.results import Status
from jaxrisk.files.models import describe_model, save_model
from jaxrisk.report.hedge_sections import model_section
from jaxrisk.report.page import Page, Section, fields, figure, percent
from jaxrisk.workflow.rates import fit_files
from jaxrisk.workflow.request import Request


def run(request: Request) -> Page:
    """Fit, show each quote's error, and save."""
    result, quotes, vols, as_of = fit_files(request)
    unit, scale = ("bp", 1e4) if quotes.kind == "normal" else ("%", 100)
    terms = zip(quotes.columns()["instrument"], quotes.expiry, quotes.tenor)
    misses = zip(scale * vols, scale * np.asarray(result.vol_errors), np.asarray(result.errors))
    rows = [
        [str(side), figure(expiry), figure(tenor), f"{vol:.1f}", f"{miss:+.1f}", f"{error:+.1%}"]
        for (side, expiry, tenor), (vol, miss, error) in zip(terms, misses)
    ]
    table = [["quote", "expiry", "tenor", f"vol, {unit}", f"error, {unit}", "price error"], *rows]
    described, data = describe_model(result.model), fields(result)
    if path := request.text("output"):
        fit = {"rms": float(result.rms), "quotes": len(rows), "status": data["status"]}
        save_model(path, result.model, as_of=as_of, fit=fit)
    lead = (
        f"The {described['model']} model prices {len(rows)} {quotes.instrument} within "
        f"{percent(result.rms, 2)}, in root mean square. "
        f"{f'It is saved in {path}.' if path else '--output saves it.'}"
    )
    lead += "" if result.status == Status.OK else f" {result.message}"
    sections = [
        model_section(described),
        Section("Each quote's error", table=table),
        request.inputs_section(),
    ]
    return Page("Calibration", lead, sections, data | described | {"as_of": as_of} | request.inputs_data())
