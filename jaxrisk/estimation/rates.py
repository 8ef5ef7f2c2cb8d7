"""A short-rate model, from a curve and a vol sheet."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.core.programs import compiled
from jaxrisk.core.results import Status, failed
from jaxrisk.estimation.forwards import quotes_of_curve
from jaxrisk.files.arguments import as_choice, as_decimal, as_number, refuse, single
from jaxrisk.files.curves import CurveQuotes, curve_from, curves_by_day
from jaxrisk.files.errors import note_reading
from jaxrisk.files.models import MODELS
from jaxrisk.files.table import read_one
from jaxrisk.files.types import Number
from jaxrisk.files.vols import VolQuotes, vols_from
from jaxrisk.fitting.short_rates import Calibration, fit_rate_model
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.rate_options import Swaptions
from jaxrisk.markets.short_rates import HullWhite
from jaxrisk.messages import arg, as_rate, counted, given_or, note, percent, record, warn
from jaxrisk.numerics.roots import find_root

RATE_MODELS = ("hull-white", "g2", "piecewise")
KEY_TERMS = np.array([1.0, 2, 3, 5, 7, 10, 20, 30])
_MOST_DAYS = 1500  # of a history of curves, evenly spread


def load_curve(curve: Any, as_of: np.datetime64 | None, rates: str | None) -> CurveQuotes:
    """The curve that is given, on the day asked for."""
    if isinstance(curve := single("curve", curve), Curve):
        curve = quotes_of_curve(curve)
    quotes = curve if isinstance(curve, CurveQuotes) else read_one(curve, curve_from, as_of, rates)
    note_reading(quotes.source, quotes.notes)
    record("curve", quotes.source, quotes.source, f"{quotes.times.size} {quotes.quoted_as}")
    return quotes


def load_vols(
    vols: Any, curve: CurveQuotes, as_of: Any, vol_kind: str | None, rates: str | None, caplets: str | None
) -> VolQuotes:
    """The quotes of caps or swaptions, less those that run past the end of the curve."""
    vols, end = single("vols", vols), f"{curve.times[-1]:.3g} years"
    quotes = vols if isinstance(vols, VolQuotes) else read_one(vols, vols_from, as_of, vol_kind, rates)
    note_reading(quotes.source, quotes.notes)
    if quotes.as_of is not None and as_of is not None and quotes.as_of != as_of:
        warn(f"the curve is of {as_of}, but the quotes are of {quotes.as_of}")
    within = quotes.expiry + quotes.tenor <= curve.times[-1] * (1 + 1e-6)
    if not within.any():
        raise ValueError(
            f"the curve is too short: it ends at {end}, before every quote in {quotes.source} does"
        )
    if not within.all():
        note(f"{counted(int(np.sum(~within)), 'quote')} ran past the curve's end at {end}, and are left out")
    if quotes.instrument != "caps":
        refuse("to swaptions", caplets=caplets)
        return quotes.take(within)
    stated = ("backward", "the file's names") if quotes.backward else ("forward", "default")
    looks = given_or(
        "caplets", caplets and as_choice("caplets", caplets, "forward", "backward"), *stated, str
    )
    return dataclasses.replace(quotes.take(within), backward=looks == "backward")


def fit_rates(model: str | None, curve: Curve, quotes: VolQuotes, reversion: Number | None) -> Calibration:
    """Calibrate the model that is named, by default Hull-White."""
    if (name := as_choice("model", model, *RATE_MODELS)) != "piecewise":
        refuse(f"to a model that fits its own; see {arg('model', 'piecewise')}", reversion=reversion)
    fixed = as_decimal("reversion", reversion, most=2)
    result = fit_rate_model(MODELS[name], curve, quotes.options(curve), reversion=fixed)
    if failed(status := np.asarray(result.status)):
        raise ValueError(f"the calibration failed: {result.message}")
    if status != Status.OK:
        warn(f"{result.message} The errors are {percent(result.rms)} in root mean square")
    if result.one_factor and status != Status.ONE_FACTOR:
        warn(Status.ONE_FACTOR.message)
    source = f"fitted to {quotes.tenor.size} {quotes.instrument}, with errors of {percent(result.rms)}"
    record("model", name, source, str)
    return result


def from_one_vol(
    curve: Curve, expiry: float, tenor: float, vol: Any, vol_kind: str | None, reversion: Number | None
) -> HullWhite:
    """The Hull-White model in which one swaption at the money has the vol that is given."""
    text, kind = str(single("vol", vol)).strip().lower(), as_choice("vol_kind", vol_kind, "normal", "black")
    if points := re.fullmatch(r"(.+?) ?bps?", text):
        vol = as_number("vol", points[1]) / 1e4
    else:
        vol = as_decimal("vol", vol, most=3 if kind == "black" else 0.06)
    if not (0.02 < vol < 4 if kind == "black" else 0 < vol < 0.06):
        raise ValueError(
            f"{arg('vol')} is {text}, but must be a normal vol such as 90bp, or a Black one with "
            f"{arg('vol_kind', 'black')}"
        )
    shown = percent(vol) if kind == "black" else f"{1e4 * vol:g} bp"
    record("vol", vol, shown=f"{shown}, {kind}, of the {expiry:.2g}y into {tenor:.2g}y swaption")
    speed = given_or("reversion", as_decimal("reversion", reversion, most=2), 0.05, "assumed", as_rate)
    quote = Swaptions(expiry, tenor, vol, kind=kind)
    return HullWhite(curve, speed, float(_matching_vol(curve, quote, np.asarray(speed))))


@compiled
def _matching_vol(curve: Curve, quote: Swaptions, reversion: Any) -> Any:
    def excess(vol: Any) -> Any:
        return (quote.prices(HullWhite(curve, reversion, vol)) - quote.quoted_prices(curve))[0]

    return find_root(excess, 0.01, 1e-6, 0.3, scale=0.01)


def curve_history(
    source: Any, today: np.datetime64 | None, rates: str | None, among: Sequence[np.ndarray] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Some days up to today, and their zero rates [day, key term]. A file of under 20 days gives none.

    The days are spread evenly over the file, or over each list of dates that they are to be `among`. Then
    the curve must reach five years.
    """
    history = read_one(source, curves_by_day, rates, by_role_only=True)
    days = history.days if today is None else history.days[history.days <= today]
    if days.size < 20 or (among and history.on(days[-1]).times[-1] < 5):
        days = days[:0]
    parts = [days[np.isin(days, dates)] for dates in among] or [days]
    days = np.unique(np.concatenate([part[:: 1 + max(part.size - 1, 0) // _MOST_DAYS] for part in parts]))
    alike, found = collections.defaultdict(list), np.empty((days.size, KEY_TERMS.size))
    for place, day in enumerate(days):  # days that quote the same terms are bootstrapped together
        quotes = history.on(day)
        alike[quotes.times.tobytes()].append((place, quotes))
    for members in alike.values():
        places, (first, *_) = zip(*members)
        curves = dataclasses.replace(first, values=np.array([quotes.values for _, quotes in members])).curve()
        zeros = -np.log(np.asarray(curves.discounts)) / first.times
        found[list(places)] = [np.interp(KEY_TERMS, first.times, row) for row in zeros]
    return days, found
