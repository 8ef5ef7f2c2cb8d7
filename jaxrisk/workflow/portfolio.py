"""An account as a holding: its prices, its scenarios and its book."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted, listed
from jaxrisk.files.holdings import Holdings
from jaxrisk.files.indices import index_currency
from jaxrisk.files.series import Series
from jaxrisk.instruments.book import Book
from jaxrisk.report.page import amount, figure
from jaxrisk.workflow import chains, held, histories
from jaxrisk.workflow.assets import Assets, assets_of, histories_of
from jaxrisk.workflow.currencies import converted, home_currency, restate
from jaxrisk.workflow.forwards import given_rate, rate_of, settle
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.outlook import Outlook, compare_vols, model_of, money_vol, past_outlook, quoted_outlook
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.scenarios import Terms, scenario_vols, simulated
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import note_vols, views_of

_TRACKS = 0.8  # the correlation with the rest of the book, from which an asset that is held is a proxy too


def portfolio_holding(
    request: Request, holdings: Holdings, quoted: list[Chain], as_of: Any, expiry: Any, day: Any
) -> tuple[Holding, list[int]]:
    """The holding at the horizon's day, and each chain's asset. With no chain, the dates are None."""
    request.refuse("shares smile", "with --holdings")
    model = model_of(request, simulated=True)
    if nameless := [chain.source for chain in quoted if not chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write --chain SYMBOL=FILE")
    underlyings = [str(chain.underlying) for chain in quoted]
    home = home_currency(request, holdings.positions, underlyings)
    assets = assets_of(request, holdings, underlyings, home)
    names, shares, places = assets.names, assets.shares, list(map(assets.place, underlyings))
    series = histories_of(request, names)
    as_of, day = (as_of, day) if quoted else _unlisted_dates(request, series)
    horizon = float((day - as_of) / YEAR)
    series, units = restate(request, home, names, assets.currencies, series, assets.optioned, as_of)
    by_place = {at: Underlying(converted(chain, units[at]), as_of) for at, chain in zip(places, quoted)}
    found = histories.sample(request, series, as_of, mend=True)
    rate = (
        rate_of(request, list(by_place.values()), expiry) if quoted else given_rate(request, as_of, horizon)
    )
    spot, dividend = _spots(request, assets, units, found.close, by_place, series, expiry, rate)
    implied = np.full(len(names), np.nan)
    for at, one in by_place.items():
        implied[at] = money_vol(one, day, spot[at], rate, dividend[at])
    terms = Terms(spot, histories.drift_of(request, found, rate, dividend), dividend, rate, horizon)
    outlooks = _outlooks(request, names, by_place, found, terms, day) if model == "market" else {}
    note_vols(request, names, views := views_of(request, names))
    if shares.min() < 0 and (None in views.vols or any(view.asset is None for view in views.chances)):
        raise ValueError(
            "a --view of the whole needs a book with no shorts; name an asset, as in 'SYMBOL: vol 30%'"
        )
    request.inputs["returns"] = Input(None, f"{len(names)} assets", found.source)
    fields = simulated(request, model, found, terms, names, spot * shares, views, outlooks, assets.pays_in())

    def held_by(own: Holdings, request: Request) -> dict[str, Any]:
        """The fields that depend on what is held, for the whole file or for one account in it."""
        mine, shares = assets_of(request, own, underlyings, home), np.zeros(len(names))
        shares[list(map(assets.place, mine.names))] = mine.shares
        options = _options(request, own, assets._replace(shares=shares), units, by_place, spot, as_of)
        book = Book(shares, *(held.as_quotes(options, as_of) if options else (None, None)), mine.cash)
        worth = float(spot @ shares + book.options_value() + mine.cash)
        subject = counted(np.count_nonzero(shares) + len(options), "holding") + " and cash" * bool(mine.cash)
        return {
            "subject": f"a portfolio of {subject} worth {amount(worth)}" + f" {home}" * stated,
            "shares": shares,
            "value": _size(request, worth, float(spot @ np.abs(shares)), options),
            "data": {"assets": names, "spot": spot, "rate": rate, "as_of": as_of, "value": worth},
            "proxies": [at for at in places if _is_proxy(names[at], at, found.returns, spot * shares)],
            "book": book,
            "options": options,
        }

    stated = "currency" in request.inputs
    return Holding(
        horizon=horizon,
        names=names,
        **held_by(holdings, request),
        history=_in_home_currency(found.past, assets.pays_in()),
        vols=compare_vols(request, names, scenario_vols(fields["market"]), implied, found.vol()),
        accounts={name: functools.partial(held_by, own) for name, own in holdings.accounts.items()},
        units=units,
        **fields,
    ), places


def _unlisted_dates(request: Request, series: Sequence[Series]) -> tuple[np.datetime64, np.datetime64]:
    """Today and the horizon's day, where no chain gives them."""
    last = max(one.dates[-1] for one in series)
    as_of = request.use("as_of", request.day("as_of") or last, "the history", shown=str)
    days = max(round(365 * request.term("horizon", 0.25)), 1)
    request.use("horizon", days / 365, shown=lambda _: counted(days, "day"))
    return as_of, as_of + DAY * days


