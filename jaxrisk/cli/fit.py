"""`jaxrisk fit`: a short-rate model from a curve and a vol sheet."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.cli.flags import Fit
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.core.results import Status, failed
from jaxrisk.files.curves import CurveQuotes, curve_from
from jaxrisk.files.errors import counted
from jaxrisk.files.models import MODELS, describe_model, save_model
from jaxrisk.files.table import read_one
from jaxrisk.files.vols import VolQuotes, vols_from
from jaxrisk.fitting.short_rates import Calibration, calibrate
from jaxrisk.report.page import Page, Section, figure, percent


class Fitted(NamedTuple):
    """A calibration, and what it was fitted to."""

    result: Calibration
    quotes: VolQuotes
    vols: np.ndarray
    as_of: np.datetime64 | None


def read_curve_flag(typed: Typed) -> CurveQuotes:
    """--curve, on the day asked for."""
    flags = typed.flags
    quotes = read_one(
        flags.curve,
        typed.dialect,
        lambda rows: curve_from(rows, typed.dialect, typed.day("as_of"), flags.column, flags.rates),
    )
    for message in quotes.notes:
        note(f"{quotes.source}: {message}")
    typed.used["curve"] = (quotes.source, f"{quotes.times.size} {quotes.quoted_as}", quotes.source)
    return quotes


def fit_files(typed: Typed) -> Fitted:
    """Calibrate --model to --curve and --vols, leaving out quotes that outrun the curve."""
    flags = typed.flags
    if not (flags.curve and flags.vols):
        raise ValueError("a fit needs both --curve and --vols; one workbook may be given as both")
    name, points = typed.choice("model", "hull-white", "g2"), read_curve_flag(typed)
    as_of = typed.day("as_of") or points.as_of
    quotes = read_one(
        flags.vols,
        typed.dialect,
        lambda rows: vols_from(rows, typed.dialect, as_of, flags.vol_kind, flags.rates),
    )
    for message in quotes.notes:
        note(f"{quotes.source}: {message}")
    if quotes.as_of is not None and as_of is not None and quotes.as_of != as_of:
        note(f"the curve is of {as_of}, but the quotes are of {quotes.as_of}", "warning")
    within = quotes.expiry + quotes.tenor <= points.times[-1] * (1 + 1e-6)
    if not within.any():
        raise ValueError(
            f"the curve is too short: it ends at {points.times[-1]:.3g} years, before every quote in "
            f"{quotes.source} does"
        )
    if not within.all():
        note(
            f"{counted(int(np.sum(~within)), 'quote')} ran past the curve's end at {points.times[-1]:.3g} "
            "years, and are left out"
        )
    quotes, curve = quotes.take(within), points.curve()
    options = quotes.options(curve)
    result = calibrate(MODELS[name], curve, options)
    if failed(result.status):
        raise ValueError(f"the calibration failed: {result.message}")
    if result.status != Status.OK:
        note(f"{result.message} The errors are {percent(result.rms)} in root mean square", "warning")
    if result.one_factor and result.status != Status.ONE_FACTOR:
        note(Status.ONE_FACTOR.message, "warning")
    typed.used["model"] = (
        name,
        name,
        f"fitted to {quotes.tenor.size} {quotes.instrument}, with errors of {percent(result.rms)}",
    )
    return Fitted(result, quotes, np.asarray(options.vol), as_of or quotes.as_of)


def parameters(model: Any) -> Section:
    """A model's parameters."""
    rows = [
        [name.replace("_", " "), ", ".join(f"{x:.6g}" for x in np.atleast_1d(value))]
        for name, value in describe_model(model)["parameters"].items()
    ]
    return Section("The model", table=[["parameter", "value"], *rows])


def run(flags: Fit) -> Page:
    """Fit, show each quote's error, and save."""
    from jaxrisk.cli.runtime import fields

    typed = Typed(flags)
    result, quotes, vols, as_of = fit_files(typed)
    unit, scale = ("bp", 1e4) if quotes.kind == "normal" else ("%", 100)
    columns = zip(
        quotes.columns()["instrument"],
        quotes.expiry,
        quotes.tenor,
        vols,
        np.asarray(result.vol_errors),
        np.asarray(result.errors),
    )
    rows = [
        [
            str(side),
            figure(expiry),
            figure(tenor),
            f"{scale * vol:.1f}",
            f"{scale * miss:+.1f}",
            f"{error:+.1%}",
        ]
        for side, expiry, tenor, vol, miss, error in columns
    ]
    table = [["quote", "expiry", "tenor", f"vol, {unit}", f"error, {unit}", "price error"], *rows]
    described, data = describe_model(result.model), fields(result)
    lead = (
        f"The {described['model']} model prices {len(rows)} {quotes.instrument} within "
        f"{percent(result.rms, 2)}, in root mean square."
    )
    if flags.output:
        save_model(
            flags.output,
            result.model,
            as_of=as_of,
            fit={"rms": float(result.rms), "quotes": len(rows), "status": data["status"]},
        )
    lead += (f" It is saved in {flags.output}." if flags.output else " --output saves it.") + (
        "" if result.status == Status.OK else f" {result.message}"
    )
    return Page(
        "Calibration",
        lead,
        [parameters(result.model), Section("Each quote's error", table=table), typed.inputs()],
        data | described | {"as_of": as_of, "inputs": typed.record()},
    )
