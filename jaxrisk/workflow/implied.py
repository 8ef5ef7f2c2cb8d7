"""What a chain's prices say of the horizon: the vol at the money, and the whole pricing law."""

from typing import NamedTuple

import jax
import numpy as np

from jaxrisk.core.results import Status
from jaxrisk.files.chain import Chain
from jaxrisk.fitting.american import Carry, quoted_deviations, quoted_premium
from jaxrisk.fitting.smile import SmileFit, fit_smile
from jaxrisk.workflow.forwards import Underlying

_QUOTES = 512  # in every fit, so that it compiles once; a longer list is thinned evenly
_FEWEST = 6  # with a bid


class Implied(NamedTuple):
    """The smile of one expiry."""

    expiry: np.datetime64
    fit: SmileFit
    vol: float  # over all strikes: the deviation of the log price under the smile, a year


def carry_to(quoted: Underlying, expiry: np.datetime64, spot: float, rate: float, dividend: float) -> Carry:
    """With the forward that the quotes themselves show, where they do."""
    years, found = quoted.years(expiry), quoted.forward(expiry, rate)
    forward = found[0] if found and found[1] < 0.02 else spot * float(np.exp((rate - dividend) * years))
    return Carry(forward, rate, float(np.clip(dividend, 0, 0.15)), years)


def outer_quotes(quoted: Underlying, expiry: np.datetime64, forward: float) -> Chain:
    """The options out of the money, which are the liquid ones, of the root that has the most.

    Roots may settle hours apart. Where there are no calls, puts a little in the money stand in.
    """
    chain = quoted.chain
    chain = chain.take((chain.expiry == expiry) & (chain.ask > 0) & ~(chain.bid > chain.ask))
    call = chain.kind == "call"
    chain = chain.take(call == (chain.strike > forward) if call.any() else chain.strike < 1.1 * forward)
    roots, counts = np.unique(chain.root[chain.bid > 0], return_counts=True)
    return chain.take(chain.root == roots[np.argmax(counts)]) if roots.size else chain


def at_the_money(quoted: Underlying, expiry: np.datetime64, carry: Carry) -> float:
    """The implied vol of the quotes nearest the forward; NaN if there are none."""
    chain = outer_quotes(quoted, expiry, carry.forward)
    chain = chain.take(chain.bid > 0)
    if not (chain := chain.take(np.argsort(np.abs(chain.strike - carry.forward))[:3])).strike.size:
        return np.nan
    deviations = quoted_deviations(carry, chain.strike, chain.kind == "call", (chain.bid + chain.ask) / 2)
    return float(np.median(deviations)) / carry.years**0.5


def smile_at(
    quoted: Underlying, expiry: np.datetime64, carry: Carry, earlier: SmileFit | None = None
) -> SmileFit | None:
    """The mixture that prices one expiry; None with too few quotes below the forward."""
    chain = outer_quotes(quoted, expiry, carry.forward)
    if (
        np.sum(chain.bid > 0) < _FEWEST
        or np.sum((chain.bid > 0) & (chain.strike < carry.forward)) < _FEWEST / 2
    ):
        return None
    chain = chain.take(np.unique(np.linspace(0, chain.strike.size - 1, _QUOTES).round().astype(int)))
    call, bid, ask = chain.kind == "call", np.nan_to_num(chain.bid).clip(0), chain.ask
    if quoted.american:
        premium = np.minimum(quoted_premium(carry, chain.strike, call, (bid + ask) / 2), bid / 2)
        bid, ask = bid - premium, ask - premium
    spare = (0, _QUOTES - bid.size)  # filled with crossed quotes, which the fit ignores
    columns = (
        np.pad(x, spare, constant_values=fill)
        for x, fill in ((chain.strike, carry.forward), (bid, 2), (ask, 1))
    )
    terms = {
        "forward": carry.forward,
        "discount": np.exp(-carry.rate * carry.years),
        "call": np.pad(call, spare),
    }
    return jax.device_get(fit_smile(*columns, **terms, model="mixture", earlier=earlier and earlier.smile))


def implied_near(
    quoted: Underlying, day: np.datetime64, spot: float, rate: float, dividend: float
) -> Implied | None:
    """The smile of the expiry nearest to a day that has one, if its term is within a factor of three."""
    for expiry in quoted.nearest(day)[:4]:
        if (
            1 / 3 < (years := quoted.years(expiry)) / quoted.years(day) < 3
            or expiry == quoted.nearest(day)[0]
        ):
            fit = smile_at(quoted, expiry, carry_to(quoted, expiry, spot, rate, dividend))
            if fit is not None and fit.status == Status.OK:
                return Implied(expiry, fit, float(fit.smile.log_std()) / years**0.5)
    return None
