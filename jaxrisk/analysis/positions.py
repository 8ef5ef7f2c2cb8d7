"""A book position by position: what each is worth, and its part in the risk."""

from typing import NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed
from jaxrisk.measures import Measure, VaR, usual_level
from jaxrisk.portfolio.revalue import in_own_currency, terms_of_each


class Parts(NamedTuple):
    """Euler's split of a risk, in today's money."""

    shares: np.ndarray  # by asset
    held: np.ndarray  # by option in the book
    traded: np.ndarray  # by option that the order trades, with its spread


def _tail(losses: Losses, lost: np.ndarray, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes that the measure looks at, and their weights. VaR's are spread about its quantile."""
    order, share = np.argsort(-lost), 1 - float(usual_level(measure))
    running = np.cumsum(losses.chances[order])
    if isinstance(measure, VaR):
        bent = np.clip((running / share - 0.9) / 0.2, 0, 1)
    else:
        bent = np.minimum(running / share, 1)
    weights = np.diff(bent, prepend=0.0)
    return order[weights > 0], weights[weights > 0]


def risk_parts(losses: Losses, measure: Measure, quantity: np.ndarray) -> Parts:
    """Each position's mean loss where the book, after an order, has its VaR or ES. They sum to that."""
    lost, book = losses.after(quantity), losses.book
    rows, weights = _tail(losses, lost, measure)
    prices = losses.prices[rows]

    def option_losses(quotes: Listed, amounts: np.ndarray, paid: np.ndarray) -> np.ndarray:
        terms, assets = (
            terms_of_each(losses.market, quotes, losses.horizon),
            np.broadcast_to(quotes.asset, len(quotes)),
        )
        later = [weights @ losses.worth(one, asset)[rows] for one, asset in zip(terms, assets)]
        return amounts * (paid - np.array(later))

    shares = losses.discount * np.asarray(book.shares) * (losses.forward - weights @ prices)
    held = np.zeros(0) if book.options is None else option_losses(book.options, book.held, book.options.mid)
    traded = np.zeros(0)
    if (lines := np.flatnonzero(quantity)).size:
        quotes = losses.puts.take(lines)
        paid = quotes.ask if quotes.bid is None else np.where(quantity[lines] > 0, quotes.ask, quotes.bid)
        traded = option_losses(quotes, quantity[lines], paid)
    # Only VaR's band leaves anything over, and that is shared out by size.
    sizes = np.abs(np.concatenate([shares, held, traded]))
    spare = (losses.risk(lost, measure) - weights @ lost[rows]) / max(sizes.sum(), 1e-300)
    return Parts(*(part + spare * np.abs(part) for part in (shares, held, traded)))


def worst_case(losses: Losses, quantity: np.ndarray) -> float:
    """The largest loss after an order, with a fall of every price to zero; infinite if a rise has no limit.

    Calls sold on a proxy are covered only on average, so they too have no limit.
    """
    book: Book = after_trade(losses.book, losses.puts, quantity, losses.horizon)
    options, shares = book.options, np.asarray(book.shares)
    assert options is not None
    calls = np.bincount(np.broadcast_to(options.asset, len(options)), book.held * options.call, shares.size)
    return np.inf if np.any(shares + calls < -1e-9 * np.abs(calls)) else float(losses.after(quantity).max())


def upside_given_up(losses: Losses, quantity: np.ndarray) -> tuple[float, float]:
    """What the calls that an order sells pay on average, in today's money, and the chance that they do."""
    sold = np.flatnonzero((quantity < 0) & losses.calls)
    paid = -sum((quantity[i] * losses.option(int(i), call=True) for i in sold), np.zeros(len(losses.prices)))
    above = (
        in_own_currency(losses.market, losses.prices, losses.assets[sold])[0]
        > np.asarray(losses.puts.strike)[sold]
    )
    return float(losses.chances @ paid), float(losses.chances @ above.any(axis=1))
