"""A bond or a book of them, under a model that is saved, fitted or typed."""

import dataclasses
import datetime
from typing import Any

import jax
import numpy as np

from jaxrisk.core.tuning import padded_places
from jaxrisk.files.errors import counted
from jaxrisk.files.models import describe_model, load_dated_model
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.bond_terms import BondTerms
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.short_rates import G2, ShortRate, Vasicek
from jaxrisk.report.hedge_sections import bond_prices_section, model_section
from jaxrisk.report.page import Part, Section, amount, percent, term
from jaxrisk.workflow.bond_terms import HeldBond, counts_from_today, listed_bonds, typed_bond
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.rates import fit_files, from_typed_vol, load_curve
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.swaptions import swaptions_part


def _model(request: Request) -> tuple[Any, np.datetime64 | None]:
    """The model and its date; or only its curve, where the vol is typed."""
    path, given = request.text("model"), request.day("as_of")
    if not path or path.lower() in ("hull-white", "g2", "piecewise"):
        if request.has("vol") and request.has("curve"):
            request.refuse(
                "vols caplets" + " model" * ((path or "hull-white").lower() != "hull-white"), "with --vol"
            )
            points = load_curve(request)
            return points.curve(), given or points.as_of
        if not (request.has("curve") and request.has("vols")):
            raise ValueError(
                "a bond needs --curve and --vols or --vol; or --model with a file that jaxrisk fit saved"
            )
        fitted = fit_files(request)
        return fitted.result.model, fitted.as_of
    request.refuse("vols vol caplets reversion", "with a saved model, which is already fitted")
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


def _today(request: Request, as_of: np.datetime64 | None) -> datetime.date:
    if as_of is None and not counts_from_today(request):
        raise ValueError("the curve has no date to count the bond's maturity from; give --as-of")
    if as_of is None:
        request.note("the curve has no date, so the bond's terms count from today; --as-of sets it")
    today: Any = datetime.date.today() if as_of is None else as_of.item()
    return request.use("as_of", today, "today" if as_of is None else "the curve", shown=str)


def _reaching(request: Request, model: Any, horizon: float, life: float) -> Any:
    """The model, on a curve that reaches the last flow.

    Leap days carry a bond just past a curve of its term.
    """
    curve = model if isinstance(model, Curve) else getattr(model, "curve", None)
    if curve is not None and 0 < life - curve.times[-1] < 0.05:
        curve = curve.extended(life)
    if isinstance(model, Curve):
        curve.check_horizon(life, "the last cash flow's time")  # pyright: ignore[reportOptionalMemberAccess]
        model = from_typed_vol(request, curve, horizon, life - horizon)  # pyright: ignore[reportArgumentType]
    changes = {} if curve is None else {"curve": curve}
    if request.has("risk_price"):
        changes["risk_price"] = request.use("risk_price", request.number("risk_price"))
    return dataclasses.replace(model, **changes)


def _priced(request: Request, held: HeldBond, model: Any, today: datetime.date) -> Bond:
    """100 of face, at its own price if it has one."""
    bond = _padded(held.terms.bond(model, today))
    if np.isnan(held.price):
        request.note(f"{held.name} has no price, so it is priced off the curve, with no spread")
        return bond
    bond = jax.device_get(bond.at_price(held.price + held.terms.accrued(today)))
    if not -0.015 < (spread := float(bond.spread[0])) < 0.05:
        request.warn(
            f"{held.name} is {1e4 * spread:+,.0f} bp over the curve; check its price. Its credit risk is "
            "not counted"
        )
    return bond


