"""The rules of a standing hedge."""

import dataclasses
from typing import Any

import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, held_fixed, library_for
from jaxrisk.core.checks import FRACTION, NONNEGATIVE, POSITIVE, Model, Rule, check_kind, fixed, number, whole
from jaxrisk.measures import Measure

_STRIKE = Rule(lambda x: (x > 0) & (x < 3), "the strike over the spot, such as 0.9")
_DELTA = Rule(lambda x: (x > 0) & (x < 1), "between 0 and 1, such as 0.25 for a put whose delta is -0.25")
_PHASE = Rule(lambda x: (x >= 0) & (x < 1), "from 0 to below 1")
_MULTIPLE = Rule(lambda x: x > 1, "a multiple of the premium, above 1")
_BUDGET = Rule(lambda x: (x >= 0) & (x < 1), "a share of the account a year, such as 0.02")


class Strategy(Model):
    """Stock, and puts that are rolled by rule. Options are paid for by selling stock, and their gains buy it.

    Args:
        tenor: of each put when it is bought, in years. It is counted in the history's trading days.
        moneyness: its strike over the spot.
        roll: the years after which it is sold and replaced. By default it is held to expiry.
        delta: in place of `moneyness`, the size of its forward delta.
        measure: in place of both, each roll buys the puts that cut this risk most at their expiry, within the
            `budget`. That is the optimal order, under the default law of that day's smile.
        lower: the strike of a put that is sold with each, over the spot. That makes a spread.
        upper: the same for a call, which makes a collar.
        cover: puts for each share.
        budget: the most to spend on them in a year, as a share of the account, before any are sold.
        take_profit: the multiple of its cost at which a put or a spread is rolled early.
        invested: the share of the account in stock and options after each roll. The rest earns interest.
        fee: for each option traded, as a share of the spot.
        phase: the share of a roll's length that passes, unhedged, before the first put: the calendar.
        ladder: how many parts the puts are in, whose rolls are evenly apart.

    Example:
        >>> yearly = jr.Strategy(tenor=1, moneyness=[0.8, 0.9], roll=0.25)
        >>> jr.run_strategy(jr.surface_history(), yearly).growth.shape
        (2,)
    """

    tenor: Scalar = number(POSITIVE)
    moneyness: Scalar = number(_STRIKE, default=None)
    roll: Scalar = number(POSITIVE, default=None)
    delta: Scalar = number(_DELTA, default=None, kw_only=True)
    measure: Measure | None = dataclasses.field(default=None, kw_only=True)
    lower: Scalar = number(_STRIKE, default=None, kw_only=True)
    upper: Scalar = number(_STRIKE, default=None, kw_only=True)
    cover: Scalar = number(NONNEGATIVE, default=1.0, kw_only=True)
    budget: Scalar = number(_BUDGET, default=None, kw_only=True)
    take_profit: Scalar = number(_MULTIPLE, default=None, kw_only=True)
    invested: Scalar = number(FRACTION, default=1.0, kw_only=True)
    fee: Scalar = number(NONNEGATIVE, default=0.0, kw_only=True)
    phase: Scalar = number(_PHASE, default=0.0, kw_only=True)
    ladder: int = fixed(default=1, kw_only=True)

    def check(self) -> None:
        whole("ladder", self.ladder, 1, 252)
        if sum(x is not None for x in (self.moneyness, self.delta, self.measure)) != 1:
            raise ValueError("give one of moneyness, delta and measure")
        if self.measure is not None:
            check_kind("measure", self.measure, Measure)
            if self.budget is None or self.lower is not None or self.upper is not None:
                raise ValueError(
                    "the optimal order only buys puts, so it needs a budget, and no lower or upper"
                )
        if self.moneyness is not None and self.lower is not None:
            Rule(lambda x: x < 1, "below 1").check("lower / moneyness", self.lower / self.moneyness)
        if self.upper is not None:
            Rule(lambda x: x <= 1, "at most 1, so that the shares cover the calls").check("cover", self.cover)
            if self.take_profit is not None:
                raise ValueError(
                    "take_profit is a multiple of a cost, which a collar may not have; leave it out"
                )

    def consistent(self) -> Scalar:
        spread = True if self.moneyness is None or self.lower is None else self.lower < self.moneyness
        return spread & (True if self.upper is None else self.cover <= 1)

    @property
    def calls(self) -> tuple[bool, ...]:
        """Whether each leg is a call. The optimal order has two puts at most."""
        has_second_put = self.lower is not None or self.measure is not None
        return (False,) * (1 + has_second_put) + (True,) * (self.upper is not None)

    def roll_days(self, per_year: int) -> Scalar:
        """The trading days from one roll to the next."""
        library = library_for(self)
        years = self.tenor if self.roll is None else library.minimum(self.roll, self.tenor)
        return held_fixed(library.maximum(library.round(years * per_year), 1))

    def life(self, per_year: int) -> Scalar:
        """The tenor; in whole days, if the options are held to expiry."""
        library, every = library_for(self), self.roll_days(per_year)
        return library.where(every >= library.round(self.tenor * per_year), every / per_year, self.tenor)

    def first_rolls(self, per_year: int) -> Vector:
        """The day on which each part of the ladder is first bought."""
        shares = (self.phase + np.arange(self.ladder) / self.ladder) % 1
        return held_fixed(library_for(self).floor(shares * self.roll_days(per_year) + 1e-6))

    def spend(self, per_year: int) -> Any:
        """The share of the account that one part may cost at a roll; None for no limit."""
        return (
            None if self.budget is None else self.budget * self.roll_days(per_year) / per_year / self.ladder
        )
