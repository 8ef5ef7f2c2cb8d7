"""History's worst windows, replayed on today's position."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.analysis.losses import Losses
from jaxrisk.core.arrays import Matrix, Vector
from jaxrisk.core.checks import FINITE, same_length
from jaxrisk.estimation import vix
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.files.dated import DAY, as_span, rising_days
from jaxrisk.files.types import Days
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed, spread_paid
from jaxrisk.markets.base import AnyMarket
from jaxrisk.markets.equities import Basket
from jaxrisk.measures import ES
from jaxrisk.messages import arg, note
from jaxrisk.orders.order import Order

# From the S&P 500's peak to its low.
CRISES = {
    "2008": ("2007-10-09", "2009-03-09"),
    "March 2020": ("2020-02-19", "2020-03-23"),
    "2022": ("2022-01-03", "2022-10-12"),
}


class Episode(NamedTuple):
    """One window of a history, replayed.

    Attributes:
        start: its first day.
        end: its last.
        move: of the position's value, as a fraction.
        unhedged_loss: in today's money.
        hedged_loss: the same with the puts, premium included.
        worst_day: on which the loss without them was largest.
        worst_unhedged_loss: that loss.
        worst_hedged_loss: the largest with them, on any day.
        estimated_days: on which some holding's move is read off the others'.
        crisis: the name of one in which it starts, if any.

    Example:
        >>> stock, days = jr.Stock(100, 0.08, 0.2, 0), ["2020-01-01", "2020-12-31"]
        >>> (crash,) = jr.stress(stock, jr.Puts(90, 3), 1, days, [50, 30], horizon=1)
        >>> print(f"{crash.move:.0%}: {crash.unhedged_loss:.0f} unhedged, {crash.hedged_loss:.0f} hedged")
        -40%: 40 unhedged, 13 hedged
    """

    start: np.datetime64
    end: np.datetime64
    move: float
    unhedged_loss: float
    hedged_loss: float
    worst_day: np.datetime64 | None = None
    worst_unhedged_loss: float = np.nan
    worst_hedged_loss: float = np.nan
    estimated_days: int = 0
    crisis: str = ""


def stress(
    market: AnyMarket,
    quotes: Listed,
    quantity: Vector | Order,
    dates: Days,
    prices: Matrix,
    *,
    horizon: float,
    shares: Vector | Book = 1.0,
    count: int = 5,
) -> list[Episode]:
    """Replay a history's worst windows of the horizon's length on today's position.

    Args:
        market: one asset's market, a `Basket`, or a joint market.
        quotes: the options that are traded, calls too.
        quantity: the `Order`, or the shares covered by each option; negative for a sale.
        dates: oldest first.
        prices: [date, asset], of which only the returns are used. A `Basket` takes its assets'.
        horizon: in years.
        shares: held; or a whole `Book`.
        count: how many windows.

    Returns:
        Windows that do not overlap, worst first.

    Example:
        >>> acme = jr.read_history("examples/prices.csv")["ACME"]
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8)
        >>> worst = jr.stress(stock, puts, 1, acme.dates, acme.close, horizon=1)[0]
        >>> print(f"{worst.hedged_loss:.2f}")
        15.46
    """
    losses = Losses.of(market, ES(0.95), quotes, shares, horizon)
    return replay(losses, losses.traded(quantity), dates, prices, count)


def replay(losses: Losses, quantity: np.ndarray, dates: Any, prices: Any, count: int = 5) -> list[Episode]:
    """`stress`, on a book that is already laid out."""
    dates, prices = rising_days(dates), np.asarray(prices, dtype=float).reshape(len(dates), -1)
    FINITE.check("prices", prices)
    return _Replay(losses, quantity, dates, prices).episodes(count)


def _past_of(model: MarketModel, losses: Losses, quantity: np.ndarray) -> "tuple[_Replay, np.ndarray] | None":
    """The model's history as a replay, and the share of the account whose move is estimated on each day."""
    if (past := model.past()) is None:
        return None
    snapshot, book = model.snapshot, losses.book
    replayed = _Replay(losses, quantity, past.dates, past.prices)
    for asset in np.flatnonzero(snapshot.are("vix")).tolist():
        assert snapshot.history is not None
        replayed.on_the_vix[asset] = snapshot.terms[asset], snapshot.history.close[asset]
    sizes = np.abs(book.shares * losses.spots()) * np.ones(past.prices.shape[1])
    if (options := book.options) is not None:
        sizes += np.bincount(
            np.broadcast_to(options.asset, len(options)), np.abs(book.held) * options.strike, sizes.size
        )
    guessed = past.estimated @ sizes / sizes.sum()
    if snapshot.are("zero").any() and past.estimated[:, -1].all():
        note(f"the stress test replays the bonds only with a history of curves, given as {arg('curve')}")
    return None if guessed.min() > 0.5 else (replayed, guessed)


