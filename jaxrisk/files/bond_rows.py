"""A bond's terms in a table of positions: from columns, or from a name such as T 4.25 11/15/35."""

import re
from typing import Any

import numpy as np

from jaxrisk.files.cells import key, read_number
from jaxrisk.files.dates import readings
from jaxrisk.files.position_columns import PositionTable

_NAMED = re.compile(
    r"(?<![\d/.-])(\d\d?(?:\.\d+)?)(?: (\d)/(\d))? ?%? +(?:(?:due|mat\w*) +)?(\d+[/-]\d\d?[/-]\d+)\b", re.I
)
_FREQUENCIES = {"annual": 1, "annually": 1, "semiannual": 2, "semiannually": 2, "quarterly": 4, "monthly": 12}


def bond_terms(table: PositionTable) -> list[dict[str, Any]]:
    """For each row, those of `coupon`, `maturity`, `frequency` and `day_count` that it gives."""
    names = zip(table.cells("symbol"), table.cells("description"))
    # Beside a ticker, a number and a date in a description are something else.
    found = [{} if re.fullmatch("[A-Za-z.]{2,6}", x[0]) else _in_words(table, " ".join(x)) for x in names]
    if table.role("coupon") is None or "expiry" not in table.roles:
        return found
    coupons, cells = table.amounts("coupon"), table.cells("coupon")
    days = table.dates(table.roles["expiry"], future=True)
    plain = np.array(["%" not in cell for cell in cells])
    if np.nanmax(coupons[plain], initial=0) > 0.2:
        coupons = np.where(plain, coupons / 100, coupons)
    elif np.nanmax(coupons[plain], initial=0) > 0:
        table.notes.append("its coupons are read as decimals, so 0.04 is 4%")
    coupons = np.where(
        plain,
        coupons,
        [abs(read_number(x.replace("%", "").strip(), table.decimal or ".") or 0) / 100 for x in cells],
    )
    table.role("frequency")
    table.role("daycount")
    for row, (often, count) in enumerate(zip(table.cells("frequency"), table.cells("daycount"))):
        if np.isnan(coupons[row]) or np.isnat(days[row]):
            continue
        if often and (often := _FREQUENCIES.get(key(often)) or read_number(often, ".")) not in (1, 2, 4, 12):
            table.fail(row, table.roles["frequency"], "is not 1, 2, 4 or 12 coupons a year")
        terms = {"coupon": float(coupons[row]), "maturity": days[row], "frequency": often, "day_count": count}
        found[row] = {name: value for name, value in terms.items() if not isinstance(value, str) or value}
    return found


def _in_words(table: PositionTable, text: str) -> dict[str, Any]:
    """Such names are American, so the month is first unless --date-order says otherwise."""
    if not (named := _NAMED.search(text)) or not (days := readings(named[4], future=True)):
        return {}
    day = days.get(table.dialect.date_order or "mdy") or next(iter(days.values()))
    coupon = float(named[1]) + (int(named[2]) / max(int(named[3]), 1) if named[2] else 0)
    return {"coupon": coupon / 100, "maturity": np.datetime64(day, "D")}
