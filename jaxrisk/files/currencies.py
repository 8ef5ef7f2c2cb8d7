"""Currencies as files spell them, and exchange rates among the series of a history."""

import re
from collections.abc import Sequence

import numpy as np

from jaxrisk.files.series import Series

CODES = frozenset(
    re.findall(
        r"\w+",
        "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY "
        "KRW KWD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD USD VND ZAR",
    )
)
# Prices in hundredths. Case matters for the first two, since GBp is pence and GBP is pounds.
_HUNDREDTHS = {
    "GBp": "GBP",
    "ZAc": "ZAR",
    "GBX": "GBP",
    "PENCE": "GBP",
    "ZAC": "ZAR",
    "ZAX": "ZAR",
    "ILA": "ILS",
}
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP"}
_FRED = {
    "US": "USD",
    "EU": "EUR",
    "UK": "GBP",
    "JP": "JPY",
    "SZ": "CHF",
    "CA": "CAD",
    "AL": "AUD",
    "CH": "CNY",
}
_STALE = np.timedelta64(7, "D")
Rates = tuple[np.ndarray, np.ndarray]  # dates, and the price of one unit of a currency


def read_currency(cell: str) -> tuple[str, float] | None:
    """The ISO code, and what one unit of a price is worth in it; None if the cell is no currency."""
    text = cell.strip()
    if code := _HUNDREDTHS.get(text) or _HUNDREDTHS.get(text.upper()):
        return code, 0.01
    code = _SIGNS.get(text.upper(), text.upper())
    return (code, 1.0) if re.fullmatch("[A-Z]{3}", code) else None


def currency_in(text: str) -> str | None:
    """The currency that an amount or a header names. A dollar sign could be any of several, so it is none."""
    if re.search(r"\((p|pence|GBX|GBp)\)|\bGB[Xp]\b", text):
        return "GBX"
    found = re.fullmatch(
        r"([A-Z]{3}|[€£]) ?-?[\d.,]+|-?[\d.,]+ ?([A-Z]{3}|[€£])|\D+[ (]([A-Z]{3}|[€£])\)?", text
    )
    code = found and _SIGNS.get(found[found.lastindex or 0], found[found.lastindex or 0])
    return code if code in CODES else None


def _pair(series: Series, against_euro: bool) -> tuple[str, str] | None:
    """The base and the quote: the series is the price of one base in the quote."""
    name = series.name.upper()
    if against_euro:
        return "EUR", name
    if (fred := re.fullmatch("DEX(..)(..)", name)) and {fred[1], fred[2]} <= _FRED.keys():
        return _FRED[fred[2]], _FRED[fred[1]]
    if yahoo := re.fullmatch("([A-Z]{3})=X", name):
        return "USD", yahoo[1]
    pairs = re.findall(r"(?<![A-Z])(?=([A-Z]{3})[/_ .-]?([A-Z]{3})(?![A-Z]))", name)
    return next((pair for pair in pairs if set(pair) <= CODES), None)


def pairs_in(series: Sequence[Series]) -> dict[tuple[str, str], Rates]:
    """The exchange rates among some series, each both ways round.

    A file with a column for each of several bare codes, but none for the euro, is the ECB's.
    """
    found = {}
    for one in series:
        siblings = {other.name.upper() for other in series if other.source == one.source}
        bare = all(re.fullmatch("[A-Z]{3}", name) for name in siblings)
        against_euro = bare and len(siblings & CODES) > 1 and "USD" in siblings and "EUR" not in siblings
        if (pair := _pair(one, against_euro)) is not None:
            found[pair], found[pair[::-1]] = (one.dates, one.close), (one.dates, 1 / one.close)
    return found


def rates_on(rates: Rates, days: np.ndarray) -> np.ndarray:
    """The last rate in the week up to each day, or NaN."""
    dates, values = rates
    rows = np.searchsorted(dates, days, "right") - 1
    return np.where((rows >= 0) & (days - dates[rows] <= _STALE), values[rows], np.nan)


def cross(pairs: dict[tuple[str, str], Rates], base: str, quote: str) -> Rates | None:
    """The price of one base in the quote: as it is given, or through one other currency."""
    if (base, quote) in pairs:
        return pairs[base, quote]
    for (first, middle), (dates, values) in pairs.items():
        if first == base and (middle, quote) in pairs:
            prices = values * rates_on(pairs[middle, quote], dates)
            return (dates[known], prices[known]) if (known := ~np.isnan(prices)).any() else None
    return None
