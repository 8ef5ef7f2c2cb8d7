"""A chain's rate, spot, dividend and forward: each from the best source that makes sense."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.curves import curves_by_day
from jaxrisk.fitting.parity import spot_from_puts
from jaxrisk.workflow import chains
from jaxrisk.workflow.answer import as_a_call, request_from
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.underlying import LONG, SHARP, Underlying

_RATES = -0.01, 0.3  # that are plausible
_RATE_ERROR = 0.005
_MINUTES = 0.03  # the most that a spot is taken to have moved between its print and the quotes


def rate_curve(request: Request) -> Callable[[Any, float], float]:
    """The zero rate on a day, to a term in years, from the curve or the bills that are given."""
    request.refuse("rate", "with --curve, which gives it")
    on_day = request.read(request.one("curve"), curves_by_day, request.text("rates")).on

    def rate(day: np.datetime64 | None, years: float) -> float:
        quotes = on_day(day)
        request.note_reading(quotes.source, *(note for note in quotes.notes if "one term" not in note))
        logs = np.log(quotes.columns()["discount"])
        years = min(years, quotes.times[-1])  # past its end, a curve is flat
        return float(-np.interp(years, np.append(0, quotes.times), np.append(0, logs)) / years)

    return rate


def given_rate(request: Request, day: np.datetime64 | None, years: float) -> float:
    """From --rate or --curve, or else zero."""
    if request.has("curve"):
        return request.use_rate("rate", rate_curve(request)(day, years), "--curve")
    return request.use_rate("rate", request.rate("rate", 0.0))


def rate_of(request: Request, quoted: Sequence[Underlying], expiry: np.datetime64) -> float:
    """By parity at the expiry, or at the nearest one whose quotes pin it down. European chains come first."""
    if request.has("rate curve"):
        return given_rate(request, quoted[0].as_of, quoted[0].years(expiry))
    rejected = []
    for one in sorted(quoted, key=lambda one: one.chain.american):
        if one.chain.coin and one.chain.spot and expiry in one.chain.forwards:
            # A coin pays nothing, so the whole of its forward's premium is interest.
            growth = float(np.log(one.chain.forwards[expiry] / one.chain.spot)) / one.years(expiry)
            if _is_plausible(request, one.chain, growth, one.years(expiry)):
                return request.use_rate("rate", growth, "the chain's forward")
        later = one.nearest(max(expiry, one.as_of + LONG) if one.american else expiry, 61)
        for each in (later if later.size else one.nearest(expiry, 21))[: 4 if one.american else 12]:
            if (found := one.parity(each, None)) is None or found.rate_error > _RATE_ERROR:
                continue
            if (-0.001 if one.american else _RATES[0]) < found.rate < _RATES[1]:
                _warn_of_rates(request, rejected, f"that of {each} is used")
                return request.use_rate(
                    "rate", found.rate, f"put-call parity{f' at {each}' * bool(each != expiry)}"
                )
            rejected.append(found.rate)
    if 0.005 < (least := max(one.carry(0.0) or 0.0 for one in quoted)) < _RATES[1]:
        request.warn(
            f"put-call parity does not pin down the rate, so it is taken as {least:.2%}, at which the "
            "forwards grow; --rate or --curve sets it"
        )
        return request.use_rate("rate", least, "the growth of the forwards")
    _warn_of_rates(request, rejected, "zero is used")
    request.note("the chain's quotes do not give a rate, so it is taken as 0; --rate or --curve sets it")
    return request.use_rate("rate", 0.0)


def _warn_of_rates(request: Request, rejected: list[float], instead: str) -> None:
    if rejected:
        request.warn(f"put-call parity gives a rate of {rejected[0]:.2%}, which is implausible, so {instead}")


def spot_of(request: Request, quoted: Underlying, rate: float, given: float | None) -> tuple[float, str]:
    """The spot and its source. A chain without one implies it, by parity or by its puts deep in the money."""
    chain, implied = quoted.chain, quoted.chain.spot
    for expiry in quoted.expiries[:6] if implied is None else ():
        if implied is None and (found := quoted.forward(expiry, rate)):
            implied = found[0] * float(np.exp(-rate * quoted.years(expiry)))
    if implied is None:
        puts = chain.take((chain.kind == "put") & np.isin(chain.expiry, quoted.expiries[:8]))
        implied = spot_from_puts(puts.strike, puts.bid, puts.ask)
    if given is not None:
        if implied is not None and not 0.75 < given / implied < 1.33:
            raise ValueError(
                f"the spot is given as {given:g}, but the quotes in {chain.source} are for one near "
                f"{implied:.4g}; is it adjusted for a later split?"
            )
        return given, "--spot"
    if implied is None:
        raise ValueError(f"{chain.source} does not give the underlying's price; give --spot")
    if chain.spot is None:
        request.note(
            f"{chain.source} gives no spot, so {implied:,.2f} is inferred from its quotes; --spot sets it"
        )
    return implied, "the chain" if chain.spot else "inferred from the chain's quotes"


class Settled(NamedTuple):
    """An underlying's spot and dividend yield, each with its source."""

    spot: float
    spot_source: str
    dividend: float
    dividend_source: str


