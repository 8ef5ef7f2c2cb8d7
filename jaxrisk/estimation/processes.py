"""Heston, Merton or Bates, fitted to a chain."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxrisk.core.results import Status, failed
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.implied import evenly
from jaxrisk.estimation.term_structure import Quoted, thinned
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import as_span
from jaxrisk.fitting.american import Carry, quoted_deviations
from jaxrisk.fitting.processes import PROCESSES, fit_process
from jaxrisk.fitting.short_rates import Calibration
from jaxrisk.instruments.quotes import Quotes
from jaxrisk.markets.carry import accrued
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import counted, percent, record, warn

_SHORTEST, _LONGEST = 14 / 365, 3.0  # years; nearer expiries turn on events, and later ones barely trade
_EXPIRIES, _STRIKES = 16, 32  # at most, evenly spread
_FARTHEST = 3.0  # from the forward, in the quote's own standard deviations


class ChainFit(NamedTuple):
    """A calibration, and what it was fitted to."""

    result: Calibration
    quotes: Quotes
    expiries: np.ndarray


def liquid_quotes(chain: Chain, known: Known, spot: float | None) -> tuple[Stock, Quotes]:
    """The quotes that a model is fitted to."""
    quoted = Underlying(chain)
    days = np.array([day for day in quoted.expiries if _SHORTEST <= quoted.years(day) <= _LONGEST])
    if not days.size:
        raise ValueError(
            f"{chain.source} has no expiry from two weeks to three years away, which a fit needs"
        )
    stock, quotes, _ = Quoted.of(quoted, known, spot, evenly(days, _EXPIRIES))
    forward, years = np.asarray(stock.forward(quotes.expiry)), quotes.expiry
    carry = Carry(forward, np.asarray(accrued(stock.rate, years)) / years, 0.0, years)
    deviation = quoted_deviations(carry, quotes.strike, quotes.call, quotes.mid)
    liquid = (np.abs(np.log(quotes.strike / forward)) < _FARTHEST * deviation) & (quotes.bid > quotes.ask / 2)
    if (count := int(liquid.sum())) < 10:
        raise ValueError(f"{chain.source} has {counted(count, 'liquid quote')}, but a fit needs 10")
    return stock, thinned(quotes.take(liquid), _STRIKES)


def with_flat_rates(stock: Stock, quotes: Quotes) -> tuple[Stock, Quotes]:
    """One rate and one yield, those of half a year. Strikes and prices move to them, and keep their vols."""
    years = quotes.expiry[np.argmin(np.abs(quotes.expiry - 0.5))]
    rate, dividend = (float(curve.zero_rate(years)) for curve in stock.curves())
    flat = Stock(stock.spot, rate, 1.0, rate, dividend)
    scale, discount = (
        np.asarray(of(flat, quotes.expiry) / of(stock, quotes.expiry))
        for of in (Stock.forward, Stock.discount)
    )
    prices = {name: getattr(quotes, name) * scale * discount for name in ("bid", "ask")}
    return flat, dataclasses.replace(quotes, strike=quotes.strike * scale, **prices)


def fit_chain(name: str, chain: Chain, known: Known, spot: float | None) -> ChainFit:
    """Calibrate the model of that name, with flat rates. Its drift is the rate."""
    stock, quotes = with_flat_rates(*liquid_quotes(chain, known, spot))
    days = np.array([np.datetime64(chain.as_of) + as_span(years) for years in quotes.expiry])
    result = jax.device_get(fit_process(PROCESSES[name], stock, quotes, None, "vol", {}, {}))
    if failed(result.status):
        raise ValueError(f"the calibration failed: {result.message}")
    if result.status != Status.OK:
        warn(result.message)
    if np.unique(days).size < 3 and name != "merton":
        warn("fewer than three expiries cannot pin down how the variance reverts")
    miss = percent(np.sqrt(np.mean(result.vol_errors**2)), 2)
    record("model", name, f"fitted to {len(quotes)} quotes, with errors of {miss} in vol", str)
    return ChainFit(result, quotes, days)
