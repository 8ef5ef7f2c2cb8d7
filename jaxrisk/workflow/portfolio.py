"""A portfolio: its holdings, their histories and prices, and its scenarios."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted, listed
from jaxrisk.files.holdings import Holdings, holdings_from
from jaxrisk.files.indices import index_currency
from jaxrisk.files.positions import Position
from jaxrisk.files.series import Series, symbol_key
from jaxrisk.files.table import as_frame
from jaxrisk.instruments.book import Book
from jaxrisk.report.page import amount, figure
from jaxrisk.workflow import chains, held, histories
from jaxrisk.workflow.currencies import home_currency, is_home, restate
from jaxrisk.workflow.forwards import given_rate, rate_of, settle
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.outlook import compare_vols, model_of, money_vol, past_outlook, quoted_outlook
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.scenarios import Terms, scenario_vols, simulated
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import note_vols, views_of

_CASH = " cash"  # ends the name of an asset that is cash in another currency
_TRACKS = 0.8  # the correlation with the rest of the book, from which an asset that is held is a proxy too


class _Assets(NamedTuple):
    """Everything whose price moves: shares, foreign cash, and what options are on. Each field has an entry each."""

    names: list[str]
    shares: np.ndarray
    prices: np.ndarray  # in the holdings, or NaN
    currencies: list[str]  # as the holdings spell them, or empty

    def place(self, symbol: str) -> int:
        return [symbol_key(name) for name in self.names].index(symbol_key(symbol))


def portfolio_holding(
    request: Request, quoted: list[Underlying], as_of: Any, expiry: Any, day: Any
) -> tuple[Holding, list[int]]:
    """The holding at the horizon's day, and the place of each chain's asset. With no chains, the dates are None."""
    request.refuse("shares smile", "with --holdings")
    model, holdings, everything = (
        model_of(request, simulated=True),
        _holdings(request),
        histories.load(request),
    )
    if nameless := [one.chain.source for one in quoted if not one.chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write --chain SYMBOL=FILE")
    underlyings = [str(one.chain.underlying) for one in quoted]
    home = home_currency(request, holdings.positions, underlyings)
    names, shares, prices, spelt = assets = _assets(request, holdings, underlyings, home)
    places, options = (
        list(map(assets.place, underlyings)),
        [one for one in holdings.positions if "strike" in one],
    )
    cash = sum(
        _cash_worth(request, one)
        for one in holdings.positions
        if _is_cash(one) and is_home(one["currency"], home)
    )
    series = _histories(request, names, everything)
    if not quoted:
        as_of = request.use(
            "as_of", request.day("as_of") or max(x.dates[-1] for x in series), "the history", shown=str
        )
        day = as_of + DAY * max(round(365 * request.term("horizon", 0.25)), 1)
        request.use("horizon", float((day - as_of) / YEAR), shown=lambda x: counted(round(365 * x), "day"))
    optioned = {*places, *(assets.place(one["underlying"]) for one in options)}
    (series, factors), horizon = (
        restate(request, home, names, spelt, series, optioned, as_of),
        float((day - as_of) / YEAR),
    )
    found = histories.sample(request, series, as_of, mend=True)
    rate = rate_of(request, quoted, expiry) if quoted else given_rate(request, as_of, horizon)
    given = {index: price for index, price in enumerate(prices) if price > 0 and index not in places}
    given = {
        index: price * factors[index] for index, price in (given | chains.given_spots(request, names)).items()
    }
    spot = np.array([given.get(index, close) for index, close in enumerate(found.close)])
    _check_prices(
        request, [(name, spot[i]) for i, name in enumerate(names) if i not in given and i not in places]
    )
    dividend, implied = np.full(len(names), request.rate("dividend", 0.0)), np.full(len(names), np.nan)
    outlooks = {}
    for one, asset in zip(quoted, places):
        paid = series[asset].dividend_yield(as_of)
        spot[asset], dividend[asset] = _settled(
            request, names[asset], one, expiry, rate, given.get(asset), paid
        )
        implied[asset] = money_vol(one, day, *(carry := (spot[asset], rate, dividend[asset])))
        if model == "market":
            outlook = quoted_outlook(request, one, day, *carry)
            outlooks[asset] = outlook = outlook or past_outlook(
                found.returns[:, asset], horizon, found.per_year, "the history"
            )
            request.inputs[f"{names[asset]} vol"] = Input(outlook.vol, f"{outlook.vol:.2%}", outlook.source)
    note_vols(request, names, views := views_of(request, names))
    terms = Terms(spot, histories.drift_of(request, found, rate, dividend), dividend, rate, horizon)
    request.inputs["returns"] = Input(None, f"{len(names)} assets", found.source)
    if shares.min() < 0 and (None in views.vols or any(view.asset is None for view in views.chances)):
        raise ValueError(
            "a --view of the whole needs a book with no shorts; name an asset, as in 'SYMBOL: vol 30%'"
        )
    fields = simulated(request, model, found, terms, names, spot * shares, views, outlooks)
    by_place = {place: one.chain for place, one in zip(places, quoted)}
    marks = [
        held.marked(request, x, at := assets.place(x["underlying"]), by_place, spot[at], as_of)
        for x in options
        if x["quantity"]
    ]
    book = Book(shares, *(held.as_quotes(marks, as_of) if marks else (None, None)), cash)
    worth = float(spot @ shares + book.options_value() + cash)
    if not (
        size := max(worth, float(spot @ np.abs(shares)))
        or sum(abs(x.contracts) * x.lot * x.ask for x in marks)
    ) or not (shares.any() or marks):
        raise ValueError(f"{holdings.source} holds nothing at risk: every quantity is zero, or cash")
    if size > worth and (shares.min() < 0 or size > 1.05 * worth):
        request.inputs["size"] = Input(size, amount(size), "the shares' gross value; percentages are of it")
    count = counted(np.count_nonzero(shares) + len(marks), "holding")
    return Holding(
        f"a portfolio of {count}{' and cash' * bool(cash)} worth {amount(worth)}{f' {home}' * ('currency' in request.inputs)}",
        horizon=horizon,
        shares=shares,
        value=size,
        names=names,
        data={"assets": names, "spot": spot, "rate": rate, "as_of": as_of, "value": worth},
        history=found.past,
        vols=compare_vols(request, names, scenario_vols(fields["market"]), implied, found.vol()),
        proxies=[x for x in places if _is_proxy(names[x], x, found.returns, spot * shares)],
        book=book,
        options=marks,
        **fields,
    ), places


def _is_cash(position: Position) -> bool:
    return position["kind"] in ("cash", "bond")


def _cash_worth(request: Request, position: Position) -> float:
    """Cash, or a bill at its price per 100 of face."""
    if position["kind"] == "cash":
        return position["quantity"]
    priced = not np.isnan(position["price"])
    request.note(
        f"{position['symbol']} is a bill, and counts as cash at its {'price' if priced else 'face value'}"
    )
    return position["quantity"] * (position["price"] / 100 if priced else 1)


def _assets(request: Request, holdings: Holdings, underlyings: Sequence[str], home: str | None) -> _Assets:
    stocks = {symbol_key(one["symbol"]): one for one in holdings.positions if one["kind"] == "stock"}
    rows = {
        key: (one["symbol"], one["quantity"], one["price"], one["currency"] or "")
        for key, one in sorted(stocks.items())
    }
    for name in underlyings:
        rows[symbol_key(name)] = name, *rows.get(symbol_key(name), (name, 0.0, np.nan, ""))[1:]
    for one in holdings.positions:
        if "strike" in one:
            name = symbol_key(one["underlying"]).upper()
            rows.setdefault(symbol_key(name), (name, 0.0, np.nan, one["currency"] or ""))
        elif _is_cash(one) and not is_home(one["currency"], home):
            name = f"{one['currency']}{_CASH}"
            rows[name] = (
                name,
                rows.get(name, (name, 0.0))[1] + _cash_worth(request, one),
                1.0,
                one["currency"],
            )
    if not rows:
        raise ValueError(f"{holdings.source} holds only cash, which has no risk")
    names, shares, prices, spelt = zip(*rows.values())
    return _Assets(list(names), np.array(shares), np.array(prices), list(spelt))


def _settled(
    request: Request, name: str, quoted: Underlying, expiry: Any, rate: float, given: Any, paid: float | None
) -> tuple[float, float]:
    """One chain's spot and dividend, which are listed among the inputs."""
    spot, spot_source, dividend, source = settle(request, quoted, expiry, rate, given, paid)
    request.inputs[f"{name} spot"] = Input(spot, figure(spot), spot_source)
    if source not in ("default", "--dividend"):
        request.inputs[f"{name} dividend"] = Input(dividend, f"{dividend:.2%}", source)
    return spot, dividend


