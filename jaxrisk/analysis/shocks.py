"""A book revalued at once, under moves of prices, implied vols and rates."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.core.arrays import Flags, Matrix, Vector
from jaxrisk.estimation import vix
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.observations import Observations
from jaxrisk.files.arguments import as_decimal, as_number, several
from jaxrisk.files.contracts import fund_duration
from jaxrisk.files.series import symbol_key
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import spread_paid
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.messages import arg, listed
from jaxrisk.portfolio.revalue import OptionTerms, carry, quoted_vols

SPOTS, VOLS = (-0.3, -0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2), (-0.05, 0.0, 0.1, 0.25)  # of the grid
_FORM = "spot=-20%,vol=+25,rate=-100bp"
Shocks = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]]


class Shock(NamedTuple):
    """Moves that happen together, as decimals: of all shares, implied vols, rates and named assets."""

    name: str
    spot: float = 0.0
    vol: float = 0.0
    rate: float = 0.0
    assets: Mapping[int, float] = {}


class ShockLoss(NamedTuple):
    """What a shock loses at once, in all and by underlying."""

    shock: str
    loss: float
    by_underlying: dict[str, float]


class Grid(NamedTuple):
    """Losses [move of the shares, move of implied vols], before and after an order, which pays its spread."""

    spots: Sequence[float]
    vols: Sequence[float]
    before: np.ndarray
    after: np.ndarray


def read_shocks(given: Shocks | None, observed: Observations) -> list[Shock]:
    """Parse the argument `shock`: text, or a dictionary with the same keys, or several of either."""
    movable = np.flatnonzero(~observed.are("zero", "currency"))
    places, found = {symbol_key(observed.assets[at]): int(at) for at in movable}, []
    for one in several(given):
        parts = re.split(r"\s*[,;]\s*(?=[^,;=]*[A-Za-z][^,;=]*=)", str(one).strip())
        pairs = one.items() if isinstance(one, Mapping) else [part.rpartition("=")[::2] for part in parts]
        moves, assets = {}, {}
        for name, value in pairs:
            if (key := symbol_key(name)) in ("spot", "vol", "rate"):
                moves[key] = _read_move(key, value)
            elif key in places:
                assets[places[key]] = _read_move("spot", value)
            else:
                raise ValueError(
                    f"{arg('shock')} is {one!r}, but must be like {_FORM}, with SYMBOL=-30% for any of "
                    f"{listed([observed.assets[at] for at in movable])}"
                )
        found.append(Shock(", ".join(f"{name}={value}" for name, value in pairs), **moves, assets=assets))
    return found


def _read_move(kind: str, value: Any) -> float:
    """A vol is in points, as 25 or 25%. A rate needs its unit, unless it is a small decimal."""
    if kind == "spot":
        if (move := as_decimal("shock", value, most=1)) <= -1:
            raise ValueError(f"{arg('shock')} moves a price by {value}, but it cannot fall to zero or below")
        return move
    if kind == "rate" and (points := re.fullmatch(r"(.+?) ?bps?", str(value).strip().lower())):
        return as_number("shock", points[1]) / 1e4
    if kind == "rate":
        return as_decimal("shock", value, most=0.1)
    if 0 < abs(move := as_number("shock", value)) < 1 and "%" not in str(value):
        raise ValueError(f"{arg('shock')} has vol={value}; write it in points, as vol=+25 or vol=+0.5%")
    return move if "%" in str(value) else move / 100


def _options(
    market: Scenarios, book: Any, growth: Matrix, vols: Matrix, rates: Vector, grows: Flags
) -> Matrix:
    """Each option position's value [shock, option]. Growth and vols are [shock, asset]."""
    quotes = book.options
    asset, years = (np.broadcast_to(x, len(quotes)) for x in (quotes.asset, quotes.expiry))
    (forward, discount), shift = carry(market, quotes, years), rates[:, None] * years
    spot = np.asarray(market.spot)[asset]
    vol = quoted_vols(quotes, years, spot, forward, discount)
    log_std = np.maximum(vol + vols[:, asset], np.minimum(vol, 0.01)) * np.sqrt(years)
    carried = forward / spot * np.exp(shift * grows[asset]), discount * np.exp(-shift), log_std
    terms = OptionTerms(quotes.strike, quotes.call, *carried, future=quotes.future, american=quotes.american)
    return book.held * terms.value(spot * growth[:, asset])


def _losses(model: MarketModel, market: Scenarios, book: Book, shocks: Sequence[Shock]) -> np.ndarray:
    """[shock, asset], with one more column for the bonds. What a shock does not name stays where it is."""
    snapshot, shocks, count = model.snapshot, [Shock(""), *shocks], market.spot.size
    spot, vol, rate = (np.array([getattr(one, name) for one in shocks]) for name in ("spot", "vol", "rate"))
    growth = np.outer(1 + spot, np.ones(count))
    vols = np.outer(vol, np.ones(count))
    grows = np.ones(count, bool)
    if snapshot.kind == "account":
        durations, on_vix = [fund_duration(name) or 0 for name in snapshot.assets], snapshot.are("vix")
        growth = np.where(
            snapshot.equities(), growth, np.exp(-np.outer(rate, durations * snapshot.are("stock")))
        )
        points = 100 * np.outer(vol, vix.response(snapshot.terms[on_vix]))
        growth[:, on_vix], vols[:, on_vix] = np.maximum(1 + points / snapshot.spot[on_vix], 0.01), 0
        grows = snapshot.are("stock")
    for row, one in zip(growth, shocks):
        row[list(one.assets)] = 1 + np.array(list(one.assets.values()))
    values = np.pad(growth * market.spot * book.shares, [(0, 0), (0, 1)])
    if book.options is not None:
        options = _options(market, book, growth, vols, rate, grows)
        np.add.at(values.T, np.broadcast_to(book.options.asset, len(book.options)), options.T)
    for years, flows in (line.flows for line in model.holding.lines if line.flows is not None):
        values[:, -1] += np.exp(-np.outer(rate, years)) @ flows
    return values[0] - values[1:]


def shock_losses(model: MarketModel, losses: Losses, shocks: Sequence[Shock]) -> list[ShockLoss]:
    """What each shock loses."""
    now, names = losses.on_any_day(), (*model.snapshot.assets, "bonds")
    found = _losses(model, now.market, now.book, shocks) if shocks else []
    return [
        ShockLoss(one.name, float(row.sum()), {name: float(x) for name, x in zip(names, row) if x})
        for one, row in zip(shocks, found)
    ]


def shock_grid(model: MarketModel, losses: Losses, quantity: np.ndarray) -> Grid:
    """The loss at each move of all shares and of implied vols. A book with no options needs one column."""
    now, traded = losses.on_any_day(), bool(quantity.any())
    vols = VOLS if traded or now.book.options is not None or "vix" in model.snapshot.kinds else (0.0,)
    shocks = [Shock("", spot, vol) for spot in SPOTS for vol in vols]
    books = [now.book, after_trade(now.book, now.quotes, quantity, now.horizon)][: 1 + traded]
    found = [_losses(model, now.market, book, shocks).sum(axis=1).reshape(len(SPOTS), -1) for book in books]
    return Grid(SPOTS, vols, found[0], found[-1] + float(spread_paid(now.quotes, quantity)))