def bond_holding(request: Request) -> Holding:
    """So much face of a bond, or of a book as one. Prices and strikes are per 100 of face."""
    request.refuse("spot drift rate dividend shares", "to a bond; see --face, --curve and --risk-price")
    if not (request.has("holdings") or (request.has("maturity") and request.has("coupon"))):
        raise ValueError("a bond needs --maturity and --coupon; a zero has --coupon 0")
    days, listed = (
        max(round(365 * request.term("horizon", 1.0)), 1),
        request.has("holdings") and listed_bonds(request),
    )
    model, as_of = _model(request)
    today = _today(request, as_of)
    held, day = listed or [typed_bond(request, today)], today + datetime.timedelta(days)
    if day >= (last := max(one.terms.maturity for one in held)):
        raise ValueError(
            f"the horizon is {day}, but must be before the bond matures, on {last}; shorten --horizon"
        )
    for one in (one for one in held if one.terms.maturity <= today):
        raise ValueError(f"{one.name} matured on {one.terms.maturity}, by the curve's date of {today}")
    horizon = request.use("horizon", days / 365, shown=lambda years: f"{term(years)}, {day}")
    model = _reaching(request, model, horizon, (last - today).days / 365)
    bonds, face = [_priced(request, one, model, today) for one in held], sum(one.face for one in held)
    bond = _as_one(bonds, [one.face / face for one in held]) if listed else bonds[0]
    lines = [_line(one, own, today) for one, own in zip(held, bonds)]

    def details(hedge: Any) -> Part:
        own = _book_part(lines) if listed else _bond_part(held[0].terms, lines[0], hedge, today, day)
        traded = swaptions_part(request, bond, face / 100, horizon, day, hedge)
        return Part(
            [*traded.sections, *own.sections, model_section(describe_model(model))], own.data | traded.data
        )

    spreads = " Spreads over the curve stay as they are; no swaption covers them." * any(
        line["spread"] for line in lines
    )
    return Holding(
        f"{amount(face)} face of {counted(len(held), 'bond') if listed else held[0].name}",
        bond,
        horizon,
        face / 100,
        sum(line["value"] for line in lines),
        ["the book" if listed else "the bond"],
        other_markets=lambda: _other_bonds(bond),
        assumptions=[f"The short rate is Gaussian, and the bond cannot default.{spreads}"],
        data={"as_of": today, **describe_model(model)},
        details=details,
    )


def _line(held: HeldBond, bond: Bond, today: datetime.date) -> dict[str, Any]:
    dirty = float(bond.price())
    prices = {"dirty_price": dirty, "clean_price": dirty - held.terms.accrued(today)}
    prices |= {"yield": held.terms.quoted_yield(dirty, today), "spread": float(bond.spread[0])}
    return {"symbol": held.name, "face": held.face} | prices | {"value": dirty * held.face / 100}


def _bond_part(
    terms: BondTerms, line: dict[str, Any], hedge: Any, today: datetime.date, day: datetime.date
) -> Part:
    dirty = {
        "today": line["dirty_price"],
        "the floor, unhedged": hedge.unhedged_floor,
        "the strike": hedge.strike,
    }
    quoted = {
        name: (when, float(x), x - terms.accrued(when), terms.quoted_yield(x, when))
        for (name, x), when in zip(dirty.items(), (today, day, day))
        if x > 0
    }
    data = dict(zip(("clean_strike", "strike_yield"), quoted.get("the strike", [np.nan] * 4)[2:]))
    section = bond_prices_section(quoted)
    if line["spread"]:
        section.text = [
            *section.text,
            f"Today's price is a spread of {1e4 * line['spread']:+.1f} bp over the curve.",
        ]
    return Part(
        [section], data | {name: line[name] for name in ("dirty_price", "clean_price", "yield", "spread")}
    )


def _book_part(lines: list[dict[str, Any]]) -> Part:
    rows = [
        [
            x["symbol"],
            amount(x["face"]),
            f"{x['clean_price']:.3f}",
            percent(x["yield"], 3),
            f"{1e4 * x['spread']:+.1f}",
            amount(x["value"]),
        ]
        for x in lines
    ]
    text = "The put's strike is dirty, per 100 of the whole face. Flows up to the horizon are no part of it."
    header = ["bond", "face", "clean price", "yield", "spread, bp", "value"]
    return Part([Section("The book", [text], [header, *rows])], {"bonds": lines})


def _as_one(bonds: list[Bond], shares: list[float]) -> Bond:
    times, cash, spread = (
        np.concatenate(x)
        for x in zip(
            *((one.times, share * one.cash, one.spread + 0 * one.times) for one, share in zip(bonds, shares))
        )
    )
    return _padded(Bond(times[cash > 0], cash[cash > 0], bonds[0].model, spread[cash > 0]))


def _padded(bond: Bond) -> Bond:
    """The same bond, with empty flows up to a length that outlasts its next coupon."""
    places = padded_places(bond.cash.size, 32)
    cash, spread = (
        np.pad(bond.cash, (0, places.size - bond.cash.size)),
        bond.spread[places % bond.spread.size],
    )
    return Bond(bond.times[places], cash, bond.model, spread)


def _other_bonds(bond: Any) -> dict[str, Any]:
    model = bond.model
    vols = ("sigma", "eta") if isinstance(model, G2) else ("vol",)
    changes = {
        f"vol × {scale}": {name: getattr(model, name) * scale for name in vols} for scale in (0.8, 1.25)
    }
    changes |= {f"risk price {shift:+}": {"risk_price": model.risk_price + shift} for shift in (0.2, -0.2)}
    return {
        name: dataclasses.replace(bond, model=dataclasses.replace(model, **x)) for name, x in changes.items()
    }
