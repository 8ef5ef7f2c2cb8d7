"""A chain's rate, spot, dividend and forward, each from the best source that makes sense."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.estimation.underlying import LONG, SHARP, Underlying
from jaxrisk.files.arguments import as_decimal, as_number, by_asset, refuse, single
from jaxrisk.files.chain import Chain
from jaxrisk.files.curves import CurveQuotes, curves_by_day
from jaxrisk.files.errors import Dropped, note_reading
from jaxrisk.files.table import read_one
from jaxrisk.files.types import BySymbol, Number
from jaxrisk.fitting.parity import spot_from_puts
from jaxrisk.markets.curve import Curve
from jaxrisk.messages import Argument, Log, arg, as_rate, given_or, note, record, warn

_RATES = -0.01, 0.3  # the range that is plausible
_RATE_ERROR = 0.005
_MINUTES = 0.03  # the most that a spot is taken to have moved between its print and the quotes


class Known(NamedTuple):
    """What the user knows of the rate and the dividend yield. The market supplies what is None."""

    rate: float | None
    zero_rate: Callable[[Any, float], float] | None  # from a curve: on a day, to a term in years
    dividend: float | None

    @classmethod
    def read(cls, rate: Number | None, curve: Any, rates: str | None, dividend: Number | None) -> "Known":
        """Parse the arguments of these names."""
        if curve is not None:
            refuse(f"with {arg('curve')}, which gives it", rate=rate)
        zero_rate = None if curve is None else _zero_rates(single("curve", curve), rates)
        return cls(as_decimal("rate", rate), zero_rate, as_decimal("dividend", dividend))

    def rate_to(self, day: np.datetime64 | None, years: float) -> float:
        """The curve's rate, or the one that is given, or else zero."""
        if self.zero_rate is None:
            return given_or("rate", self.rate, 0.0, shown=as_rate)
        return record("rate", self.zero_rate(day, years), Argument("curve"), as_rate)


def _zero_rates(curve: Any, unit: str | None) -> Callable[[Any, float], float]:
    if isinstance(curve, Curve):
        curve = quotes_of_curve(curve)
    on_day = (lambda _: curve) if isinstance(curve, CurveQuotes) else read_one(curve, curves_by_day, unit).on

    def zero_rate(day: np.datetime64 | None, years: float) -> float:
        quotes = on_day(day)
        note_reading(quotes.source, (text for text in quotes.notes if "one term" not in text))
        logs = np.log(quotes.columns()["discount"])
        years = min(years, quotes.times[-1])  # past its end, a curve is flat
        return float(-np.interp(years, np.append(0, quotes.times), np.append(0, logs)) / years)

    return zero_rate


def quotes_of_curve(curve: Curve) -> CurveQuotes:
    """A curve that the user has built, as if its discount factors had been read from a file."""
    times, discounts = np.asarray(curve.times, float), np.asarray(curve.discounts, float)
    return CurveQuotes("the curve", "discount factors", times, discounts, 2, None, Dropped(), ())


def rate_of(quoted: Sequence[Underlying], expiry: np.datetime64, known: Known) -> float:
    """The rate by parity, at the nearest expiry whose quotes pin it down. European chains come first."""
    if known.rate is not None or known.zero_rate is not None:
        return known.rate_to(quoted[0].as_of, quoted[0].years(expiry))
    rejected = []

    def warn_of_rejected(instead: str) -> None:
        if rejected:
            warn(f"put-call parity gives a rate of {rejected[0]:.2%}, which is implausible, so {instead}")

    for one in sorted(quoted, key=lambda one: one.chain.american):
        if one.chain.coin and one.chain.spot and expiry in one.chain.forwards:
            # A coin pays nothing, so the whole of its forward's premium is interest.
            growth = float(np.log(one.chain.forwards[expiry] / one.chain.spot)) / one.years(expiry)
            if _is_plausible(one.chain, growth, one.years(expiry), known):
                return record("rate", growth, "the chain's forward", as_rate)
        later = one.nearest(max(expiry, one.as_of + LONG) if one.american else expiry, 61)
        for each in (later if later.size else one.nearest(expiry, 21))[: 4 if one.american else 12]:
            if (found := one.parity(each, None)) is None or found.rate_error > _RATE_ERROR:
                continue
            # Early exercise biases a rate down, so a negative one must fit American quotes very closely.
            if (-0.001 if one.american and found.misfit > 0.05 else _RATES[0]) < found.rate < _RATES[1]:
                warn_of_rejected(f"that of {each} is used")
                source = "put-call parity" if each == expiry else f"put-call parity at {each}"
                return record("rate", found.rate, source, as_rate)
            rejected.append(found.rate)
    advice = f"{arg('rate')} or {arg('curve')} sets it"
    if 0.005 < (least := max(one.carry(0.0) or 0.0 for one in quoted)) < _RATES[1]:
        warn(
            f"put-call parity does not pin down the rate, so it is taken as {least:.2%}, at which the "
            f"forwards grow; {advice}"
        )
        return record("rate", least, "the growth of the forwards", as_rate)
    warn_of_rejected("zero is used")
    note(f"the chain's quotes do not give a rate, so it is taken as 0; {advice}")
    return record("rate", 0.0, "default", as_rate)


