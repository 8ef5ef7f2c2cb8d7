"""A book position by position: what each is worth, and its part in the risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.estimation.holding import Line, column_of
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.scenarios import scenario_vols
from jaxrisk.hedging.contributions import risk_contributions
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import futures_among
from jaxrisk.markets.equities import Basket
from jaxrisk.measures import CTE, ES, Measure, VaR, usual_level
from jaxrisk.orders.problem import Problem
from jaxrisk.portfolio.legs import price_slopes
from jaxrisk.portfolio.paths import in_own_currency


class PositionRisk(NamedTuple):
    """One position, and its part in the risk before and after an order.

    An option's quantity is in contracts, and its vol and beta are its asset's.
    """

    symbol: str
    kind: str  # "stock", "put", "call", "future", "bond", "cash", or "order" for a line of the order
    quantity: float
    value: float
    vol: float
    beta: float
    contribution: float
    contribution_after: float


def split_risk(
    model: MarketModel, problem: Problem, quantity: np.ndarray, losses: Losses | None = None
) -> list[PositionRisk]:
    """Split a basket's or an account's risk among its positions by Euler's rule. The parts add up."""
    names, holding = model.snapshot.assets, model.holding
    if isinstance(basket := model.lognormal, Basket):  # its tail has a closed form, and needs no outcomes
        units, vols = holding.book.shares * basket.weights, np.broadcast_to(basket.equities.vol, len(names))
        parts = holding.book.shares * np.asarray(
            risk_contributions(basket, problem.measure, horizon=problem.horizon)
        )
        parts *= 1.0 if model.market is basket else problem.risk(0 * quantity).risk / parts.sum()
        rows = zip(names, units, units * basket.equities.spot, vols, parts)
        return [
            PositionRisk(name, "stock", *map(float, (*row, np.nan, part, np.nan)))
            for name, *row, part in rows
        ]
    losses = losses or Losses.measured(problem, ruin=False)
    before = _split(losses, problem.measure, holding.lines, 0 * quantity)
    after = _split(losses, problem.measure, holding.lines, quantity) if quantity.any() else before
    moves = np.column_stack([scenario_vols(model.market), _betas(losses, benchmark_of(model))])
    spot = losses.spots()
    rows = []
    for line in holding.lines:
        worth = line.units * spot[line.assets]
        rows.append(
            (*line[:4], *worth @ moves[line.assets] / (line.value if line.flows is not None else worth.sum()))
        )
    if (options := holding.book.options) is not None:
        for one, covered, mid, at in zip(holding.options, holding.book.held, options.mid, options.asset):
            rows.append((one.symbol[0], one.kind[0], covered / one.lot, covered * mid, *moves[at]))
    found = [
        PositionRisk(str(symbol), str(kind), *map(float, (*figures, *parts)))
        for (symbol, kind, *figures), *parts in zip(rows, before, after)
    ]
    if cash := holding.cash:
        found.append(PositionRisk("cash and bills", "cash", cash, cash, np.nan, np.nan, 0.0, 0.0))
    signs = np.where(futures_among(losses.quotes) & ~losses.calls, -1, 1)
    for at, part in zip(np.flatnonzero(quantity), after[len(rows) :]):
        sizes = signs[at] * quantity[at] / problem.lot[at], quantity[at] * losses.quotes.mid[at]
        symbol = str(column_of(problem.chains, "symbol")[at])
        found.append(PositionRisk(symbol, "order", *map(float, (*sizes, *moves[losses.assets[at]], 0, part))))
    return found


def benchmark_of(model: MarketModel) -> int | None:
    """The asset that betas are to: the first proxy that moves as shares do. With none, the shares held."""
    return next((asset for asset in model.holding.proxies if model.snapshot.equities()[asset]), None)


def _betas(losses: Losses, benchmark: int | None) -> np.ndarray:
    spot, prices, probabilities = losses.spots(), losses.prices, losses.probabilities
    if benchmark is not None:
        return price_slopes(prices, probabilities, benchmark) * spot[benchmark] / spot
    sizes = np.abs(losses.book.shares)
    sizes = sizes * ~losses.steady if np.any(sizes * ~losses.steady) else sizes
    gross = prices @ sizes / max(spot @ sizes, 1e-300)
    centred = probabilities * (gross - probabilities @ gross)
    return centred @ prices / max(centred @ gross, 1e-300) / spot


def _tail(losses: Losses, lost: np.ndarray, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes that the measure looks at, and their weights. VaR's are spread about its quantile."""
    order, share = np.argsort(-lost), 1 - float(usual_level(measure))
    running = np.cumsum(losses.probabilities[order]).clip(0, 1)
    if isinstance(measure, VaR):
        distorted = np.clip((running / share - 0.9) / 0.2, 0, 1)
    elif isinstance(measure, ES | CTE):
        distorted = np.minimum(running / share, 1)
    else:
        distorted = np.asarray(measure.weight(running))
    weights = np.diff(distorted, prepend=0.0)
    return order[weights > 0], weights[weights > 0]


def _split(losses: Losses, measure: Measure, held: Sequence[Line], quantity: np.ndarray) -> np.ndarray:
    """The mean loss in the book's tail of each position, options last, and of each line of an order."""
    lost, book = losses.after(quantity), losses.book
    rows, weights = _tail(losses, lost, measure)
    prices = losses.prices[rows]

    by_unit, options, traded = losses.discount * (losses.forward - weights @ prices), [], []
    if (own := book.options) is not None:
        later = [weights @ losses.worth(own, index)[rows] for index in range(len(own))]
        options = book.held * (own.mid - np.array(later))
    for index in np.flatnonzero(quantity):
        paid = (losses.quotes.ask if quantity[index] > 0 else losses.quotes.bid)[index]
        traded.append(quantity[index] * (paid - weights @ losses.option(index)[rows]))
    # Only VaR's band leaves anything over, and that is shared out by size.
    parts = np.concatenate([[line.units @ by_unit[line.assets] for line in held], options, traded])
    spare = losses.risk(lost, measure) - weights @ lost[rows]
    return parts + spare * np.abs(parts) / max(np.abs(parts).sum(), 1e-300)


def worst_case(losses: Losses, quantity: np.ndarray) -> float:
    """The largest loss after an order, with a fall of every price to zero; infinite if a rise has no limit.

    Calls sold on a proxy are covered only on average, so they too have no limit.
    """
    book: Book = after_trade(losses.book, losses.quotes, quantity, losses.horizon)
    options, shares = book.options, np.asarray(book.shares)
    assert options is not None
    slopes = book.held * (1.0 * options.call - (futures_among(options) & ~options.call))
    calls = np.bincount(np.broadcast_to(options.asset, len(options)), slopes, shares.size)
    return np.inf if np.any(shares + calls < -1e-9 * np.abs(calls)) else float(losses.after(quantity).max())


def upside_given_up(losses: Losses, quantity: np.ndarray) -> tuple[float, float]:
    """What an order's sold calls and futures pay in a rise, on average in today's money; and its chance."""
    futures = futures_among(losses.quotes) & ~losses.calls & (quantity > 0)
    sold, paid = np.flatnonzero((quantity < 0) & losses.calls | futures), np.zeros(len(losses.prices))
    for at in sold:
        paid += abs(quantity[at]) * losses.option(int(at), call=True).clip(0)
    prices = in_own_currency(
        losses.market, losses.prices, losses.columns(losses.quotes)[sold], losses.fixings
    )[0]
    above = prices > np.asarray(losses.quotes.strike)[sold]
    return float(losses.probabilities @ paid), float(losses.probabilities @ above.any(axis=1))
