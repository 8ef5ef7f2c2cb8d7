"""A bond, under a saved model or one fitted to a curve and a vol sheet."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from jaxrisk.cli.case import Case
from jaxrisk.cli.fit import fit_files, parameters, read_curve_flag
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.files.cells import decimal_marks, read_term
from jaxrisk.files.dates import readings
from jaxrisk.files.models import describe_model, load_dated_model
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.bond_terms import BondTerms, add_months
from jaxrisk.markets.short_rates import G2, Vasicek
from jaxrisk.report.page import Section, amount, percent, term


def _model(typed: Typed) -> tuple[Any, np.datetime64 | None]:
    flags = typed.flags
    if not flags.model or flags.model.lower() in ("hull-white", "g2"):
        if not (flags.curve and flags.vols):
            raise ValueError("a bond needs --curve and --vols, or --model with a file that jaxrisk fit saved")
        fitted = fit_files(typed)
        return fitted.result.model, fitted.as_of
    typed.refuse("vols", "with a saved model, which is already fitted")
    model, as_of = load_dated_model(flags.model)
    typed.use("model", describe_model(model)["model"], shown=str)
    if flags.curve and isinstance(model, Vasicek):
        raise ValueError("--curve does not apply to a Vasicek model, which makes its own")
    if flags.curve:
        points = read_curve_flag(typed)
        return dataclasses.replace(model, curve=points.curve()), typed.day("as_of") or points.as_of
    if as_of is not None and typed.day("as_of") not in (None, as_of):
        raise ValueError(
            f"{flags.model} has the curve of {as_of}, not of {typed.day('as_of')}; "
            "give that day's --curve too"
        )
    return model, as_of or typed.day("as_of")


def bond_case(typed: Typed) -> Case:
    """Prices and strikes are per 100 of face."""
    typed.refuse(
        "history spot drift rate dividend vol shares", "to a bond; see --face, --curve and --risk-price"
    )
    if not typed.flags.maturity or not typed.flags.coupon:
        raise ValueError("a bond needs --maturity and --coupon; a zero has --coupon 0")
    coupon, horizon, text = (
        typed.rate("coupon", least=0),
        typed.term("horizon", 1.0),
        typed.flags.maturity.strip(),
    )
    is_term = not readings(text, future=True) and (read_term(text) is not None or decimal_marks(text))
    maturity = None if is_term else typed.day("maturity")
    model, as_of = _model(typed)
    if as_of is None and not is_term:
        raise ValueError("the curve has no date to count the bond's maturity from; give --as-of")
    if as_of is None:
        note("the curve has no date, so the bond's terms count from today; --as-of sets it")
    today: Any = datetime.date.today() if as_of is None else as_of.item()
    typed.use("as_of", today, "today" if as_of is None else "the curve", shown=str)
    last: Any = (
        add_months(today, max(round(12 * typed.term("maturity")), 1)) if maturity is None else maturity.item()
    )
    terms = BondTerms(
        coupon,
        last,
        typed.whole("frequency", 2),
        typed.choice("day_count", "act/act", "30/360", "act/360", "act/365").upper(),
    )
    day = today + datetime.timedelta(max(round(horizon * 365), 1))
    if day >= last:
        raise ValueError(
            f"the horizon is {day}, but must be before the bond matures, on {last}; shorten --horizon"
        )
    horizon = typed.use("horizon", (day - today).days / 365, shown=lambda years: f"{term(years)}, {day}")
    typed.use("day_count", terms.day_count, shown=str)
    typed.use("frequency", terms.frequency)
    if typed.flags.risk_price:
        model = dataclasses.replace(model, risk_price=typed.use("risk_price", typed.number("risk_price")))
    if (
        not isinstance(model, Vasicek)
        and 0 < (beyond := (last - today).days / 365 - model.curve.times[-1]) < 0.05
    ):
        # Leap days carry a thirty-year bond just past a thirty-year curve.
        times, discounts = np.asarray(model.curve.times), np.asarray(model.curve.discounts)
        model = dataclasses.replace(
            model,
            curve=type(model.curve)(
                np.append(times, times[-1] + beyond),
                np.append(discounts, discounts[-1] ** (1 + beyond / times[-1])),
            ),
        )
    bond, face = terms.bond(model, today), typed.use("face", typed.number("face", 100.0, positive=True))
    price = float(bond.price())

    def describe(hedge: Any) -> tuple[list[Section], dict[str, Any]]:
        points = {
            "today": (price, today),
            "the floor, unhedged": (float(hedge.unhedged_floor), day),
            "the strike": (float(hedge.strike), day),
        }
        quoted = {
            name: (dirty, dirty - terms.accrued(when), terms.quoted_yield(dirty, when))
            for name, (dirty, when) in points.items()
            if dirty > 0
        }
        rows = [
            [name, str(points[name][1]), f"{dirty:.3f}", f"{clean:.3f}", percent(rate, 3)]
            for name, (dirty, clean, rate) in quoted.items()
        ]
        text = [
            (
                "Strikes elsewhere in this answer are dirty. Coupons paid up to the horizon are no part of "
                "the option."
            )
        ]
        _, clean, rate = quoted.get("the strike", [np.nan] * 3)
        data = {
            "clean_strike": clean,
            "strike_yield": rate,
            "dirty_price": price,
            "clean_price": quoted["today"][1],
            "yield": quoted["today"][2],
        }
        return [
            Section("Prices per 100 of face", text, [["", "date", "dirty", "clean", "yield"], *rows]),
            parameters(model),
        ], data

    def others() -> dict[str, Any]:
        vols = ("sigma", "eta") if isinstance(model, G2) else ("vol",)
        changes = {
            f"vol × {scale}": {name: getattr(model, name) * scale for name in vols} for scale in (0.8, 1.25)
        }
        changes |= {
            f"risk price {shift:+}": {"risk_price": model.risk_price + shift} for shift in (0.2, -0.2)
        }
        return {
            name: Bond(bond.times, bond.cash, dataclasses.replace(model, **change))
            for name, change in changes.items()
        }

    return Case(
        f"{amount(face)} face of the {100 * coupon:g}% bond of {last}",
        bond,
        horizon,
        face / 100,
        price * face / 100,
        ["the bond"],
        others=others,
        assumptions=["The short rate is Gaussian, and the bond cannot default."],
        data={"as_of": today, **describe_model(model)},
        describe=describe,
    )
