"""The bonds that a job holds: one from its flags, or a book from a file."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.cells import decimal_marks, read_term
from jaxrisk.files.dates import readings
from jaxrisk.files.errors import listed
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.positions import is_bill
from jaxrisk.markets.bond_terms import DAY_COUNTS, BondTerms, add_months
from jaxrisk.workflow.request import Request

_SPELLINGS = {"30/360US": "30/360 US", "30U/360": "30/360 US", "30/360BOND": "30/360", "ACT/365F": "ACT/365"}


class HeldBond(NamedTuple):
    """So much face of a bond, with its clean price per 100 if that is given."""

    name: str
    terms: BondTerms
    face: float
    price: float


def _day_count(text: str) -> str:
    name = text.upper().replace("ACTUAL", "ACT").replace("-", "").replace(" ", "")
    if (name := _SPELLINGS.get(name, name)) not in DAY_COUNTS:
        raise ValueError(
            f"the day count is {text!r}, but must be one of {', '.join(DAY_COUNTS)} (--day-count)"
        )
    return name


def counts_from_today(request: Request) -> bool:
    """Whether --maturity is a term, and not a date."""
    given = request.one("maturity")
    if isinstance(given, str):
        text = given.strip()
        return not readings(text, future=True) and bool(read_term(text) is not None or decimal_marks(text))
    return given is not None and not isinstance(given, datetime.date | np.datetime64)


def typed_bond(request: Request, today: datetime.date) -> HeldBond:
    """From --coupon, --maturity and the rest."""
    months = max(round(12 * request.term("maturity")), 1) if counts_from_today(request) else None
    last = request.day("maturity") if months is None else add_months(today, months)
    day_count = _day_count(request.text("day_count") or "ACT/ACT")
    terms = BondTerms(request.rate("coupon", least=0), last, request.whole("frequency", 2), day_count)
    request.use("day_count", terms.day_count, shown=str)
    request.use("frequency", terms.frequency)
    face, price = request.use("face", request.number("face", 100.0, positive=True)), np.nan
    if request.has("price"):
        request.refuse("yield_", "with --price; give one of them")
        if not 5 < (price := request.use("price", request.number("price", positive=True, of=100))) < 400:
            raise ValueError(f"--price is {price:g}, but must be the clean price per 100 of face")
    elif request.has("yield_") and terms.maturity > today:
        price = terms.dirty_price(request.use_rate("yield_", request.rate("yield_")), today) - terms.accrued(
            today
        )
        request.inputs["yield"] = request.inputs.pop("yield_")
    return HeldBond(f"the {100 * terms.coupon:g}% bond of {terms.maturity}", terms, face, price)


def listed_bonds(request: Request) -> list[HeldBond]:
    """From --holdings. --frequency and --day-count serve where the file has no such column."""
    request.refuse("coupon maturity face price yield_", "to a file of bonds, which gives its own")
    given = request.one("holdings")
    holdings: Any = given if isinstance(given, Holdings) else request.read(given, holdings_from)
    request.note_reading(holdings.source, *holdings.notes, dropped=holdings.dropped)
    bonds = [one for one in holdings.positions if one["kind"] == "bond"]
    if others := [one["symbol"] for one in holdings.positions if one["kind"] not in ("bond", "cash")]:
        raise ValueError(
            f"{holdings.source} holds {listed(others)}, but a book of bonds may have only bonds, with a "
            "coupon and a maturity, and cash. For shares, give --history and --chain"
        )
    if len(currencies := {one["currency"] for one in bonds} - {None}) > 1:
        raise ValueError(
            f"{holdings.source} has bonds in {listed(sorted(currencies))}, but one curve prices one currency"
        )
    if not bonds:
        raise ValueError(f"{holdings.source} has no bonds")
    if cash := sum(one["quantity"] for one in holdings.positions if one["kind"] == "cash"):
        request.note(f"cash of {cash:,.2f} has no rate risk, and is left out")
    found = []
    for one in bonds:
        if "maturity" not in one or ("coupon" not in one and not is_bill(one)):
            raise ValueError(
                f"{holdings.source} gives no coupon and maturity for {one['symbol']}; add those columns"
            )
        if one["quantity"] < 0 or one["price"] <= 5:
            raise ValueError(
                f"{holdings.source}: {one['symbol']} must be held long, and priced per 100 of face"
            )
        frequency = int(one.get("frequency") or request.use("frequency", request.whole("frequency", 2)))
        day_count = one.get("day_count") or request.use(
            "day_count", request.text("day_count") or "ACT/ACT", shown=str
        )
        terms = BondTerms(one.get("coupon", 0.0), one["maturity"], frequency, _day_count(day_count))
        found.append(HeldBond(one["symbol"], terms, one["quantity"], one["price"]))
    return found