def _holdings(request: Request) -> Holdings:
    given = request.one("holdings")
    if isinstance(given, Mapping) or getattr(given, "ndim", 0) == 1:
        given = as_frame({"symbol": list(given.keys()), "quantity": [x for _, x in given.items()]})
    holdings = given if isinstance(given, Holdings) else request.read(given, holdings_from)
    request.note_reading(holdings.source, *holdings.notes, dropped=holdings.dropped)
    return holdings


def _histories(request: Request, names: Sequence[str], everything: list[Series]) -> list[Series]:
    """Each asset's history, or the one that --proxy makes for it."""
    mapped = {names[place]: one.text("proxy") for place, one in request.by_asset("proxy", names).items()}
    stand_ins = [_stand_in(request, name, text, everything) for name, text in mapped.items()]
    if everything:  # cash in another currency is worth 1 of it, on every day that anything trades
        days = max(everything, key=lambda one: (one.dates[-1], one.dates.size)).dates
        ones = np.ones(days.size)
        stand_ins += [
            Series(x, "the holdings", days, ones, ones, True, True) for x in names if x.endswith(_CASH)
        ]
    series, missing = histories.find_all([*stand_ins, *everything], names)
    if missing:
        raise ValueError(
            f"there is no history of {listed(missing, 30)}; add one, as --history {missing[0]}=FILE if the "
            f"file does not name its asset, or let it follow another with --proxy {missing[0]}=SYMBOL:BETA"
        )
    return series