def settle(
    request: Request, quoted: Underlying, expiry: Any, rate: float, given: float | None, paid: float | None
) -> Settled:
    """The spot and the dividend that together give the forward. `paid` is the history's dividend yield."""
    spot, source = spot_of(request, quoted, rate, given)
    if request.has("dividend"):
        return Settled(spot, source, request.rate("dividend"), "--dividend")
    fallback = (0.0, "default") if paid is None else (paid, "the history's last year")
    stated, name, doubt = quoted.chain.spot or spot, quoted.chain.underlying or "the underlying", ""
    for place, each in enumerate(quoted.nearest(expiry)[:8]):
        if (found := quoted.forward(each, rate)) is None:
            continue
        (forward, error), years = found, quoted.years(each)
        origin = "the chain's forward" if each in quoted.chain.forwards else "put-call parity"
        origin += f" at {each}" * bool(each != expiry)
        seen = _spot_of_the_quotes(quoted, rate, stated, years)
        dividend = rate - float(np.log(forward / seen)) / years
        if error < SHARP + 0.01 * years and _is_plausible(request, quoted.chain, dividend, years):
            if doubt:
                request.warn(f"{doubt}, so that of {each} is used, {dividend:.2%}; --dividend sets it")
            break
        doubt = doubt or (
            f"{origin} gives {name} a dividend yield of {dividend:.1%}, which is "
            f"{'implausible' if error < SHARP + 0.01 * years else 'lost in the spreads'}"
        )
        # With no near expiry to say so, a sharp forward that is just off is still best blamed on the spot.
        seen = forward * float(np.exp((fallback[0] - rate) * years))
        if not place and error < SHARP and abs(np.log(seen / stated)) < _MINUTES and not quoted.chain.coin:
            dividend, origin = fallback
            request.warn(f"{doubt}, so {dividend:.2%} is used ({origin}); --dividend sets it")
            break
    else:
        if doubt:
            request.warn(f"{doubt}, so {fallback[0]:.2%} is used ({fallback[1]}); --dividend sets it")
        return Settled(spot, source, *fallback)
    if seen == stated or given is not None:
        return Settled(spot, source, dividend, origin)
    if quoted.chain.spot:
        request.note(
            f"{quoted.chain.source} gives a spot of {stated:,.2f}, but its options are quoted for "
            f"{seen:,.2f}, as if minutes apart. That is used; --spot sets it"
        )
    return Settled(seen, "the chain's quotes", dividend, origin)


def _is_plausible(request: Request, chain: Chain, dividend: float, years: float) -> bool:
    """It allows for one payment before a near expiry, a given rate that is too low, and a coin's carry."""
    if chain.coin:
        return abs(dividend) * years < 0.015 + 0.6 * years
    return dividend > (-0.1 if request.has("rate") else -0.02) and dividend * years < 0.03 + 0.15 * years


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
    request: Request, quoted: Underlying, expiry: np.datetime64, paid: float | None = None
) -> ChainForward:
    """`chain_forward`, for a chain that is read and dated. `paid` is the history's dividend yield."""
    rate, years = rate_of(request, [quoted], expiry), quoted.years(expiry)
    found = settle(request, quoted, expiry, rate, chains.given_spots(request).get(0), paid)
    spot = request.use("spot", found.spot, found.spot_source)
    dividend = request.use_rate("dividend", found.dividend, found.dividend_source)
    forward, discount = float(spot * np.exp((rate - dividend) * years)), float(np.exp(-rate * years))
    return ChainForward(quoted.as_of, expiry, years, spot, rate, dividend, forward, discount)


def chain_forward(chain: Any, **flags: Any) -> ChainForward:
    """A chain's forward, rate and dividend yield at one expiry, as `hedge` finds them.

        call - put = discount × (forward - strike), once any premium for early exercise is taken out

    Args:
        chain: a path, a frame, or a `Chain`.
        **flags: `expiry`, or the `horizon` that it is nearest to (3 months); any of `spot`, `rate` (or a
            `curve`) and `dividend` that you know; and `as_of`, `decimal`, `date_order` and `sheet`. All are
            as in `hedge`.

    Returns:
        The dates, the spot, the two rates, the forward and the discount factor. A `DataWarning` names any
        that the quotes do not give.

    Example:
        >>> print(f"{jr.chain_forward('examples/acme_options.csv', expiry='2025-12-19').forward:.1f}")
        100.9
    """
    request = request_from(
        "chain_forward", {"chain": chain} | flags, "chain expiry horizon spot rate curve rates dividend"
    )
    with as_a_call(request):
        quoted = chains.load_one(request)
        as_of = chains.quote_date(request, [quoted])
        found = forward_of(request, Underlying(quoted, as_of), chains.choose_expiry(request, [quoted], as_of))
        for name in (name for name, one in request.inputs.items() if one.source == "default"):
            request.warn(f"the quotes do not give the {name}, so it is taken as 0; --{name} sets it")
        return found
