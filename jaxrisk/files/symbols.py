"""Option symbols, which may be the only place that a contract's terms are written."""

import datetime
import re
from typing import NamedTuple

from jaxrisk.files.dates import readings

# The OCC's: a root of up to six characters, yymmdd, C or P, and the strike in thousandths, in eight digits.
_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9.]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.A)
# Cboe's of 2010 to 2018: yy, dd, a letter for the month (A-L for calls, M-X for puts), and the strike.
_CBOE = re.compile(r"(?:.*\()?(([A-Z]+\d??)(\d\d)(\d\d)([A-X])(\d+(?:[.,]\d+)?)(?:-[A-Z0-9]+)?)\)?", re.A)
# As brokers shorten it, with the strike as it is written: Fidelity's -SPXW220318P4300.
_SHORT = re.compile(r"[-+.]?([A-Z][A-Z0-9.]{0,5}?) *(\d{6}[CP])(\d{1,6}(?:\.\d{1,3})?)", re.A)
_DERIBIT = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-(\d+(?:D\d+)?)-([CP])", re.A)


class Contract(NamedTuple):
    """What a symbol says."""

    symbol: str
    root: str
    expiry: datetime.date
    kind: str
    strike: float
    coin: bool = False  # Deribit's: one coin a contract


def read_symbol(cell: str) -> Contract | None:
    """The contract, or None if the cell is no symbol."""
    text = cell[:80].upper()
    try:
        if found := _OCC.fullmatch(text):
            root, year, month, day, side, strike = found.groups()
            expiry = datetime.date(2000 + int(year), int(month), int(day))
            return Contract(text, root, expiry, "put" if side == "P" else "call", int(strike) / 1000)
        if (found := _DERIBIT.fullmatch(text)) and (days := readings(found[2], future=True)):
            return Contract(
                text,
                found[1],
                days["dmy"],
                "put" if found[4] == "P" else "call",
                float(found[3].replace("D", ".")),
                True,
            )
        if found := _CBOE.fullmatch(text):
            symbol, root, year, day, letter, strike = found.groups()
            side, month = divmod(ord(letter) - ord("A"), 12)
            expiry = datetime.date(2000 + int(year), month + 1, int(day))
            return Contract(symbol, root, expiry, "put" if side else "call", float(strike.replace(",", ".")))
    except ValueError:
        return None  # no such date
    return None


def read_held_symbol(cell: str) -> Contract | None:
    """`read_symbol`, or a broker's short form of the OCC's, which is spelt out."""
    text = cell[:80].strip().upper()
    if found := _SHORT.fullmatch(text):
        text = f"{found[1]}{found[2]}{round(1000 * float(found[3])):08d}"
    return read_symbol(text.lstrip("-+. ")) or read_symbol(cell)