def worst_crash(model: MarketModel, losses: Losses, quantity: np.ndarray) -> Episode | None:
    """The worst window of a model's history, at its end alone."""
    found = _past_of(model, losses, quantity)
    return None if found is None else next(iter(found[0].at_their_ends(1)), None)


def stress_of(model: MarketModel, losses: Losses, quantity: np.ndarray) -> list[Episode]:
    """The worst windows of a model's history, and then the worst of each other crisis that it covers."""
    if (known := _past_of(model, losses, quantity)) is None:
        return []
    replayed, guessed = known
    # A crisis is named only where at least half of the account has prices of its own.
    crises = {
        name: (np.datetime64(first) <= replayed.dates)
        & (replayed.dates <= np.datetime64(last))
        & np.append(guessed <= 0.5, False)
        for name, (first, last) in CRISES.items()
    }
    found = []
    for one in replayed.episodes(among=list(crises.values())):
        start, end = np.searchsorted(replayed.dates, np.array([one.start, one.end]))
        crisis = next((name for name, days in crises.items() if days[start]), "")
        found.append(one._replace(estimated_days=int(np.count_nonzero(guessed[start:end])), crisis=crisis))
    return found


class _Replay:
    """A book, and a history whose windows move its prices day by day."""

    def __init__(self, losses: Losses, quantity: np.ndarray, dates: np.ndarray, prices: np.ndarray) -> None:
        market = losses.market
        spot = (market.equities if isinstance(market, Basket) else market).spot_prices()
        if spot is None:
            raise ValueError(f"market is {type(market).__name__}, which has no prices for a history to move")
        same_length(spot.size, "assets", prices=prices)
        self.losses = losses
        self.quantity = quantity
        self.dates = dates
        self.prices = prices
        self.spot = np.asarray(spot)
        self.weights = np.asarray(market.weights)[:, None] if isinstance(market, Basket) else None
        # By asset: the years until it settles, and the VIX today.
        self.on_the_vix: dict[int, tuple[float, float]] = {}
        self.span = as_span(float(losses.horizon))

    def _rows(self, starts: np.ndarray, day: Any) -> np.ndarray:
        return np.searchsorted(self.dates, self.dates[starts] + day * DAY, "right") - 1

    def moved(self, starts: np.ndarray, day: Any, rows: np.ndarray | None = None) -> np.ndarray:
        """Today's prices, so many days into each of some windows. A future nears the VIX until it settles."""
        later = (
            self.spot * self.prices[self._rows(starts, day) if rows is None else rows] / self.prices[starts]
        )
        for asset, (term, level) in self.on_the_vix.items():
            until = np.minimum(day, round(365 * term))
            growth = self.prices[self._rows(starts, until), asset] / self.prices[starts, asset]
            basis = np.nan_to_num(level / self.spot[asset], nan=1.0) ** (until / max(365 * term, 1)).clip(
                0, 1
            )
            later[:, asset] = self.spot[asset] * basis * growth ** vix.response((term - until / 365).clip(0))
        return later if self.weights is None else later @ self.weights

    def _at(self, losses: Losses, starts: np.ndarray, day: Any, rows: np.ndarray | None = None) -> Losses:
        prices = self.moved(starts, day, rows)
        return losses.at(prices, lambda sooner: self.moved(starts, np.minimum(sooner, day)))

    def _rank(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares, days = np.asarray(self.losses.book.shares), int(self.span / DAY)
        today, later = self.moved(starts[:1], 0)[0], self._at(self.losses, starts, days, ends)
        held = shares if shares.any() else np.ones(shares.size)
        moves = (later.prices - today) @ held / (today @ np.abs(held))
        return moves, -moves if self.losses.book.options is None else later.after()

    def _ends(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        later = self._at(self.losses, starts, int(self.span / DAY), ends)
        return later.after(), later.after(self.quantity)

    def at_their_ends(self, count: int, among: Sequence[np.ndarray] = ()) -> list[Episode]:
        """`worst_episodes` of this history."""
        return worst_episodes(self.dates, self.span, self._rank, self._ends, count, among)

    def episodes(self, count: int = 5, among: Sequence[np.ndarray] = ()) -> list[Episode]:
        """The same, each with its worst point on the way."""
        if not (found := self.at_their_ends(count, among)):
            return []
        starts = np.searchsorted(self.dates, [one.start for one in found])
        ends = [[one.unhedged_loss for one in found], [one.hedged_loss for one in found]]
        path = np.concatenate([self._on_the_way(starts), np.array(ends)[..., None]], axis=-1)
        return [
            one._replace(
                worst_day=min(one.start + (1 + own[0].argmax()) * DAY, one.end),
                worst_unhedged_loss=float(own[0].max()),
                worst_hedged_loss=float(own[1].max()),
            )
            for one, own in zip(found, path.swapaxes(0, 1))
        ]

    def _on_the_way(self, starts: np.ndarray) -> np.ndarray:
        """The losses [without or with the order, window, day] before the last day; -inf where none traded."""
        first, day = (x.ravel() for x in np.meshgrid(starts, np.arange(1, self.span // DAY), indexing="ij"))
        if not day.size:
            return np.zeros((2, starts.size, 0))
        then = self._at(self.losses.on_any_day(), first, day)
        trade = after_trade(Book(0 * then.book.shares), then.quotes, self.quantity, then.horizon)
        bare = then.of_book(then.book, day / 365)
        hedged = bare + then.of_book(trade, day / 365) + spread_paid(then.quotes, self.quantity)
        is_open = self.dates[self._rows(first, day)] == self.dates[first] + day * DAY
        return np.where(is_open, [bare, hedged], -np.inf).reshape(2, starts.size, -1)


Replay = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def worst_episodes(
    dates: np.ndarray,
    span: np.timedelta64,
    rank: Replay,
    losses: Replay,
    count: int = 5,
    among: Sequence[np.ndarray] = (),
) -> list[Episode]:
    """The worst windows of some length that do not overlap, worst first.

    Both functions take the indices of the windows' first and last days. `rank` gives every window's move and
    how bad it is, and `losses` gives the chosen ones' losses without and with the order. For each mask of
    dates that they are to be `among`, the worst that starts on those is added.
    """
    starts, chosen = np.flatnonzero(dates + span <= dates[-1]), []
    if not starts.size:
        return []
    ends = np.maximum(np.searchsorted(dates, dates[starts] + span, "right") - 1, starts + 1)
    moves, severity = rank(starts, ends)
    order = np.argsort(-severity)
    for window in order:
        if len(chosen) == count:
            break
        if all(starts[window] >= ends[x] or ends[window] <= starts[x] for x in chosen):
            chosen.append(window)
    chosen += [x for mask in among if not mask[starts[chosen]].any() for x in order[mask[starts[order]]][:1]]
    chosen.sort(key=lambda window: -severity[window])
    first, last = starts[chosen], ends[chosen]
    figures = (np.asarray(x, float).tolist() for x in (moves[chosen], *losses(first, last)))
    return list(map(Episode, dates[first], dates[last], *figures))
