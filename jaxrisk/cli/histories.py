"""The histories that a command is given, and what it learns from them."""

import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.cli.runtime import note, note_reading
from jaxrisk.cli.typed import Typed
from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.history import load_history
from jaxrisk.files.series import Series, aligned_returns
from jaxrisk.fitting.returns import FEWEST_RETURNS


def named_file(text: str) -> tuple[str | None, str]:
    """SYMBOL=FILE, or only a file."""
    found = None if os.path.exists(text) else re.fullmatch(r"([\w^.\- ]{1,40})=(.+)", text)
    return (found[1], found[2]) if found else (None, text)


def load(typed: Typed, texts: Sequence[str] | None) -> list[Series]:
    """Every series in some files. SYMBOL= picks one from a wide file, or names a file's only one."""
    found: list[Series] = []
    for symbol, path in map(named_file, texts or ()):
        history = load_history(path, typed.dialect, typed.flags.column)
        if history.is_yield:
            raise ValueError(f"{path} is a history of yields, not of prices; for a bond, give it as --curve")
        for message in history.warnings:
            note(message, "warning")
        note_reading(path, history.dropped)
        chosen = history.series if symbol is None or len(history.series) == 1 else [history[symbol]]
        found += [
            dataclasses.replace(series, name=symbol, named=True) if symbol else series for series in chosen
        ]
    return found


def find(series: Sequence[Series], symbol: str) -> Series | None:
    """A symbol's history.

    One that its file's cells name comes before one that only the file's name suggests.
    """
    return min((one for one in series if one.is_of(symbol)), key=lambda one: not one.named, default=None)


def find_all(series: Sequence[Series], symbols: Iterable[str]) -> tuple[list[Series], list[str]]:
    """The histories of the symbols that have one, and the symbols that do not."""
    found = {symbol: find(series, symbol) for symbol in symbols}
    return [one for one in found.values() if one], [symbol for symbol, one in found.items() if not one]


def only(series: Sequence[Series], flag: str = "--history") -> Series:
    """The one history that is needed."""
    if len(series) != 1:
        raise ValueError(
            f"{flag} has {len(series)} assets ({listed([one.name for one in series])}); "
            f"choose one with {flag} SYMBOL=FILE"
        )
    return series[0]


class Sample(NamedTuple):
    """Log returns [day, asset] up to today, and today's closing prices."""

    dates: np.ndarray
    returns: np.ndarray
    close: np.ndarray
    past: tuple[np.ndarray, np.ndarray]  # all dates up to today and their prices, for stress

    @property
    def per_year(self) -> float:
        """Rows in a year."""
        return len(self.returns) / float((self.dates[-1] - self.dates[0]) / YEAR)

    @property
    def source(self) -> str:
        """For the table of inputs."""
        return f"{len(self.returns):,} returns, {self.dates[0]} to {self.dates[-1]}"

    def vol(self) -> np.ndarray:
        """Yearly."""
        return self.returns.std(axis=0, ddof=1) * self.per_year**0.5

    def drift(self) -> np.ndarray:
        """The expected return that the mean log return stands for."""
        return self.returns.mean(axis=0) * self.per_year + self.vol() ** 2 / 2


def sample(typed: Typed, series: Sequence[Series], as_of: np.datetime64 | None) -> Sample:
    """The lookback window, which ends today: nothing later is used."""
    today = min(one.dates[-1] for one in series) if as_of is None else as_of
    windows = [one.window(today, typed.term("lookback", 5.0)) for one in series]
    shortest = min(windows, key=lambda window: window.dates.size)
    dates, returns = aligned_returns(windows)
    if len(returns) < FEWEST_RETURNS:
        whole = series[[window is shortest for window in windows].index(True)]
        raise ValueError(
            f"the history is too short: {len(returns)} returns fall in the lookback up to {today}, and a "
            f"fit needs {FEWEST_RETURNS}. "
            f"{whole.source}{f' has {whole.name}' if whole.named else ' runs'} from {whole.dates[0]} to "
            f"{whole.dates[-1]}; "
            "give a longer history or --lookback, or drop it and give --vol"
        )
    if flat := [one.name for one, column in zip(series, returns.T) if np.ptp(column) == 0]:
        raise ValueError(f"the price of {flat[0]} never changes in the lookback, so it has no volatility")
    for concern in (concern for window in windows for concern in window.concerns()):
        note(concern, "warning")
    if today - dates[-1] > max(np.timedelta64(10, "D"), 2 * np.median(np.diff(dates))):
        note(f"the history ends on {dates[-1]}, well before {today}", "warning")
    if len(returns) < 0.8 * max(window.dates.size for window in windows):
        note(
            f"the assets share only {len(returns):,} returns, since {shortest.name} has the fewest dates",
            "warning",
        )
    days, moves = aligned_returns([one.window(today) for one in series])
    past = np.exp(np.vstack([0 * moves[:1], np.cumsum(moves, axis=0)]))
    return Sample(dates, returns, np.array([window.close[-1] for window in windows]), (days, past))


def drift_of(
    typed: Typed, found: Sample | None, rate: float, dividend: object = 0.0, series: Sequence[Series] = ()
) -> np.ndarray:
    """The rate, a typed drift, or the history's. A history without adjusted prices lacks its dividends."""
    if (typed.text("drift") or "").lower() != "historical":
        return np.asarray(
            typed.use_rate(
                "drift", typed.rate("drift", rate, most=1), "the rate; a history says little about it"
            )
        )
    if found is None:
        raise ValueError("--drift historical needs --history")
    drift = found.drift() + np.asarray(dividend) * np.array(
        [np.array_equal(one.close, one.adjusted) for one in series]
    )
    error = np.mean(found.vol()) / (len(found.returns) / found.per_year) ** 0.5
    shown = f"{drift[0]:.2%}" if drift.size == 1 else f"{drift.min():.1%} to {drift.max():.1%}"
    typed.used["drift"] = (drift.squeeze(), shown, f"the history, with a standard error of {error:.1%}")
    return drift.squeeze()
