"""Price histories, as one sample of returns that ends today."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxrisk.files.arguments import as_decimal, as_sources
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import note_reading
from jaxrisk.files.history import History, history_from
from jaxrisk.files.series import Series, aligned_returns, symbol_key
from jaxrisk.files.table import read_one
from jaxrisk.files.types import Number, Source
from jaxrisk.fitting.mending import FEWEST_SHARED, filled, synchronised
from jaxrisk.fitting.returns import FEWEST_RETURNS
from jaxrisk.messages import arg, as_rate, counted, given_or, listed, note, record, warn

Histories: TypeAlias = Source | History | Sequence[Source | History] | Mapping[str, Source | History]
LOOKBACK = 5.0  # years, by default
_GAP = 35 * DAY  # in a history, which a month's prices have
_WHOLE = 0.95  # of the longest history in the lookback; one that covers less is short


def load_histories(given: Any) -> list[Series]:
    """Every series in some files. A symbol picks one from a wide file, or names a file's only one."""
    found: list[Series] = []
    for symbol, source in as_sources(given):
        history = source if isinstance(source, History) else read_one(source, history_from)
        if history.is_yield:
            raise ValueError(
                f"{history.source} is a history of yields, not of prices; for a bond, give it as "
                f"{arg('curve')}"
            )
        for message in history.warnings:
            warn(message)
        note_reading(history.source, history.notes, history.dropped)
        chosen = history.series if symbol is None or len(history.series) == 1 else [history[symbol]]
        found += [dataclasses.replace(one, name=symbol, named=True) if symbol else one for one in chosen]
    return found


def load_history(name: str, given: Any) -> Series:
    """The one history that the argument of this name must have."""
    if len(series := load_histories(given)) != 1:
        raise ValueError(
            f"{arg(name)} has {len(series)} assets ({listed([one.name for one in series])}); choose one with "
            f"{arg(name, 'SYMBOL=FILE')}"
        )
    return series[0]


def find_history(series: Sequence[Series], symbol: str) -> Series | None:
    """A symbol's history. One that its file's cells name comes before one that the file's name suggests."""
    return min((one for one in series if one.is_of(symbol)), key=lambda one: not one.named, default=None)


def find_histories(series: Sequence[Series], symbols: Iterable[str]) -> tuple[list[Series], list[str]]:
    """The histories of the symbols that have one, and the symbols that do not."""
    named = {symbol_key(one.name): one for one in reversed(series) if one.named}
    found = {symbol: named.get(symbol_key(symbol)) or find_history(series, symbol) for symbol in symbols}
    return [one for one in found.values() if one], [symbol for symbol, one in found.items() if not one]


class Sample(NamedTuple):
    """Log returns [day, asset] up to today, and today's closing prices."""

    dates: np.ndarray
    returns: np.ndarray
    close: np.ndarray
    past: tuple[np.ndarray, np.ndarray]  # all dates up to today and their prices, for stress
    unadjusted: np.ndarray  # whether each history lacks adjusted prices, and so its dividends
    estimated: np.ndarray | None = None  # [day, asset]: which moves of `past` are read off the other assets'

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


def sample_of(
    series: Sequence[Series],
    as_of: np.datetime64 | None,
    lookback: float | None,
    *,
    mend: bool = False,
    leading: np.ndarray | None = None,
) -> Sample:
    """The lookback window, which ends today: nothing later is used.

    With `mend`, a short history is extended from the others, and markets that close early are synchronised.
    The past is then as long as the longest history, of those that are `leading`.
    """
    today, lookback = min(one.dates[-1] for one in series) if as_of is None else as_of, lookback or LOOKBACK
    if not mend:
        return _shared_sample(series, today, lookback)
    windows = [one.window(today, lookback) for one in series]
    sizes, spans = np.array([(window.dates.size, _days_covered(window)) for window in windows]).T
    short = (spans < _WHOLE * spans.max()) & (sizes < sizes.max())
    found = _shared_sample([one for one, flag in zip(series, short) if not flag], today, lookback)
    found = _extended(found, series, short, today) if short.any() else found
    returns, moved = synchronised(found.returns)
    if moved.any():
        note(
            f"the daily returns of {listed([one.name for one, flag in zip(series, moved) if flag], 5)} lag "
            "the others', as in a market that closes earlier, so they are moved into step"
        )
    leading = np.ones(len(series), bool) if leading is None else leading
    return _with_whole_past(found._replace(returns=returns), series, leading)


def _with_whole_past(sample: Sample, series: Sequence[Series], leading: np.ndarray) -> Sample:
    """What the shorter histories lack is estimated, with no noise."""
    windows = [one.window(sample.dates[-1]) for one in series]
    spans = np.array([_days_covered(one) * (sample.dates[-1] - one.dates[-1] <= _GAP) for one in windows])
    whole = spans >= _WHOLE * spans[leading if spans[leading].any() else slice(None)].max()
    days, known = aligned_returns([one for one, flag in zip(windows, whole) if flag])
    moves = np.empty((len(known), len(series)))
    moves[:, whole], estimated = known, np.zeros(moves.shape, bool)
    for at in np.flatnonzero(~whole):
        own = _on_dates(windows[at], days, stale=_GAP)
        moves[:, at], estimated[:, at] = filled(known, own, noise=False), np.isnan(own)
    return sample._replace(past=(days, as_prices(moves)), estimated=estimated)


