"""A short-rate model, from a curve and a vol sheet."""

from typing import NamedTuple

import numpy as np

from jaxrisk.core.results import Status, failed
from jaxrisk.files.curves import CurveQuotes, curve_from
from jaxrisk.files.errors import counted
from jaxrisk.files.models import MODELS
from jaxrisk.files.vols import VolQuotes, vols_from
from jaxrisk.fitting.calibration import calibrate
from jaxrisk.fitting.short_rates import Calibration
from jaxrisk.report.page import percent
from jaxrisk.workflow.request import Input, Request


class Fitted(NamedTuple):
    """A calibration, and what it was fitted to."""

    result: Calibration
    quotes: VolQuotes
    vols: np.ndarray
    as_of: np.datetime64 | None


def load_curve(request: Request) -> CurveQuotes:
    """The curve that is given, on the day asked for."""
    terms = request.day("as_of"), request.text("rates")
    quotes = request.read(request.one("curve"), curve_from, *terms)
    request.note_reading(quotes.source, *quotes.notes)
    request.inputs["curve"] = Input(quotes.source, f"{quotes.times.size} {quotes.quoted_as}", quotes.source)
    return quotes


def fit_files(request: Request) -> Fitted:
    """Calibrate the model named to the curve and the vols, leaving out quotes that outrun the curve."""
    if not (request.has("curve") and request.has("vols")):
        raise ValueError("a fit needs both --curve and --vols; one workbook may be given as both")
    name, points = request.choice("model", "hull-white", "g2"), load_curve(request)
    as_of, end = request.day("as_of") or points.as_of, f"{points.times[-1]:.3g} years"
    quotes = request.read(
        request.one("vols"), vols_from, as_of, request.text("vol_kind"), request.text("rates")
    )
    request.note_reading(quotes.source, *quotes.notes)
    if quotes.as_of is not None and as_of is not None and quotes.as_of != as_of:
        request.warn(f"the curve is of {as_of}, but the quotes are of {quotes.as_of}")
    within = quotes.expiry + quotes.tenor <= points.times[-1] * (1 + 1e-6)
    if not within.any():
        raise ValueError(
            f"the curve is too short: it ends at {end}, before every quote in {quotes.source} does"
        )
    if not within.all():
        request.note(
            f"{counted(int(np.sum(~within)), 'quote')} ran past the curve's end at {end}, and are left out"
        )
    quotes, curve = quotes.take(within), points.curve()
    options = quotes.options(curve)
    result = calibrate(MODELS[name], curve, options)
    if failed(result.status):
        raise ValueError(f"the calibration failed: {result.message}")
    if result.status != Status.OK:
        request.warn(f"{result.message} The errors are {percent(result.rms)} in root mean square")
    if result.one_factor and result.status != Status.ONE_FACTOR:
        request.warn(Status.ONE_FACTOR.message)
    if not result.converged:
        request.note("the fit's search ran out of steps, so other parameters may price the quotes as well")
    source = f"fitted to {quotes.tenor.size} {quotes.instrument}, with errors of {percent(result.rms)}"
    request.inputs["model"] = Input(name, name, source)
    return Fitted(result, quotes, np.asarray(options.vol), as_of or quotes.as_of)
