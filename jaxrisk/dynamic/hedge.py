"""`dynamic_hedge`, and the checks of its arguments."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector, as_plain, as_real, widened
from jaxrisk.core.batching import is_batch
from jaxrisk.core.checks import FINITE, NONNEGATIVE, Model, Rule, check_key, one_of, require, tidy, whole
from jaxrisk.core.internals import is_traced
from jaxrisk.dynamic.given import GivenPaths
from jaxrisk.dynamic.measuring import Effort
from jaxrisk.dynamic.position import Deal, trading_dates
from jaxrisk.dynamic.pricing import DynamicHedge, may_cross, solve, uncrossed
from jaxrisk.dynamic.training import PATHS, Aim
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.claims import Claims, as_claim, parts_of
from jaxrisk.instruments.early_exercise import Early
from jaxrisk.instruments.options import European
from jaxrisk.instruments.path_claims import Lookback, OnPath, PathClaim
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import Dated
from jaxrisk.markets.carry import Rate
from jaxrisk.markets.paths import Moving, Process, Proxied
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.raroc.static import SIGNS

_ROUNDS, _PATHS = 200, 200_000
_COST = Rule(lambda x: (x >= 0) & (x < 0.5), "a share of a trade's value, such as 0.002")


def dynamic_hedge(
    market: Moving | Matrix,
    claim: European | OnPath | Claims | Book,
    measure: Measure,
    *,
    steps: int | None = None,
    key: Key,
    cost: Scalar = 0.0,
    target: Scalar | None = None,
    side: str = "seller",
    proxy: Stock | None = None,
    corr: Scalar | None = None,
    options: Listed | None = None,
    bounds: Vector | None = None,
    rounds: int = _ROUNDS,
    paths: int = _PATHS,
    rate: Rate | None = None,
    dividend: Rate | None = None,
) -> DynamicHedge:
    """Train a trading policy with optax, and quote the claim at which it earns a target RAROC.

        ask = the least, over policies, of (target × risk - mean) / (1 + target)

    Mean and risk are those of the profit before the premium, in today's money. The price has first
    derivatives in the market, the claim, the measure, the cost and the target.

    Args:
        market: a `Stock`, `Heston`, `Merton`, `Bates` or `VolSurface`; a lattice, whose own proxy is then
            traded; or your own real-world prices [path, steps + 1], at even dates from today to the last
            expiry. The first half of those train the policy, and the second half measure it.
        claim: an option, a `Digital`, `Claim`, `Barrier`, `Asian`, `Lookback` or `PathClaim`; `Claims`; or a
            `Book`'s options. The path is watched on the trading dates.
        measure: any distortion, such as `ES(0.95)`.
        steps: trading dates, from today until the last expiry. Your own paths give them.
        key: the same one gives the same answer.
        cost: a share of each trade's value, the first included. Nothing is charged at expiry.
        target: the RAROC to earn. Without one, the price is that at which the risk is zero.
        side: "seller" or "buyer".
        proxy: a `Stock` to trade in place of the market's own asset.
        corr: of the proxy's returns with those of the asset, between jumps.
        options: `Quotes` that may also be traded, once and today. They must expire by the claim's last
            expiry.
        bounds: the least and the most shares to hold; by default, the payoff's slopes. A proxy's units count
            as the shares that they stand for, by beta.
        rounds: of training, each on 4,096 new paths.
        paths: at least so many fresh ones measure the price.
        rate: beside your own paths, the interest rate or a `Curve`; by default, zero.
        dividend: the yield, likewise.

    Returns:
        The price and its standard error, those of three plain hedges, and the policy. The status is CROSSED
        where trading the market alone beats the target, as it does if the bid is above the ask; or else
        UNFINISHED if training has not come to rest.

    Example:
        >>> stock, call = jr.Stock(100, 0, 0.2, 0), jr.Call(100, 0.1)
        >>> hedge = jr.dynamic_hedge(stock, call, jr.ES(0.95), steps=5, key=jax.random.key(0), cost=0.002)
        >>> print(f"{hedge.price:.1f}")
        4.7
    """
    one_of("side", side, tuple(SIGNS))
    if not isinstance(market, Model) and np.ndim(market):
        market = GivenPaths.of(market, steps, *(0.0 if x is None else x for x in (rate, dividend)))
        steps = market.prices.shape[1] - 1
    elif rate is not None or dividend is not None:
        raise ValueError("rate and dividend are given only beside your own paths; a market has its own")
    if steps is None:
        _traded(market, proxy, corr)
        raise ValueError("give steps, the number of trading dates")
    terms = cost, target, proxy, corr, options, bounds, rounds, paths
    return hedge_sides(market, claim, measure, [side], steps, key, *terms)[side]


def _silently(_: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def hedge_sides(
    market: Any,
    claim: European | OnPath | Claims | Book,
    measure: Measure,
    sides: Sequence[str],
    steps: int,
    key: Key,
    cost: Scalar,
    target: Scalar | None,
    proxy: Stock | None = None,
    corr: Scalar | None = None,
    options: Listed | None = None,
    bounds: Vector | None = None,
    rounds: int = _ROUNDS,
    paths: int = _PATHS,
    progress: Callable[[int], AbstractContextManager[Callable[[], None]]] = _silently,
) -> dict[str, DynamicHedge]:
    """`dynamic_hedge` for these sides, or for both if their prices may cross. The bounds are the first's."""
    steps, rounds, paths = map(as_plain, (steps, rounds, paths))
    whole("steps", steps, 1, 2000)
    whole("rounds", rounds, 0, 10**6)
    whole("paths", paths, 1000, 10**8)
    if not isinstance(measure, Measure):
        raise ValueError(f"measure is {type(measure).__name__}, but must be a Measure")
    check_key(key)
    cost, weight = _COST.enforce("cost", as_real(cost)), as_real(1.0)
    if target is not None:
        weight = 1 - 1 / (1 + NONNEGATIVE.enforce("target", as_real(target)))
    deal = Deal(_traded(market, proxy, corr), tidy(as_claim(claim)), options, cost, as_real(1.0))
    deal, aim = widened((deal, Aim(tidy(measure), as_real(weight))))
    _check(deal, aim, steps)
    # With no target, VaR and ES look only at the tail, so few paths carry the gradient.
    kept = PATHS // (16 if target is None and isinstance(measure, ES | VaR) else 4)
    effort, bounds, found = Effort(steps, rounds, kept, -(-paths // PATHS)), _bounds(bounds), {}
    trained = tuple(SIGNS) if may_cross(deal, aim) else sides
    with progress(rounds * len(trained)) as advance:
        for side in trained:
            own = bounds if side == sides[0] or bounds is None else -bounds[::-1]
            found[side] = solve(deal._replace(sign=as_real(SIGNS[side])), aim, own, key, effort, advance)
    if len(found) == 2:
        found["buyer"], found["seller"] = uncrossed(found["buyer"], found["seller"])
    return found


def _traded(market: Any, proxy: Any, corr: Any) -> Moving:
    if not isinstance(market, Moving):
        raise ValueError(
            f"market is {type(market).__name__}, which has no paths; use Stock, Heston, Merton or Bates, "
            "or give an array of your own"
        )
    if proxy is None and corr is None:
        return tidy(market)
    if corr is None or not isinstance(proxy, Stock) or not isinstance(market, Process):
        raise ValueError("give both proxy, a Stock, and corr, or neither; a lattice has its own")
    return Proxied(market, proxy, corr)


def _bounds(bounds: Any) -> Vector | None:
    if bounds is None:
        return None
    if (bounds := FINITE.each().enforce("bounds", as_real(bounds))).shape != (2,):
        raise ValueError("bounds must be two numbers: the least and the most shares to hold")
    return require(
        bounds[0] <= bounds[1], bounds, lambda: f"bounds are {bounds}, but the least must come first"
    )


def _check(deal: Deal, aim: Aim, steps: int) -> None:
    parts = [part for _, part in parts_of(deal.claim)]
    if deal.options is not None and not isinstance(deal.options, Listed):
        raise ValueError(f"options is {type(deal.options).__name__}, but must be Quotes")
    for part in parts:
        if isinstance(part, Early) or getattr(part, "dates", None) is not None:
            raise ValueError(
                "dynamic_hedge takes neither early exercise nor a claim's own dates, as this "
                f"{type(part).__name__} has; price does"
            )
    if is_batch((*deal, *aim), 0):
        raise ValueError("dynamic_hedge trains one policy, so it takes no batch; use jax.vmap, or a loop")
    expiries = [part.expiry for part in parts], None if deal.options is None else deal.options.expiry
    if is_traced(expiries):
        return
    last = deal.claim.expiry
    for market in (deal.market, *vars(deal.market).values()):  # a proxied asset and given paths hold theirs
        if isinstance(market, Dated):
            market.check_horizon(last, "the last expiry")
    for part in parts:
        if isinstance(part, PathClaim | Lookback) and part.expiry < last:
            raise ValueError(
                f"a {type(part).__name__} sees the whole path, so no other claim may expire after it"
            )
    if expiries[1] is not None and np.max(expiries[1]) > last:
        raise ValueError(
            f"a listed option expires after {np.max(expiries[1]):g} years, but the claim after {last:g}"
        )
    dates = trading_dates(
        np.hstack([*expiries[0], *([] if expiries[1] is None else expiries[1])]), last, steps
    )
    if np.isnan(dates[0]):
        raise ValueError(f"with {steps} steps, two expiries fall on one trading date; take more steps")
    if isinstance(deal.market, GivenPaths) and np.ptp(np.diff(dates)) > 0.02 * last / steps:
        raise ValueError(
            f"an expiry falls between two of the paths' dates, which are {last / steps:g} years apart"
        )
