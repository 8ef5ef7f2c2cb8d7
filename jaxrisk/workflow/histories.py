"""The histories that a job is given, and what it learns from them."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.dated import YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.history import History, history_from
from jaxrisk.files.series import Series, aligned_returns
from jaxrisk.fitting.returns import FEWEST_RETURNS
from jaxrisk.workflow.options import as_flag
from jaxrisk.workflow.request import Input, Request


def load(request: Request, option: str = "history") -> list[Series]:
    """Every series in an option's files. A symbol picks one from a wide file, or names a file's only one."""
    found: list[Series] = []
    for symbol, source in request.sources(option):
        history = source
        if not isinstance(source, History):
            history = request.read(source, history_from, request.text("column"))
        if history.is_yield:
            raise ValueError(
                f"{history.source} is a history of yields, not of prices; for a bond, give it as --curve"
            )
        for message in history.warnings:
            request.warn(message)
        request.note_reading(history.source, dropped=history.dropped)
        chosen = history.series if symbol is None or len(history.series) == 1 else [history[symbol]]
        found += [dataclasses.replace(one, name=symbol, named=True) if symbol else one for one in chosen]
    return found


def load_one(request: Request, option: str = "history") -> Series:
    """The one history that is needed."""
    if len(series := load(request, option)) != 1:
        flag, names = as_flag(option), listed([one.name for one in series])
        raise ValueError(f"{flag} has {len(series)} assets ({names}); choose one with {flag} SYMBOL=FILE")
    return series[0]


def find(series: Sequence[Series], symbol: str) -> Series | None:
    """A symbol's history. One that its file's cells name comes before one that the file's name suggests."""
    return min((one for one in series if one.is_of(symbol)), key=lambda one: not one.named, default=None)


def find_all(series: Sequence[Series], symbols: Iterable[str]) -> tuple[list[Series], list[str]]:
    """The histories of the symbols that have one, and the symbols that do not."""
    found = {symbol: find(series, symbol) for symbol in symbols}
    return [one for one in found.values() if one], [symbol for symbol, one in found.items() if not one]


class Sample(NamedTuple):
    """Log returns [day, asset] up to today, and today's closing prices."""

    dates: np.ndarray
    returns: np.ndarray
    close: np.ndarray
    past: tuple[np.ndarray, np.ndarray]  # all dates up to today and their prices, for stress
    unadjusted: np.ndarray  # whether each history lacks adjusted prices, and so its dividends

    @property
    def per_year(self) -> float:
        """How many returns there are in a year."""
        return len(self.returns) / float((self.dates[-1] - self.dates[0]) / YEAR)

    @property
    def source(self) -> str:
        """The sample's size and span, for the table of inputs."""
        return f"{len(self.returns):,} returns, {self.dates[0]} to {self.dates[-1]}"

    def vol(self) -> np.ndarray:
        """Each asset's yearly volatility."""
        return self.returns.std(axis=0, ddof=1) * self.per_year**0.5

    def drift(self) -> np.ndarray:
        """The expected return that the mean log return stands for."""
        return self.returns.mean(axis=0) * self.per_year + self.vol() ** 2 / 2


def sample(request: Request, series: Sequence[Series], as_of: np.datetime64 | None) -> Sample:
    """The lookback window, which ends today: nothing later is used."""
    today = min(one.dates[-1] for one in series) if as_of is None else as_of
    windows = [one.window(today, request.term("lookback", 5.0)) for one in series]
    shortest = series[int(np.argmin([window.dates.size for window in windows]))]
    dates, returns = aligned_returns(windows)
    if len(returns) < FEWEST_RETURNS:
        raise ValueError(
            f"the history is too short: {len(returns)} returns fall in the lookback up to {today}, and a fit "
            f"needs {FEWEST_RETURNS}. "
            f"{shortest.source}{f' has {shortest.name}' if shortest.named else ' runs'} from "
            f"{shortest.dates[0]} to {shortest.dates[-1]}; give a longer history or --lookback, or drop it "
            "and give --vol"
        )
    if flat := [one.name for one, column in zip(series, returns.T) if np.ptp(column) == 0]:
        raise ValueError(f"the price of {flat[0]} never changes in the lookback, so it has no volatility")
    for concern in (concern for window in windows for concern in window.concerns()):
        request.warn(concern)
    if today - dates[-1] > max(np.timedelta64(10, "D"), 2 * np.median(np.diff(dates))):
        request.warn(f"the history ends on {dates[-1]}, well before {today}")
    if len(returns) < 0.8 * max(window.dates.size for window in windows):
        request.warn(
            f"the assets share only {len(returns):,} returns, since {shortest.name} has the fewest dates"
        )
    days, moves = aligned_returns([one.window(today) for one in series])
    past = np.exp(np.vstack([0 * moves[:1], np.cumsum(moves, axis=0)]))
    unadjusted = np.array([not one.reinvested and np.array_equal(one.close, one.adjusted) for one in series])
    return Sample(
        dates, returns, np.array([window.close[-1] for window in windows]), (days, past), unadjusted
    )


def is_historical(request: Request, option: str) -> bool:
    """Whether a drift is to be estimated."""
    return str(request.one(option)).lower() == "historical"


def drift_of(request: Request, found: Sample | None, rate: float, dividend: Any) -> np.ndarray:
    """The rate, a given drift, or the history's."""
    if not is_historical(request, "drift"):
        drift = request.rate("drift", rate, most=1)
        return np.asarray(request.use_rate("drift", drift, "the rate; a history says little about it"))
    if found is None:
        raise ValueError("--drift historical needs --history")
    drift = found.drift() + dividend * found.unadjusted
    error = np.mean(found.vol()) / (len(found.returns) / found.per_year) ** 0.5
    shown = f"{drift[0]:.2%}" if drift.size == 1 else f"{drift.min():.1%} to {drift.max():.1%}"
    request.inputs["drift"] = Input(
        drift.squeeze(), shown, f"the history, with a standard error of {error:.1%}"
    )
    return drift.squeeze()


def implied_vols(request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The dates and the decimals of a history of at-the-money volatilities, such as the VIX."""
    series = load_one(request, "implied")
    if (typical := np.median(series.close)) > 200:
        raise ValueError(f"--implied has values near {typical:,.0f}, which are no volatilities")
    request.use("implied", f"{series.name}, in {'percent' if typical > 3 else 'decimals'}", shown=str)
    return series.dates, series.close / (100 if typical > 3 else 1)
