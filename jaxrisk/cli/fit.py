"""`jaxrisk fit`: a short-rate model from a curve and a vol sheet, or a stock's from a chain."""

from typing import Any

import jax
import numpy as np

from jaxrisk.cli.flags import Fit
from jaxrisk.core.results import Status
from jaxrisk.estimation.chains import load_chain
from jaxrisk.estimation.forwards import Known, given_spots
from jaxrisk.estimation.processes import fit_chain
from jaxrisk.estimation.rates import fit_rates, load_curve, load_vols
from jaxrisk.files.arguments import as_choice, as_date, refuse
from jaxrisk.files.models import describe_model, save_model
from jaxrisk.messages import figure, percent
from jaxrisk.report.market import model_section
from jaxrisk.report.page import Page, Section, fields


def run(flags: Fit) -> Page:
    """Fit, show each quote's error, and save."""
    as_of = as_date("as_of", flags.as_of)
    if flags.chain:
        return _of_chain(flags, as_of)
    refuse("without --chain", spot=flags.spot, rate=flags.rate, dividend=flags.dividend)
    if not (flags.curve and flags.vols):
        raise ValueError("a fit needs both --curve and --vols; one workbook may be given as both")
    points = load_curve(flags.curve, as_of, flags.rates)
    as_of, curve = as_of or points.as_of, points.curve()
    quotes = load_vols(flags.vols, points, as_of, flags.vol_kind, flags.rates, flags.caplets)
    result = jax.device_get(fit_rates(flags.model, curve, quotes, flags.reversion))
    vols = np.asarray(quotes.options(curve).vol)
    unit, scale = ("bp", 1e4) if quotes.kind == "normal" else ("%", 100)
    terms = zip(quotes.columns()["instrument"], quotes.expiry, quotes.tenor)
    misses = zip(scale * vols, scale * np.asarray(result.vol_errors), np.asarray(result.errors))
    rows = [
        [str(side), figure(expiry), figure(tenor), f"{vol:.1f}", f"{miss:+.1f}", f"{error:+.1%}"]
        for (side, expiry, tenor), (vol, miss, error) in zip(terms, misses)
    ]
    table = [["quote", "expiry", "tenor", f"vol, {unit}", f"error, {unit}", "price error"], *rows]
    summary = f"{len(rows)} {quotes.instrument} within {percent(result.rms, 2)}"
    return _page(flags, result, as_of or quotes.as_of, summary, Section("Each quote's error", table=table))


def _of_chain(flags: Fit, as_of: np.datetime64 | None) -> Page:
    refuse("with --chain", **{x: getattr(flags, x) for x in ("vols", "vol_kind", "caplets", "reversion")})
    name, chain = as_choice("model", flags.model, "heston", "merton", "bates"), load_chain(flags.chain, as_of)
    known = Known.read(flags.rate, flags.curve, flags.rates, flags.dividend)
    result, quotes, days = fit_chain(name, chain, known, given_spots(flags.spot).get(0))
    misses, inside = result.vol_errors, np.abs(result.errors) * quotes.mid <= (quotes.ask - quotes.bid) / 2
    rows = [["expiry", "quotes", "inside the spread", "mean error in vol", "worst"]]
    for day in np.unique(days):
        own = misses[days == day]
        worst = own[np.argmax(np.abs(own))]
        rows.append(
            [str(day), str(own.size), str(inside[days == day].sum()), f"{own.mean():+.2%}", f"{worst:+.2%}"]
        )
    summary = f"{len(quotes)} options within {100 * np.sqrt(np.mean(misses**2)):.2f} points of vol"
    return _page(flags, result, chain.as_of, summary, Section("Each expiry's errors", table=rows))


def _page(flags: Fit, result: Any, as_of: Any, summary: str, errors: Section) -> Page:
    described, data = describe_model(result.model), fields(result)
    data = {name: value for name, value in data.items() if name not in ("prices", "quotes")}
    del data["runaway"]  # or the fit would have been refused
    if path := flags.output:
        fit = {"rms": float(result.rms), "quotes": result.errors.size, "status": data["status"]}
        save_model(path, result.model, as_of=as_of, fit=fit)
    lead = (
        f"The {described['model']} model prices {summary}, in root mean square. "
        f"{f'It is saved in {path}.' if path else '--output saves it.'}"
    )
    lead += "" if result.status == Status.OK else f" {result.message}"
    return Page(
        "Calibration", lead, [model_section(result.model), errors], data | described | {"as_of": as_of}
    )
