"""One strategy on the listed contracts themselves."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import check_kind
from jaxrisk.core.programs import compiled
from jaxrisk.estimation.chains import Chains
from jaxrisk.estimation.daily_quotes import daily_chains, settled
from jaxrisk.estimation.step import step
from jaxrisk.files.arguments import as_number
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import YEAR
from jaxrisk.files.types import Number
from jaxrisk.messages import counted, known_as, warn
from jaxrisk.orders.strategy_order import check_one, nearest_contracts
from jaxrisk.strategies.ledger import Close, Ledger
from jaxrisk.strategies.legs import Legs
from jaxrisk.strategies.run import StrategyRun, every_days_legs, summarised
from jaxrisk.strategies.strategy import Strategy
from jaxrisk.strategies.surfaces import Day, SurfaceHistory

_COLUMNS = ("date", "action", "kind", "expiry", "strike", "quantity", "price", "costs", "quoted")
_quote = jax.jit(Day.quote, static_argnames="call")  # called too often for `compiled`


class StrategyReplay(NamedTuple):
    """What `replay_strategy` returns.

    Attributes:
        run: the growth, the drawdown, the costs and the daily value.
        trades: a table with the columns `date`; `action`, which is "open", "close" or "settle"; `kind`,
            `expiry` and `strike`; `quantity`, in shares and negative for a sale; the mid `price`; `costs`,
            the spreads and fees in money; and whether the price was `quoted`, and not read off the surface.
        quoted: the share of the daily marks that were quotes.

    Example:
        >>> chains = "examples/indx_options_daily.csv"
        >>> history = jr.surface_history(chains, rates=0.03, dividend=0.01)
        >>> jr.replay_strategy(history, jr.Strategy(1 / 12, 0.95), chains).quoted
        1.0
    """

    run: StrategyRun
    trades: dict[str, np.ndarray]
    quoted: float


class _Leg(NamedTuple):
    contract: Chain  # its row, on the day that it was opened
    amount: float
    settles: np.datetime64


class _Mark(NamedTuple):
    mid: float
    cost: float  # half of the spread, and the fee
    quoted: bool
    settled: bool


@dataclasses.dataclass(frozen=True)
class _Market:
    """Each day's chain, and its surface for what that lacks."""

    history: Any
    dates: np.ndarray
    chains: dict[Any, Chain]
    fee: float

    def last_day(self, leg: _Leg) -> float:
        """The place of the close at which it settles."""
        return (
            np.inf
            if leg.settles > self.dates[-1]
            else int(np.searchsorted(self.dates, leg.settles, "right")) - 1
        )

    def mark(self, leg: _Leg, place: int) -> _Mark:
        history, own, chain = self.history, leg.contract, self.chains.get(self.dates[place])
        spot, strike, call = history.spot[place], own.strike[0], bool(own.call[0])
        if place >= self.last_day(leg):
            return _Mark(max(spot - strike if call else strike - spot, 0.0), 0.0, True, True)
        series = history.spot, history.rate, history.carry, history.vols, history.spreads
        today = Day(*(x[place] for x in series), per_year=history.per_year)
        mid, half = map(float, _quote(today, strike, (leg.settles - self.dates[place]) / YEAR, call=call))
        if chain is not None:
            same = (chain.strike == strike) & (chain.expiry == own.expiry[0]) & (chain.root == own.root[0])
            for row in np.flatnonzero(
                same & (chain.call == call) & (chain.ask > 0) & ~(chain.bid > chain.ask)
            ):
                bid, ask = np.nan_to_num(chain.bid[row]), chain.ask[row]
                half = (ask - bid) / 2 if chain.has_spreads else ask * half / max(mid, 1e-300)
                return _Mark((bid + ask) / 2, half + self.fee * spot, True, False)
        return _Mark(mid, half + self.fee * spot, False, False)

    def offer(self, strategy: Strategy, legs: Legs, place: int) -> list[_Leg] | None:
        """What the strategy would open; None on a day that lists nothing near it."""
        if (chain := self.chains.get(self.dates[place])) is None:
            return None
        found = nearest_contracts(dataclasses.replace(chain, has_spreads=True), strategy, legs)
        return found and [_Leg(one, amount, settled([one])[0]) for one, amount in found]  # pyright: ignore


def _together(legs: list[_Leg], marks: list[_Mark]) -> tuple[Any, Any]:
    """The mid price of a hedge, and the cost of trading it."""
    amounts = np.array([leg.amount for leg in legs])
    return amounts @ [mark.mid for mark in marks], np.abs(amounts) @ [mark.cost for mark in marks]


