"""A bond, under a saved model or one fitted to a curve and a vol sheet."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from jaxrisk.core.tuning import padded_places
from jaxrisk.files.cells import decimal_marks, read_term
from jaxrisk.files.dates import readings
from jaxrisk.files.models import describe_model, load_dated_model
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.bond_terms import BondTerms, add_months
from jaxrisk.markets.short_rates import G2, Vasicek
from jaxrisk.report.hedge_sections import bond_prices_section, model_section
from jaxrisk.report.page import Part, amount, term
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.rates import fit_files, load_curve
from jaxrisk.workflow.request import Request


def _model(request: Request) -> tuple[Any, np.datetime64 | None]:
    path, given = request.text("model"), request.day("as_of")
    if not path or path.lower() in ("hull-white", "g2"):
        if not (request.has("curve") and request.has("vols")):
            raise ValueError("a bond needs --curve and --vols, or --model with a file that jaxrisk fit saved")
        fitted = fit_files(request)
        return fitted.result.model, fitted.as_of
    request.refuse("vols", "with a saved model, which is already fitted")
    model, as_of = load_dated_model(path)
    if not isinstance(model, ShortRate):
        raise ValueError(f"{path} is a model of a stock, but a bond needs one of interest rates")
    request.use("model", describe_model(model)["model"], shown=str)
    if isinstance(model, Vasicek):
        request.refuse("curve", "to a Vasicek model, which makes its own")
    if request.has("curve"):
        points = load_curve(request)
        return dataclasses.replace(model, curve=points.curve()), given or points.as_of
    if as_of is not None and given not in (None, as_of):
        raise ValueError(f"{path} has the curve of {as_of}, not of {given}; give that day's --curve too")
    return model, as_of or given


def _dated_terms(request: Request) -> tuple[BondTerms, Any, datetime.date]:
    """The bond's terms, the model, and the day from which both count."""
    coupon, given = request.rate("coupon", least=0), request.one("maturity")
    is_term = not isinstance(given, datetime.date | np.datetime64)
    if isinstance(given, str):
        text = given.strip()
        is_term = not readings(text, future=True) and (read_term(text) is not None or decimal_marks(text))
    maturity = request.term("maturity") if is_term else request.day("maturity")
    model, as_of = _model(request)
    if as_of is None and not is_term:
        raise ValueError("the curve has no date to count the bond's maturity from; give --as-of")
    if as_of is None:
        request.note("the curve has no date, so the bond's terms count from today; --as-of sets it")
    today: Any = datetime.date.today() if as_of is None else as_of.item()
    request.use("as_of", today, "today" if as_of is None else "the curve", shown=str)
    last = add_months(today, max(round(12 * maturity), 1)) if is_term else maturity
    day_count = request.choice("day_count", "act/act", "30/360", "act/360", "act/365").upper()
    return BondTerms(coupon, last, request.whole("frequency", 2), day_count), model, today


def bond_holding(request: Request) -> Holding:
    """So much face of a bond. Prices and strikes are per 100 of face."""
    request.refuse(
        "history spot drift rate dividend vol shares", "to a bond; see --face, --curve and --risk-price"
    )
    if not (request.has("maturity") and request.has("coupon")):
        raise ValueError("a bond needs --maturity and --coupon; a zero has --coupon 0")
    days = max(round(365 * request.term("horizon", 1.0)), 1)
    terms, model, today = _dated_terms(request)
    day, last = today + datetime.timedelta(days), terms.maturity
    if day >= last:
        raise ValueError(
            f"the horizon is {day}, but must be before the bond matures, on {last}; shorten --horizon"
        )
    horizon = request.use("horizon", days / 365, shown=lambda years: f"{term(years)}, {day}")
    request.use("day_count", terms.day_count, shown=str)
    request.use("frequency", terms.frequency)
    if request.has("risk_price"):
        model = dataclasses.replace(model, risk_price=request.use("risk_price", request.number("risk_price")))
    # Leap days carry a thirty-year bond just past a thirty-year curve.
    life = (last - today).days / 365
    if not isinstance(model, Vasicek) and 0 < life - model.curve.times[-1] < 0.05:
        model = dataclasses.replace(model, curve=model.curve.extended(life))
    bond = _padded(terms.bond(model, today))
    face, price = request.use("face", request.number("face", 100.0, positive=True)), float(bond.price())

    def details(hedge: Any) -> Part:
        dirty = {"today": price, "the floor, unhedged": hedge.unhedged_floor, "the strike": hedge.strike}
        quoted = {
            name: (when, float(x), x - terms.accrued(when), terms.quoted_yield(x, when))
            for (name, x), when in zip(dirty.items(), (today, day, day))
            if x > 0
        }
        data: dict[str, Any] = dict(
            zip(("clean_strike", "strike_yield"), quoted.get("the strike", [np.nan] * 4)[2:])
        )
        data |= dict(zip(("dirty_price", "clean_price", "yield"), quoted["today"][1:]))
        return Part([bond_prices_section(quoted), model_section(describe_model(model))], data)

    return Holding(
        f"{amount(face)} face of the {100 * terms.coupon:g}% bond of {last}",
        bond,
        horizon,
        face / 100,
        price * face / 100,
        ["the bond"],
        other_markets=lambda: _other_bonds(bond),
        assumptions=["The short rate is Gaussian, and the bond cannot default."],
        data={"as_of": today, **describe_model(model)},
        details=details,
    )


def _padded(bond: Bond) -> Bond:
    """The same bond, with empty flows up to a length that outlasts its next coupon."""
    places = padded_places(bond.cash.size, 32)
    return Bond(bond.times[places], np.pad(bond.cash, (0, places.size - bond.cash.size)), bond.model)


def _other_bonds(bond: Any) -> dict[str, Any]:
    model = bond.model
    vols = ("sigma", "eta") if isinstance(model, G2) else ("vol",)
    changes = {
        f"vol × {scale}": {name: getattr(model, name) * scale for name in vols} for scale in (0.8, 1.25)
    }
    changes |= {f"risk price {shift:+}": {"risk_price": model.risk_price + shift} for shift in (0.2, -0.2)}
    return {name: Bond(bond.times, bond.cash, dataclasses.replace(model, **x)) for name, x in changes.items()}
