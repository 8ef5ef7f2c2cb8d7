"""The books of an account of stock, cash and hedges. Every strategy, replay and backtest keeps these."""

from typing import Any, NamedTuple

import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector, library_of


class Close(NamedTuple):
    """One day's prices. A hedge is the options for one share; the vectors have an entry for each one held."""

    spot: Scalar
    total: Scalar  # the stock with its dividends reinvested
    marks: Vector  # at mid
    exits: Vector  # the spreads and fees of closing
    price: Scalar = 0.0  # of a new hedge, at mid
    entry: Scalar = 0.0  # the spreads and fees of opening it
    interest: Scalar = 1.0  # the growth of cash until the next close


class Ledger(NamedTuple):
    """An account that started at 1."""

    stock: Scalar  # in units of the total return
    cash: Scalar
    held: Vector  # hedges, in each part of a ladder
    value: Scalar
    peak: Scalar
    drawdown: Scalar
    flows: Vector  # sums of shares of the account: premiums, what came back, and costs

    @classmethod
    def opened(cls, total: Scalar, invested: Scalar = 1.0, parts: int = 1) -> "Ledger":
        """The account before its first close."""
        one = np.ones(())
        return cls(one * invested / total, one - invested, np.zeros(parts), one, one, 0 * one, np.zeros(3))

    def after(
        self, close: Close, rolls: Flags, cover: Scalar = 1.0, spend: Any = None, invested: Scalar = 1.0
    ) -> "Ledger":
        """The account once the parts that roll are closed and opened anew.

        Each covers its share of the stock that is left when all the options are paid for, and costs at most
        the share `spend` of the account.
        """
        library = library_of(self, close, rolls, cover, spend, invested)
        rolls, ask = library.asarray(rolls), close.price + close.entry
        before = self.stock * close.total + self.cash + self.held @ close.marks
        closed, kept = rolls * self.held, ~rolls * self.held
        wealth = before - closed @ close.exits
        free = invested * wealth - kept @ close.marks
        size = cover * free / (close.spot + rolls.sum() * cover * ask)
        if spend is not None:
            size = library.minimum(size, spend * wealth / library.maximum(ask, 1e-6 * close.spot))
        opened, trades = rolls.sum() * size, rolls.any()
        value = wealth - opened * close.entry
        peak = library.maximum(self.peak, value)
        return Ledger(
            stock=library.where(trades, (free - opened * ask) / close.total, self.stock),
            cash=close.interest * library.where(trades, (1 - invested) * wealth, self.cash),
            held=kept + rolls * size,
            value=value,
            peak=peak,
            drawdown=library.maximum(self.drawdown, 1 - value / peak),
            flows=self.flows
            + library.stack([opened * close.price, closed @ close.marks, before - value]) / before,
        )