def _spots(
    request: Request,
    assets: Assets,
    units: np.ndarray,
    closes: np.ndarray,
    quoted: Mapping[int, Underlying],
    series: Sequence[Series],
    expiry: Any,
    rate: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each asset's price in the book's currency, and its dividend yield."""
    names = assets.names
    given = {at: price for at, price in enumerate(assets.prices) if price > 0 and at not in quoted}
    given = {at: price * units[at] for at, price in (given | chains.given_spots(request, names)).items()}
    spot = np.array([given.get(at, close) for at, close in enumerate(closes)])
    _check_prices(
        request, [(x, spot[at]) for at, x in enumerate(names) if at not in given and at not in quoted]
    )
    dividend = np.full(len(names), request.rate("dividend", 0.0))
    for at, one in quoted.items():
        paid = series[at].dividend_yield(one.as_of)
        spot[at], spot_source, dividend[at], source = settle(request, one, expiry, rate, given.get(at), paid)
        request.inputs[f"{names[at]} spot"] = Input(own := spot[at] / units[at], figure(own), spot_source)
        if source not in ("default", "--dividend"):
            request.inputs[f"{names[at]} dividend"] = Input(dividend[at], f"{dividend[at]:.2%}", source)
    return spot, dividend


def _outlooks(
    request: Request,
    names: Sequence[str],
    quoted: Mapping[int, Underlying],
    found: histories.Sample,
    terms: Terms,
    day: Any,
) -> dict[int, Outlook]:
    """Of the assets with a chain."""
    outlooks = {}
    for at, one in quoted.items():
        outlook = quoted_outlook(request, one, day, terms.spot[at], terms.rate, terms.dividend[at])
        outlook = outlook or past_outlook(found.returns[:, at], terms.horizon, found.per_year, "the history")
        request.inputs[f"{names[at]} vol"] = Input(outlook.vol, f"{outlook.vol:.2%}", outlook.source)
        outlooks[at] = outlook
    return outlooks


def _options(
    request: Request,
    holdings: Holdings,
    assets: Assets,
    units: np.ndarray,
    quoted: Mapping[int, Underlying],
    spot: np.ndarray,
    as_of: np.datetime64,
) -> list[held.HeldOption]:
    found = []
    for one in (one for one in holdings.positions if "strike" in one and one["quantity"]):
        at = assets.place(one["underlying"])
        position = one | {name: one[name] * units[at] for name in ("strike", "price")}
        found.append(
            held.marked(request, position, at, quoted[at].chain if at in quoted else None, spot[at], as_of)
        )
    if not (found or assets.shares.any()):
        raise ValueError(f"{holdings.source} holds nothing at risk: every quantity is zero, or cash")
    return found


def _size(request: Request, worth: float, gross: float, options: Sequence[held.HeldOption]) -> float:
    """What percentages are of: the account's worth, or with shorts or debt what its shares come to."""
    size = max(worth, gross) or sum(abs(one.contracts) * one.lot * one.strike for one in options)
    if size > 1.05 * worth:
        request.inputs["size"] = Input(size, amount(size), "the gross value, which percentages are of")
    return size


def _in_home_currency(
    past: tuple[np.ndarray, np.ndarray], pays_in: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """An asset with foreign options is modelled in their currency, but is replayed in the book's."""
    dates, prices = past
    return past if pays_in is None else (dates, prices * np.where(pays_in < 0, 1, prices[:, pays_in]))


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