def _spot_of(quoted: Underlying, rate: float, given: float | None) -> tuple[float, str | Argument]:
    """The spot and its source. A chain without one implies it, by parity or by its puts deep in the money."""
    chain, implied = quoted.chain, quoted.chain.spot
    for expiry in quoted.expiries[:6]:
        if implied is None and (found := quoted.forward(expiry, rate)):
            implied = found[0] * float(np.exp(-rate * quoted.years(expiry)))
    if implied is None:
        puts = chain.take(~chain.call & np.isin(chain.expiry, quoted.expiries[:8]))
        implied = spot_from_puts(puts.strike, puts.bid, puts.ask)
    if given is not None:
        if implied is not None and not 0.75 < given / implied < 1.33:
            raise ValueError(
                f"the spot is given as {given:g}, but the quotes in {chain.source} are for one near "
                f"{implied:.4g}; is it adjusted for a later split?"
            )
        return given, Argument("spot")
    if implied is None:
        raise ValueError(f"{chain.source} does not give the underlying's price; give {arg('spot')}")
    if chain.spot is None:
        note(
            f"{chain.source} gives no spot, so {implied:,.2f} is inferred from its quotes; {arg('spot')} "
            "sets it"
        )
    return implied, "the chain" if chain.spot else "inferred from the chain's quotes"


class Settled(NamedTuple):
    """An underlying's spot and dividend yield, each with its source."""

    spot: float
    spot_source: str | Argument
    dividend: float
    dividend_source: str | Argument


def settle(
    quoted: Underlying, expiry: Any, rate: float, known: Known, given_spot: float | None, paid: float | None
) -> Settled:
    """The spot and the dividend that together give the forward. `paid` is the history's dividend yield."""
    chain, (spot, source) = quoted.chain, _spot_of(quoted, rate, given_spot)
    if known.dividend is not None:
        return Settled(spot, source, known.dividend, Argument("dividend"))
    fallback = (0.0, "default") if paid is None else (paid, "the history's last year")
    instead, advice = f"{fallback[0]:.2%} is used ({fallback[1]})", f"{arg('dividend')} sets it"
    stated, fault = chain.spot or spot, ""
    for place, each in enumerate(quoted.nearest(expiry)[:8]):
        if (found := quoted.forward(each, rate)) is None:
            continue
        (forward, error), years = found, quoted.years(each)
        origin = "the chain's forward" if each in chain.forwards else "put-call parity"
        origin = origin if each == expiry else f"{origin} at {each}"
        seen = _spot_of_the_quotes(quoted, rate, stated, years)
        dividend, is_sharp = rate - float(np.log(forward / seen)) / years, error < SHARP + 0.01 * years
        in_cash = each not in chain.forwards and (fit := quoted.parity(each, rate)) and fit.in_cash
        if is_sharp and (in_cash or _is_plausible(chain, dividend, years, known)):
            if fault:
                warn(f"{fault}, so that of {each} is used, {dividend:.2%}; {advice}")
            break
        fault = fault or (
            f"{origin} gives {chain.underlying or 'the underlying'} a dividend yield of {dividend:.1%}, "
            f"which is {'implausible' if is_sharp else 'lost in the spreads'}"
        )
        # With no near expiry to say so, a sharp forward that is just off is still best blamed on the spot.
        seen = forward * float(np.exp((fallback[0] - rate) * years))
        if not place and error < SHARP and abs(np.log(seen / stated)) < _MINUTES and not chain.coin:
            dividend, origin = fallback
            warn(f"{fault}, so {instead}; {advice}")
            break
    else:
        if fault:
            warn(f"{fault}, so {instead}; {advice}")
        return Settled(spot, source, *fallback)
    if seen == stated or given_spot is not None:
        return Settled(spot, source, dividend, origin)
    if chain.spot:
        note(
            f"{chain.source} gives a spot of {stated:,.2f}, but its options are quoted for {seen:,.2f}, as "
            f"if minutes apart. That is used; {arg('spot')} sets it"
        )
    return Settled(seen, "the chain's quotes", dividend, origin)