def _stand_in(request: Request, name: str, text: str, everything: Sequence[Series]) -> Series:
    """A history whose log returns are a multiple of another's. It has no price of its own."""
    symbol, *rest = re.split(r"\s*:\s*", text.strip(), maxsplit=1)
    beta = request.parse("proxy", rest[0]) if rest else 1.0
    if (followed := histories.find(everything, symbol)) is None or not 0 < abs(beta) <= 5:
        raise ValueError(
            f"--proxy is '{name}={text}', but must be {name}=SYMBOL:BETA, with a beta from -5 to 5 but not "
            f"0, and one of {listed([one.name for one in everything])}"
        )
    request.inputs[f"{name} returns"] = Input(beta, f"{beta:g} × {symbol}'s", "--proxy")
    request.note(f"{name} moves only with {symbol}, so any risk of its own is left out")
    adjusted = (followed.adjusted / followed.adjusted[-1]) ** beta
    return dataclasses.replace(followed, name=name, named=True, close=np.nan * adjusted, adjusted=adjusted)


def _check_prices(request: Request, closes: Sequence[tuple[str, float]]) -> None:
    """Of the assets that have no price but their history's close."""
    if unknown := [name for name, close in closes if np.isnan(close)]:
        raise ValueError(
            f"{listed(unknown, 5)} has no price, and a --proxy gives none; add a price column to the "
            f"holdings, or --spot {unknown[0]}=PRICE"
        )
    if closes:
        request.warn(
            f"{listed([name for name, _ in closes], 5)} {'has' if len(closes) == 1 else 'have'} no chain and "
            "no price, so the history's close is used. If that is adjusted for later splits, the holding is "
            "undervalued; add a price column to the holdings"
        )


def _is_proxy(name: str, asset: int, returns: np.ndarray, worth: np.ndarray) -> bool:
    """Whether an asset's options may cover the whole book, and not only the shares of it that are held."""
    rest = returns @ np.where(np.arange(worth.size) == asset, 0, worth)
    if not worth[asset] or not np.ptp(rest):
        return not worth[asset]
    return index_currency(name) is not None or bool(np.corrcoef(rest, returns[:, asset])[0, 1] >= _TRACKS)
