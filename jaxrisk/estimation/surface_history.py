"""Daily surfaces from a history of chains, of indices like the VIX, or of prices alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.estimation.chains import Chains
from jaxrisk.estimation.daily_quotes import carried, carry_of, daily_chains, points_of, quotes_of
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.histories import Histories, find_history, load_histories, load_history
from jaxrisk.estimation.step import step
from jaxrisk.estimation.vol_indices import index_levels
from jaxrisk.files.arguments import as_date, as_decimal, refuse
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.series import SPLITS, Series
from jaxrisk.files.types import Day, Number, Source
from jaxrisk.fitting.index_vols import FORECAST_TENORS, UsualSurface
from jaxrisk.fitting.vol_grids import repricing_errors, spread_tables, vol_grids
from jaxrisk.messages import arg, as_rate, counted, given_or, known_as, listed, note, record, warn
from jaxrisk.strategies.simulated import example_surfaces
from jaxrisk.strategies.surfaces import SurfaceHistory

_STALE = 45 * DAY  # the longest that a day's surface stands in for later ones
_BILL = 0.25  # years: the term of the rate that cash earns
_USUAL_SPREAD = 0.03
# On SPX quotes from 2010 to 2015: the median miss of a put's vol, and the largest of a strategy's growth.
MISSES = {"indices": (0.008, 0.011), "prices": (0.028, 0.030)}


def surface_history(
    chains: Chains | None = None,
    prices: Histories | None = None,
    rates: Source | Number | None = None,
    *,
    implied: Histories | None = None,
    dividend: Number | None = None,
    spread: Number | None = None,
    start: Day | None = None,
    end: Day | None = None,
) -> SurfaceHistory:
    """Turn a history of option chains into a surface for each day, from that day's quotes and earlier ones.

    Vols are linear in the log strike, and total variance in the tenor. A day with no quotes keeps the last
    surface, at the same distances from the spot. With no chains, the surfaces are modelled from `implied`,
    or else from the prices alone. With no arguments, it gives a simulated example.

    Args:
        chains: files of one day or many, with bids and asks or only mids.
        prices: a history with adjusted closes, or a total-return index, for the dividends. It also gives the
            trading days, and the spot where the chains do not.
        rates: what cash earns: a history of bills or curves, or one rate.
        implied: histories of indices like the VIX. Each one's tenor is its key, as in `{"3m": path}`, or is
            read from a name of Cboe's.
        dividend: a yield, for prices that have none.
        spread: the ask less the bid, as a share of the mid. By default it is each day's quotes' own; 0 for
            mids; and 3% without chains.
        start: the first day to keep.
        end: the last.

    Returns:
        The surfaces.

    Example:
        >>> jr.surface_history().dates.size
        2520
    """
    with step(), known_as(chain="chains", history="prices", rate="rates"):
        paid, width = as_decimal("dividend", dividend), as_decimal("spread", spread, least=0, most=1)
        span: Any = (
            as_date("start", start) or np.datetime64("1000-01-01"),
            as_date("end", end) or np.datetime64("9999-01-01"),
        )
        if chains is not None:
            refuse(f"with {arg('chain')}, which has the prices", implied=implied)
            daily = [chain for chain in daily_chains(chains) if span[0] <= chain.as_of <= span[1]]
            return _quoted(daily, prices, rates, paid, width)
        width = given_or("spread", width, _USUAL_SPREAD, shown=as_rate)
        if prices is not None:
            return _modelled(load_history("history", prices), span, implied, rates, paid, width)
        refuse(
            f"without {arg('chain')} or {arg('history')}",
            implied=implied,
            rate=rates,
            dividend=dividend,
            start=start,
            end=end,
        )
        note(f"no {arg('chain')} or {arg('history')} is given, so this is a simulated market")
        return example_surfaces(width)


def _modelled(
    history: Series, span: Any, implied: Any, rates: Any, paid: float | None, width: float
) -> SurfaceHistory:
    """From the indices; or else from forecasts, which have a first year to learn from."""
    model, dates, source = UsualSurface(), history.dates, "prices" if implied is None else "indices"
    if implied is None:
        known, tenors, levels = dates >= dates[0] + YEAR, FORECAST_TENORS, np.zeros(0)
        if known.any():
            levels = model.levels(np.diff(np.log(history.adjusted)), _per_year(dates))[known[1:]]
    else:
        known, tenors, levels = index_levels(implied, dates)
    if (kept := known & (dates >= span[0]) & (dates <= span[1])).sum() < 3:
        raise ValueError(
            f"{history.source} has no days to test{' after a year to learn from' * (implied is None)}"
        )
    dates, spot = dates[kept], history.close[kept]
    for concern in history.window(
        dates[-1], (dates[-1] - dates[0]) / YEAR + 5 * (implied is None)
    ).concerns():
        warn(concern)
    _check_splits(dates, spot, history)
    rate = _rates(rates, dates)
    total = _total_return(history, dates, spot, paid, None)
    per_year = _per_year(dates)
    past, paid_so_far = (np.arange(dates.size) - per_year).clip(0), np.log(total / spot)
    carry = rate - (paid_so_far - paid_so_far[past]) / np.maximum((dates - dates[past]) / YEAR, 0.25)
    warn(
        f"option prices are modelled from the {source}, with the S&P 500's usual skew. On its quotes of "
        f"2010 to 2015, that missed a put's vol by {100 * MISSES[source][0]:.1f} points at the median, and a "
        f"hedge's yearly growth by up to {100 * MISSES[source][1]:.1f}; on another asset it may miss by more"
    )
    record("surfaces", dates.size, f"the {source}, {dates[0]} to {dates[-1]}", f"{dates.size:,} days")
    vols = model.vols(tenors, levels.clip(0.01), per_year)[kept[known]]
    spreads = np.full((dates.size, 2, 2), width)
    return SurfaceHistory(dates.astype(float), spot, total, rate, carry, vols, spreads, per_year, 2.0)


def _quoted(daily: list[Chain], prices: Any, rates: Any, paid: float | None, width: Any) -> SurfaceHistory:
    quoted = np.array([chain.as_of for chain in daily])
    history = _history_of(prices, daily[0].underlying) if daily else None
    dates = (
        quoted
        if history is None
        else history.dates[(history.dates >= quoted[0]) & (history.dates <= quoted[-1])]
    )
    daily = [chain for chain, kept in zip(daily, np.isin(quoted, dates)) if kept]
    if len(daily) < 2:
        raise ValueError(f"a history needs chains on two trading days or more, but there are {len(daily)}")
    dates = dates[dates >= daily[0].as_of]
    places = np.searchsorted(dates, np.array([chain.as_of for chain in daily]))
    spot, rate = _spots(daily, places, dates, history), _rates(rates, dates)
    _check_splits(dates, spot, history)
    quotes = quotes_of(daily, places)
    carry = carry_of(quotes, spot, rate)
    total = _total_return(
        history, dates, spot, paid, None if rates is None or np.all(rate == carry) else rate - carry
    )
    points, own = points_of(quotes, spot, rate, carry)
    vols = vol_grids(points, last := _check_gaps(np.unique(points.place), dates))
    if width is None and not daily[0].has_spreads:
        warn(f"the chains have only mids, so options trade at no cost; {arg('spread')} sets one")
    spreads = (
        spread_tables(points, own, last)
        if width is None and daily[0].has_spreads
        else np.full((dates.size, 2, 2), given_or("spread", width, 0.0, shown=as_rate))
    )
    # On most days some option lasts nearly this long. Beyond it, a vol would be a guess.
    lasts = np.append(np.diff(points.place) > 0, True)
    longest = min(1.25 * float(np.median(points.years[lasts])), 3.0)
    found = SurfaceHistory(
        dates.astype(float), spot, total, rate, carry, vols, spreads, _per_year(dates), longest
    )
    errors = repricing_errors(found, points)
    record(
        "surfaces",
        dates.size,
        f"{counted(points.vol.size, 'quote')}, {dates[0]} to {dates[-1]}",
        f"{dates.size:,} days",
    )
    record(
        "repricing", errors[0], f"the median miss of a quote's vol; 95% are within {errors[1]:.2%}", as_rate
    )
    return found


def _history_of(prices: Any, underlying: str | None) -> Series | None:
    if len(series := load_histories(prices)) <= 1:
        return next(iter(series), None)
    if (found := find_history(series, underlying or "")) is None:
        names = listed([one.name for one in series])
        raise ValueError(f"the history has {names}; choose one with {arg('history', 'SYMBOL=FILE')}")
    return found


def _spots(
    daily: Sequence[Chain], places: np.ndarray, dates: np.ndarray, history: Series | None
) -> np.ndarray:
    """The chains' own, and between them the history's closes at their level."""
    own = np.full(dates.size, np.nan)
    own[places] = [chain.spot or np.nan for chain in daily]
    if history is None:
        if np.isnan(own).any():
            raise ValueError(
                f"the chains do not give the underlying's price on each day; add a {arg('history')}"
            )
        return own
    close = history.close[np.searchsorted(history.dates, dates)]
    return close * carried(own / close, 1.0)


def _check_splits(dates: np.ndarray, spot: np.ndarray, history: Series | None) -> None:
    """A split would pass for a crash, against the strikes that were set before it."""
    moves = np.diff(np.log(spot))
    if history is None:
        splits = np.abs(np.abs(moves)[:, None] - np.log(SPLITS)).min(axis=1) < 0.05
    else:
        splits = (
            np.abs(moves - np.diff(np.log(history.adjusted[np.searchsorted(history.dates, dates)]))) > 0.2
        )
    for at in np.flatnonzero(splits):
        cure = f", or a {arg('history')} that shows it to be real" if history is None else ""
        raise ValueError(
            f"the price moves {np.expm1(moves[at]):+.0%} on {dates[at + 1]}, which looks like a split; give "
            f"a {arg('start')} after it or an {arg('end')} before it{cure}"
        )


def _rates(given: Any, dates: np.ndarray) -> np.ndarray:
    if given is None:
        warn(f"cash is taken to earn nothing, which understates holding less stock; {arg('rate')} sets it")
        return np.zeros(dates.size)
    if isinstance(given, int | float) or (isinstance(given, str) and not given.strip("0123456789.,%+- ")):
        return np.full(dates.size, record("rate", as_decimal("rate", given), shown=as_rate))
    zero_rate, weekly = Known.read(None, given, None, None).zero_rate, np.full(dates.size, np.nan)
    assert zero_rate is not None
    for at in range(0, dates.size, 5):
        try:
            weekly[at] = zero_rate(dates[at], _BILL)
        except ValueError as error:
            cure = f"Narrow the days with {arg('start')} or {arg('end')}, or give one {arg('rate')}"
            raise ValueError(f"{str(error).partition('. Give a')[0]}. {cure}") from None
    record("rate", mean := float(np.nanmean(weekly)), shown=f"{as_rate(mean)} on average")
    return carried(weekly, np.nan)


def _total_return(
    history: Series | None,
    dates: np.ndarray,
    spot: np.ndarray,
    dividend: float | None,
    implied: np.ndarray | None,
) -> np.ndarray:
    """The history's, if it outgrows the spot; or else the spot's with a yield that is given or implied."""
    years = np.diff(dates, prepend=dates[0]) / YEAR
    if history is not None:
        adjusted = history.adjusted[np.searchsorted(history.dates, dates)]
        if np.corrcoef(np.diff(np.log([adjusted, spot])))[0, 1] < 0.9:  # pyright: ignore[reportIndexIssue]
            raise ValueError(
                f"{history.source} does not move with the chains' underlying; is it another asset?"
            )
        if (
            paid := float(np.log(adjusted[-1] / adjusted[0] * spot[0] / spot[-1]) / years.sum())
        ) > 0.002 or history.reinvested:
            refuse("with a history that has its own", dividend=dividend)
            record("dividend", paid, "the history", as_rate)
            return adjusted
    if dividend is not None:
        yields = np.full(dates.size, record("dividend", dividend, shown=as_rate))
    elif implied is not None:
        yields = (np.cumsum(implied) / np.arange(1, dates.size + 1)).clip(0)
        record("dividend", float(yields.mean()), "put-call parity", as_rate)
    else:
        warn(
            f"no dividends are counted; give a {arg('history')} with adjusted closes, or a {arg('dividend')}"
        )
        yields = 0.0
    return spot * np.exp(np.cumsum(yields * years))


def _check_gaps(quoted: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """For each day, the place of the last that has quotes."""
    if not quoted.size or quoted[0]:
        raise ValueError(f"the chain of {dates[0]} has no option that is bid and out of the money")
    last = quoted[np.searchsorted(quoted, np.arange(dates.size), "right") - 1]
    if (ages := dates - dates[last]).max() > _STALE:
        raise ValueError(f"the chains have no quotes for over 45 days after {dates[last[ages.argmax()]]}")
    if 3 * quoted.size < dates.size:
        raise ValueError(
            f"only {quoted.size:,} of the {dates.size:,} trading days have quotes, which is too few to mark "
            "options daily; a backtest holds each day's order to expiry"
        )
    if 10 * quoted.size < 9 * dates.size:
        warn(
            f"only {quoted.size:,} of the {dates.size:,} days have quotes; the others keep the last vols, "
            "even in a crash"
        )
    return last


def _per_year(dates: np.ndarray) -> int:
    """The days in a year of trading, of a calendar, or of rows that are further apart."""
    if (gap := np.median(np.diff(dates) / DAY)) > 1:
        return round(365 / gap)
    return 252 if np.is_busday(dates).mean() > 0.95 else 365
