"""Tickers that are known to be broad indices, or funds that track one."""

from jaxrisk.files.series import symbol_key

_BY_CURRENCY = {
    "USD": "spx spxpm spxq xsp xeo oex ndx xnd rut djx spy voo ivv vti qqq iwm dia mdy rsp efa eem vt acwi",
    "EUR": "dax odax sx5e stoxx50e cac",
    "INR": "nifty banknifty",
    "JPY": "n225 nikkei",
    "GBP": "ftse ukx",
    "HKD": "hsi",
}
_CURRENCIES = {name: currency for currency, names in _BY_CURRENCY.items() for name in names.split()}


def index_currency(symbol: str) -> str | None:
    """The currency that such an index's options pay in; None for any other ticker."""
    return _CURRENCIES.get(symbol_key(symbol))
