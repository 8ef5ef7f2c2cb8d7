"""American options and surfaces, beside QuantLib. The rows that begin with gpu_ are sized for one."""

import functools
import os
import warnings
from typing import Any

import jax
import numpy as np

import jaxrisk as jr
from benchmarks.devices import sized
from benchmarks.harness import Peer, Problem, row
from benchmarks.option_peers import andreasen_huge, by_differences, by_fixed_point
from jaxrisk.estimation.term_structure import thinned


def american_puts(count: int) -> tuple[jr.Stock, jr.American]:
    """Each has a stock of its own, so that no two share a boundary."""
    random = np.random.default_rng(0)
    spot, vol, rate, dividend = (
        random.uniform(*ends, count) for ends in [(70, 140), (0.1, 0.6), (0.005, 0.1), (0, 0.08)]
    )
    return jr.Stock(spot, 0.0, vol, rate, dividend), jr.American(
        jr.Put(100.0, random.integers(18, 731, count) / 365)
    )


def recalculated(options: list[Any]) -> list[float]:
    """QuantLib's objects are built beforehand, so only its engine is timed."""
    for option in options:
        option.recalculate()
    return [option.NPV() for option in options]


def prices(count: int) -> Problem:
    both, stride = american_puts(count), count // 500

    def peer(scheme: str, target: float) -> Peer:
        each = (jax.tree.map(lambda x, at=at: x[at] if x.ndim else x, both) for at in range(0, count, stride))
        options = [by_fixed_point(*one, f"{scheme}Scheme") for one in each]
        name = f"QuantLib's `QdFpAmericanEngine`, {scheme}"
        return Peer(name, lambda: recalculated(options), target, stride, count / len(options))

    return Problem(lambda: jr.price(*both).price, lambda: [peer("accurate", 5), peer("fast", 0)])


def greeks(count: int) -> Problem:
    both = american_puts(count)

    def price() -> Any:
        return jr.price(*both).price

    def peers() -> list[Peer]:
        price()  # compiles
        return [Peer("four times `price`", price, repeats=4)]

    return Problem(lambda: jr.greeks(*both).price, peers)


@row("`price`: 10,000 American puts")
def american(scale: int) -> Problem:
    return prices(10_000 * scale)


@row("`greeks`: all five of 10,000 American puts")
def american_greeks(scale: int) -> Problem:
    return greeks(10_000 * scale)


@row("`price`: a million American puts", grows=False)
def gpu_american(_: int) -> Problem:
    return prices(sized(1_000_000, 1000))


@row("`greeks`: all five of a million American puts", grows=False)
def gpu_american_greeks(_: int) -> Problem:
    return greeks(sized(1_000_000, 1000))


@row("`exercise_boundary`: 10,000 American puts")
def exercise_boundaries(scale: int) -> Problem:
    both = american_puts(10_000 * scale)
    return Problem(lambda: jr.exercise_boundary(*both).level)


@row("`price`: an American put with four cash dividends", grows=False)
def american_on_a_grid(_: int) -> Problem:
    stock = jr.Stock(100, 0, 0.25, 0.04, cash_dividends=(np.array([40, 131, 222, 313]) / 365, [1, 1, 1, 1]))
    claim = jr.American(jr.Put(100, 1))

    def truth() -> float:
        coarse, fine = (by_differences(stock, claim, steps, 4000).NPV() for steps in (3650, 7300))
        return 2 * fine - coarse

    return Problem(
        lambda: jr.price(stock, claim).price,
        lambda: [Peer("QuantLib's grid, 3,650 × 800", lambda: by_differences(stock, claim, 3650, 800).NPV())],
        truth,
    )


@row("`fit_surface`: 64 quotes of each expiry", grows=False)
def surface(_: int) -> Problem:
    """`JAXRISK_BENCH_CHAIN` names a chain. The errors are the shares priced outside their spreads."""
    with warnings.catch_warnings(action="ignore", category=jr.DataWarning):
        whole = jr.fit_surface(os.environ.get("JAXRISK_BENCH_CHAIN", "examples/indx_options.csv"))
    quotes = thinned(whole.quotes.take(whole.quotes.bid > 0), 64)
    carry = {name: getattr(whole, name) for name in ("spot", "rate", "dividend")}
    discount, forward = (np.asarray(of(quotes.expiry)) for of in (whole.discount, whole.forward))
    parity, puts = quotes.call * discount * (forward - quotes.strike), jr.Put(quotes.strike, quotes.expiry)

    def outside(prices: Any) -> float:
        return float(np.mean((prices < quotes.bid) | (prices > quotes.ask)))

    @functools.cache
    def missed() -> float:
        return outside(jr.price(jr.fit_surface(quotes, **carry), puts).price + parity)

    def ours() -> float:
        jax.block_until_ready(jr.fit_surface(quotes, **carry))
        return missed()

    def theirs() -> float:
        fitted = andreasen_huge(
            whole, quotes, np.asarray(jr.implied_vol(puts, quotes.mid - parity, **carry).vol)
        )
        return outside(
            np.array([fitted.optionPrice(*one, -1) for one in zip(quotes.expiry, quotes.strike)]) + parity
        )

    return Problem(ours, lambda: [Peer("QuantLib's Andreasen-Huge", theirs, 100)], lambda: 0.0)


@row("`fit_surface`: 64 quotes of each expiry", grows=False)
def gpu_surface(scale: int) -> Problem:
    return surface(scale)
