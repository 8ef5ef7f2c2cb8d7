"""The dates on which a claim is watched, averaged or may be exercised."""

from typing import Any

import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector
from jaxrisk.core.checks import Model
from jaxrisk.core.internals import is_traced

ROUNDING = 1e-9  # of an expiry: a date so little after it is the expiry itself


class _Fields:
    """Not a pytree, so that it fixes no order of fields."""

    dates: Vector
    expiry: Scalar


class Scheduled(_Fields, Model):
    """A claim whose `dates`, if it has any, rise and are no later than its expiry."""

    def check(self) -> None:
        if not is_traced(self.dates, self.expiry) and not np.all(self.consistent()):
            raise ValueError(f"dates are {self.dates}, but must rise, and end by the expiry, {self.expiry}")

    def consistent(self) -> Flags:
        if self.dates is None:
            return True
        rising = (self.dates[..., 1:] > self.dates[..., :-1]).all(axis=-1)
        return rising & (self.dates[..., -1] <= self.expiry * (1 + ROUNDING))


class OnOption(Scheduled):
    """A claim that changes the terms of an `option`, whose expiry it keeps."""

    option: Any

    @property
    def expiry(self) -> Scalar:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The option's."""
        return self.option.expiry