def _is_plausible(chain: Chain, dividend: float, years: float, known: Known) -> bool:
    """This allows for one payment before a near expiry, a given rate that is too low, and a coin's carry."""
    if chain.coin:
        return abs(dividend) * years < 0.015 + 0.6 * years
    return dividend > (-0.02 if known.rate is None else -0.1) and dividend * years < 0.03 + 0.15 * years


def _spot_of_the_quotes(quoted: Underlying, rate: float, stated: float, years: float) -> float:
    """The stated spot, unless the near expiries agree on one that moves the dividend by over a point."""
    if quoted.chain.coin:
        return stated
    carry = quoted.carry(rate)
    spots = quoted.spots(rate, 0.0 if carry is None else float(np.clip(rate - carry, 0, 0.15)))
    if spots.size < 2 or abs(np.log(spots[0] / stated)) < 5e-4:
        return stated
    # The first expiry bounds the gap, since a dividend before the later ones would widen it.
    gaps = np.log(np.array([spots[0], np.median(spots)]) / stated)
    gap = gaps[np.argmin(np.abs(gaps))] if gaps[0] * gaps[1] > 0 else 0.0
    return float(stated * np.exp(gap)) if 0.01 * years < abs(gap) < _MINUTES else stated


class ChainForward(NamedTuple):
    """What one expiry of a chain says of its underlying.

    Attributes:
        as_of: the day of the quotes.
        expiry: the listed day.
        horizon: the years between them.
        spot: today's price.
        rate: continuously compounded.
        dividend: the yield.
        forward: spot × exp((rate - dividend) × horizon).
        discount: exp(-rate × horizon).

    Example:
        >>> found = jr.chain_forward("examples/acme_options.csv", horizon="6m")
        >>> print(f"{found.expiry}: rate {found.rate:.1%}, dividend {found.dividend:.1%}")
        2025-12-19: rate 3.0%, dividend 1.0%
    """

    as_of: np.datetime64
    expiry: np.datetime64
    horizon: float
    spot: float
    rate: float
    dividend: float
    forward: float
    discount: float


def forward_of(
    quoted: Underlying, expiry: np.datetime64, known: Known, spot: float | None, paid: float | None = None
) -> ChainForward:
    """Settle one chain's rate, spot and dividend at an expiry. `paid` is the history's dividend yield."""
    rate, years = rate_of([quoted], expiry, known), quoted.years(expiry)
    found = settle(quoted, expiry, rate, known, spot, paid)
    spot = record("spot", found.spot, found.spot_source)
    dividend = record("dividend", found.dividend, found.dividend_source, as_rate)
    forward, discount = float(spot * np.exp((rate - dividend) * years)), float(np.exp(-rate * years))
    return ChainForward(quoted.as_of, expiry, years, spot, rate, dividend, forward, discount)


def given_spots(spot: BySymbol | None, assets: Sequence[str] = ("the one asset",)) -> dict[int, float]:
    """The spots that are given, by each asset's index."""
    return {
        at: as_number("spot", x, positive=True) for at, x in by_asset("spot", spot, assets, "PRICE").items()
    }


def warn_of_defaults(log: Log) -> None:
    """Warn of each rate that was taken as zero, in a step whose result shows no inputs."""
    for name in (name for name, one in log.inputs.items() if one.source == "default"):
        warn(f"the quotes do not give the {name}, so it is taken as 0; {arg(name)} sets it")