def _days_covered(series: Series) -> int:
    """The days from its first date to its last, less any gap of over a month."""
    gaps = np.diff(series.dates)
    return int(gaps[gaps <= _GAP].sum() / DAY)


def _on_dates(series: Series, dates: np.ndarray, stale: np.timedelta64 = 0 * DAY) -> np.ndarray:
    """Log returns between some dates; NaN unless the history has both ends, or prices at most so `stale`."""
    rows = np.searchsorted(series.dates, dates, "right") - 1
    known = (rows >= 0) & (dates - series.dates[rows] <= stale) & (dates <= series.dates[-1])
    return np.diff(np.log(np.where(known, series.adjusted[rows], np.nan)))


def _extended(long: Sample, series: Sequence[Series], short: np.ndarray, today: Any) -> Sample:
    """The long histories' sample, with the short ones in their places."""
    columns, rows = zip(long.returns.T, long.close, long.unadjusted), []
    for one, flag in zip(series, short):
        if not flag:
            rows.append(next(columns))
            continue
        own = _on_dates(one, long.dates)
        if (count := int(np.sum(~np.isnan(own)))) < FEWEST_SHARED or not np.nanstd(own):
            raise ValueError(
                f"the history of {one.name} shares {counted(count, 'moving return')} with the others up to "
                f"{today}, and {FEWEST_SHARED} are needed to extend it; give a longer one, or in a portfolio "
                f"let it follow another with {arg('proxy', f'{one.name}=SYMBOL:BETA')}"
            )
        for concern in (window := one.window(today)).concerns():
            warn(concern)
        note(
            f"{one.name} has {count:,} of the {own.size:,} returns, so the rest are drawn from its relation "
            "to the other assets"
        )
        rows.append([filled(long.returns, own, noise=True), window.close[-1], _is_unadjusted(one)])
    returns, close, unadjusted = (np.array(column).T for column in zip(*rows))
    return long._replace(returns=returns, close=close, unadjusted=unadjusted)


def as_prices(returns: np.ndarray) -> np.ndarray:
    """Prices from 1, that have these log returns [day, asset]."""
    return np.exp(np.vstack([0 * returns[:1], np.cumsum(returns, axis=0)]))


def _is_unadjusted(series: Series) -> bool:
    return not series.reinvested and np.array_equal(series.close, series.adjusted)


def _shared_sample(series: Sequence[Series], today: np.datetime64, lookback: float) -> Sample:
    """The sample on the dates that all the histories share."""
    windows = [one.window(today, lookback) for one in series]
    shortest = series[int(np.argmin([window.dates.size for window in windows]))]
    dates, returns = aligned_returns(windows)
    if len(returns) < FEWEST_RETURNS:
        raise ValueError(
            f"the history is too short: {len(returns)} returns fall in the lookback up to {today}, and a fit "
            f"needs {FEWEST_RETURNS}. "
            f"{shortest.source}{f' has {shortest.name}' if shortest.named else ' runs'} from "
            f"{shortest.dates[0]} to {shortest.dates[-1]}; give a longer history or {arg('lookback')}, or "
            f"drop it and give {arg('vol')}"
        )
    if flat := [one.name for one, column in zip(series, returns.T) if np.ptp(column) == 0]:
        raise ValueError(f"the price of {flat[0]} never changes in the lookback, so it has no volatility")
    for concern in (concern for window in windows for concern in window.concerns()):
        warn(concern)
    if today - dates[-1] > max(np.timedelta64(10, "D"), 2 * np.median(np.diff(dates))):
        warn(f"the history ends on {dates[-1]}, well before {today}")
    if len(returns) < 0.8 * max(window.dates.size for window in windows):
        warn(f"the assets share only {len(returns):,} returns, since {shortest.name} has the fewest dates")
    days, moves = aligned_returns([one.window(today) for one in series])
    close = np.array([x.close[-1] for x in windows])
    unadjusted = np.array([_is_unadjusted(x) for x in series])
    return Sample(dates, returns, close, (days, as_prices(moves)), unadjusted)


def is_historical(drift: Any) -> bool:
    """Whether a drift is to be estimated from the history."""
    return isinstance(drift, str) and drift.lower() == "historical"


def drift_of(
    given: Number | None, sample: Sample | None, rate: float, dividend: Any, excess: float = 0.0
) -> np.ndarray:
    """The drift that is given, or the history's if that is asked for, or else the rate plus any excess."""
    if not is_historical(given):
        source = (
            "the rate, plus the premium on falls" if excess else "the rate; a history says little about it"
        )
        chosen = as_decimal("drift", given, most=1)
        return np.asarray(given_or("drift", chosen, rate + excess, source, as_rate))
    if sample is None:
        raise ValueError(f"{arg('drift', 'historical')} needs {arg('history')}")
    drift = sample.drift() + dividend * sample.unadjusted
    error = np.mean(sample.vol()) / (len(sample.returns) / sample.per_year) ** 0.5
    shown = f"{drift[0]:.2%}" if drift.size == 1 else f"{drift.min():.1%} to {drift.max():.1%}"
    return record("drift", drift.squeeze(), f"the history, with a standard error of {error:.1%}", shown)
