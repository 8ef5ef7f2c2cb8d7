"""What a chain's prices say of the horizon: the vol at the money, and the whole pricing law."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jaxrisk.core.results import Status
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.chain import Chain
from jaxrisk.fitting.american import Carry, quoted_deviations, quoted_premium
from jaxrisk.fitting.smile import SmileFit, smile_of
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.laws.mixture import Mixture
from jaxrisk.numerics import normal

_QUOTES = 512
_FEWEST = 6  # with a bid


class Implied(NamedTuple):
    """The smile of one expiry."""

    expiry: np.datetime64
    fit: SmileFit
    law: Mixture
    vol: float  # over all strikes: the deviation of the log price under the smile, a year
    widened: bool  # whether the spreads had to be, for a smile to pass through them


def carry_to(quoted: Underlying, expiry: np.datetime64, spot: float, rate: float, dividend: float) -> Carry:
    """The carry to an expiry, with the forward that the quotes themselves show, where they do."""
    years, found = quoted.years(expiry), quoted.forward(expiry, rate)
    forward = found[0] if found and found[1] < 0.02 else spot * float(np.exp((rate - dividend) * years))
    return Carry(forward, rate, float(np.clip(dividend, 0, 0.15)), years)


def outer_quotes(quoted: Underlying, expiry: np.datetime64, forward: float) -> Chain:
    """The options out of the money, which are the liquid ones, of the root that has the most.

    Roots may settle hours apart. Where there are no calls, puts a little in the money stand in.
    """
    chain = quoted.chain
    chain = chain.take((chain.expiry == expiry) & (chain.ask > 0) & ~(chain.bid > chain.ask))
    chain = chain.take(
        chain.call == (chain.strike > forward) if chain.call.any() else chain.strike < 1.1 * forward
    )
    roots, counts = np.unique(chain.root[chain.bid > 0], return_counts=True)
    return chain.take(chain.root == roots[np.argmax(counts)]) if roots.size else chain


def at_the_money(quoted: Underlying, day: np.datetime64, spot: float, rate: float, dividend: float) -> float:
    """The implied vol of the quotes nearest the forward, at the expiry nearest a day; NaN if none is near."""
    if not (expiries := quoted.nearest(day)).size:
        return np.nan
    carry = carry_to(quoted, expiries[0], spot, rate, dividend)
    chain = outer_quotes(quoted, expiries[0], carry.forward)
    chain = chain.take(chain.bid > 0)
    if not (chain := chain.take(np.argsort(np.abs(chain.strike - carry.forward))[:3])).strike.size:
        return np.nan
    call, price = chain.call, (chain.bid + chain.ask) / 2
    price = price - quoted_premium(carry, chain.strike, call, price) if quoted.american else price
    deviations = quoted_deviations(carry, chain.strike, call, price)
    near = np.abs(np.log(chain.strike / carry.forward)) < 0.7 * deviations
    return float(np.median(deviations[near])) / carry.years**0.5 if near.any() else np.nan


def european_quotes(quoted: Underlying, expiry: np.datetime64, carry: Carry) -> Quotes | None:
    """An expiry's options out of the money, less any premium for early exercise.

    It is None if too few have a bid, or too few of those are below the forward, for a smile.
    """
    chain = outer_quotes(quoted, expiry, carry.forward)
    bid = np.nan_to_num(chain.bid).clip(0)
    if np.sum(bid > 0) < _FEWEST or np.sum((bid > 0) & (chain.strike < carry.forward)) < _FEWEST / 2:
        return None
    early = quoted_premium(carry, chain.strike, chain.call, (bid + chain.ask) / 2) if quoted.american else 0.0
    early = np.minimum(early, bid / 2)
    return Quotes(chain.strike, bid - early, chain.ask - early, call=chain.call)


def with_caps(quotes: Quotes, strike: np.ndarray, price: np.ndarray, call: np.ndarray) -> Quotes:
    """The quotes, and some more that have no bid, which only keep a smile below their prices."""
    bid, ask = np.append(quotes.bid, 0 * price), np.append(quotes.ask, price)
    return Quotes(np.append(quotes.strike, strike), bid, ask, call=np.append(quotes.call, call))


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many of them, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))]


def mixture_of(quotes: Quotes, carry: Carry, size: int = _QUOTES, earlier: Any = None) -> SmileFit:
    """`fit_smile` with a mixture. A list that is longer than the size is thinned evenly."""
    kept, discount = quotes.take(evenly(np.arange(len(quotes)), size)), np.exp(-carry.rate * carry.years)
    # The search refuses a step that overflows. On a busy machine, BLAS's threads make it four times as slow.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        return smile_of(
            kept.strike, kept.bid, kept.ask, carry.forward, discount, kept.call, "mixture", earlier
        )


def _with_an_upside(quotes: Quotes, carry: Carry) -> Quotes:
    """Puts alone leave the upper tail free, so far calls are capped at a little over the vol at the money."""
    near = np.argsort(np.where(quotes.bid > 0, np.abs(quotes.strike - carry.forward), np.inf))[:3]
    deviation = 1.1 * np.median(quoted_deviations(carry, quotes.strike[near], False, quotes.mid[near]))
    scores = np.array([1.0, 1.5, 2, 2.5, 3])
    strike = carry.forward * np.exp(deviation * (scores + deviation / 2))
    price = carry.forward * normal.cdf(-scores) - strike * normal.cdf(-scores - deviation)
    return with_caps(quotes, strike, np.exp(-carry.rate * carry.years) * price.clip(0), strike > 0)


def _widened(quotes: Quotes) -> Quotes:
    """Wider spreads, for quotes that disagree by more than theirs, as those of different moments do."""
    more = 0.01 * quotes.ask + np.median((quotes.ask - quotes.bid)[quotes.bid > 0]) / 2
    return dataclasses.replace(
        quotes, bid=np.maximum(quotes.bid - more, quotes.bid / 2), ask=quotes.ask + more
    )


def implied_near(
    quoted: Underlying, day: np.datetime64, spot: float, rate: float, dividend: float
) -> Implied | None:
    """The smile of the expiry nearest to a day, or else of one within a factor of three of its term."""
    for place, expiry in enumerate(quoted.nearest(day)[:4]):
        if place and not 1 / 3 < quoted.years(expiry) / quoted.years(day) < 3:
            continue
        carry = carry_to(quoted, expiry, spot, rate, dividend)
        quotes = european_quotes(quoted, expiry, carry)
        if quotes is None:
            continue
        quotes = quotes if np.any(quotes.call & (quotes.bid > 0)) else _with_an_upside(quotes, carry)
        fit = mixture_of(quotes if quoted.chain.has_spreads else _widened(quotes), carry)
        if widened := bool(quoted.chain.has_spreads and fit.inside < 0.95 * (fit.quotes + fit.arbitrage)):
            fit = mixture_of(_widened(quotes), carry)
        if fit.status == Status.OK and isinstance(fit.smile, Mixture):
            return Implied(expiry, fit, fit.smile, float(fit.smile.log_std()) / carry.years**0.5, widened)
    return None