def replay_strategy(
    history: SurfaceHistory, strategy: Strategy, chains: Chains, *, shares: Number = 1.0
) -> StrategyReplay:
    """Run one strategy on the listed contracts nearest to its terms, and list its trades.

    Options that are held to expiry roll at the listed one, and settle in cash at that day's close. A contract
    with no quote on some day is marked on the surface. A roll waits for a day that lists what it needs.

    Args:
        history: from `surface_history`, on the same chains.
        strategy: the rules.
        chains: files of one day or many.
        shares: held at the start, which sets the quantities in the trades.

    Returns:
        The run, and the trades.

    Example:
        >>> chains = "examples/indx_options_daily.csv"
        >>> history = jr.surface_history(chains, rates=0.03, dividend=0.01)
        >>> trades = jr.replay_strategy(history, jr.Strategy(1 / 12, 0.95), chains).trades
        >>> trades["action"][:3].tolist()
        ['open', 'settle', 'open']
    """
    check_kind("history", history, SurfaceHistory)
    check_one(strategy)
    if is_batch(history):
        raise ValueError("history is a batch of paths, but must be the one that the chains gave")
    with step(), known_as(chain="chains"):
        by_day = {chain.as_of: chain for chain in daily_chains(chains)}
        market = _Market(jax.device_get(history), history.dates, by_day, float(strategy.fee))
        size: Any = as_number("shares", shares, positive=True)
        return _replay(market, jax.device_get(strategy), size * float(history.spot[0] / strategy.invested))


def _replay(market: _Market, strategy: Strategy, money: float) -> StrategyReplay:
    history, parts = market.history, strategy.ladder
    wanted = jax.device_get(compiled(every_days_legs)(history, strategy))
    every, interest = int(strategy.roll_days(history.per_year)), history.interest()
    is_early = every < round(float(strategy.tenor) * history.per_year)
    spend = strategy.spend(history.per_year)
    ledger = Ledger.opened(history.total[0], strategy.invested, parts)
    held, paid, due = [[]] * parts, np.zeros(parts), np.array(strategy.first_rolls(history.per_year))
    trades, values, quoted, waited = [], [], [], 0

    def trade(place: int, legs: list[_Leg], marks: list[_Mark], hedges: float) -> None:
        for leg, mark in zip(legs, marks):
            own, quantity = leg.contract, money * hedges * leg.amount
            action = "open" if hedges > 0 else "settle" if mark.settled else "close"
            terms = market.dates[place], action, own.kind[0], own.expiry[0], own.strike[0], quantity
            trades.extend([(*terms, mark.mid, abs(quantity) * mark.cost, mark.quoted)] if quantity else [])

    for place in range(market.dates.size):
        marks = [[market.mark(leg, place) for leg in legs] for legs in held]
        mids, exits = np.transpose([_together(*part) for part in zip(held, marks)])
        rolls = place >= due
        if strategy.take_profit is not None:
            rolls |= (ledger.held * paid > 0) & (mids >= strategy.take_profit * paid)
        new = market.offer(strategy, Legs(*(x[place] for x in wanted)), place) if rolls.any() else []
        if new is None:
            rolls, waited = np.array([any(mark.settled for mark in part) for part in marks]), waited + 1
        price, entry = _together(new or [], prices := [market.mark(leg, place) for leg in new or []])
        close = Close(history.spot[place], history.total[place], mids, exits, price, entry, interest[place])
        cover = strategy.cover / parts * bool(new)
        before, ledger = ledger, ledger.after(close, rolls, cover, spend, strategy.invested)
        for part in np.flatnonzero(rolls):
            trade(place, held[part], marks[part], -before.held[part])
            trade(place, new or [], prices, ledger.held[part])
            held[part], paid[part] = new or [], price
            last = market.last_day(new[0]) if new else np.inf
            due[part] = place if new is None else min(last, place + every) if is_early or not new else last
        values.append(ledger.value)
        quoted += [mark.quoted for part in marks for mark in part]
    if not trades and waited:
        raise ValueError("the chains never list options near the strategy's tenor and strikes")
    if 20 * waited > market.dates.size:
        warn(f"on {counted(waited, 'day')} a roll had to wait, since the chains list nothing near its terms")
    table: dict[str, Any] = dict(zip(_COLUMNS, map(np.array, list(zip(*trades)) or [()] * len(_COLUMNS))))
    run = summarised(history, strategy, ledger, np.array(values))
    return StrategyReplay(run, table, float(np.mean(quoted or [1])))
