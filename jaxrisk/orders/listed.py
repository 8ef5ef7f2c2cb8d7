"""From a problem with quotes to the best order, on HiGHS."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.batching import leaf_ranks
from jaxrisk.core.checks import NotTraceable, one_of, tidy
from jaxrisk.core.internals import is_traced, outside_any_trace
from jaxrisk.core.results import Result, Status
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket, JointMarket, Market
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import CTE, ES, Measure, VaR
from jaxrisk.orders.cutting_plane import solve_fractional
from jaxrisk.orders.limits import Cut, Limits, Oracle, Plan
from jaxrisk.orders.problem import Problem
from jaxrisk.orders.structures import legs_of, price_slopes
from jaxrisk.orders.whole_contracts import solve_whole
from jaxrisk.portfolio.envelope import put_gains
from jaxrisk.portfolio.joint_var import exact_var, linearised_var
from jaxrisk.portfolio.outcomes import Outcomes, outcomes_of
from jaxrisk.portfolio.revalue import SAME_DAY


class Order(Result):
    """The options to trade, for the whole position.

    Attributes:
        quantity: the shares covered by each quote; negative for a sale.
        cost: premium and fees.
        risk: the loss in today's money, cost included.
        unhedged_risk: the same with no order.
        gap: proven: no order has a risk, or with `max_risk` a cost, lower by more. NaN if `local`.
        error: of the risk, where that was measured on fresh outcomes.
        local: true for VaR on several assets: the best found, with no proof.

    Example:
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts([80, 90], [0.9, 2.8])
        >>> order = jr.listed_puts(stock, jr.ES(0.95), puts, shares=500, horizon=1, budget=900, lot=100)
        >>> print(f"{order.cost:.0f} takes {order.unhedged_risk:.0f} to {order.risk:.0f}")
        830 takes 15803 to 10071
    """

    quantity: Vector
    cost: Scalar
    risk: Scalar
    unhedged_risk: Scalar
    gap: Scalar
    error: Scalar
    local: bool


def solve_listed(problem: Problem) -> Order:
    """`Problem.solve`, where there are quotes."""
    if is_traced(problem):
        raise NotTraceable("an order calls HiGHS, so it cannot be traced; envelope_puts and book_risk can")
    with outside_any_trace():
        problem = tidy(problem)
        for leaf, rank in zip(jax.tree.leaves(problem), leaf_ranks(problem, None)):
            if rank is not None and leaf.ndim > rank:
                raise ValueError(f"an input has shape {leaf.shape}, but HiGHS solves one problem at a time")
        one_of("method", problem.method, ("exact", "linearised"))
        quotes: Any = problem.quotes
        if quotes.expiry is not None and np.abs(quotes.expiry - problem.horizon).max() <= SAME_DAY:
            quotes = dataclasses.replace(quotes, expiry=None)
        limits = _limits(problem, quotes)
        return (_exact if problem.method == "exact" else _linearised)(problem, quotes, limits)


def as_legs(problem: Any, quantity: np.ndarray) -> tuple[Any, np.ndarray]:
    """The `Limits` that an order was solved under, and its amounts as those count them."""
    limits = _limits(problem, problem.quotes)
    if problem.structure == "protect" and problem.sellable is None:
        return limits, quantity
    legs = legs_of(problem, problem.quotes, limits, _slopes_in(problem))
    return legs.limits, np.maximum(legs.sign * quantity[legs.quote], 0)


def _limits(problem: Problem, quotes: Listed) -> Limits:
    if problem.budget is None and problem.max_risk is None:
        raise ValueError("give a budget, or a max_risk to meet")
    count, sizes, spots = len(quotes), np.abs(problem.book.shares), problem.market.spot_prices()
    spots = np.ones(1) if spots is None else np.asarray(spots)
    cap = np.where(sizes > 0, sizes, spots @ sizes / spots) if problem.cap is None else problem.cap
    if problem.cap is None and not sizes.any():
        raise ValueError("the book has no shares to size the order by; give a cap")
    return Limits(
        price=np.asarray(quotes.ask + problem.fees(), dtype=float),
        asset=np.broadcast_to(quotes.asset, count),
        cap=np.broadcast_to(cap, sizes.size),
        limit=np.broadcast_to(np.inf if problem.limit is None else problem.limit, count),
        budget=np.inf if problem.budget is None else float(problem.budget),
        max_risk=None if problem.max_risk is None else float(problem.max_risk),
        lot=None if problem.lot is None else np.broadcast_to(problem.lot, count),
    )


def _exact(problem: Problem, quotes: Listed, limits: Limits) -> Order:
    book, measure, markets = problem.book, problem.measure, (problem.market, *problem.other_markets)
    horizon = float(problem.horizon)
    involved = np.union1d(np.flatnonzero(book.shares), limits.asset)
    # With at most one put a share on one asset, its worst outcomes stay the worst, so risk is linear.
    linear = involved.size == 1 and np.all(limits.cap[involved] <= np.asarray(book.shares)[involved])
    sells = problem.structure != "protect" or problem.sellable is not None
    linear = bool(linear and book.options is None and not np.any(quotes.call) and not sells)
    legs = legs_of(problem, quotes, limits, _slopes_in(problem)) if sells else None
    if legs is not None and not legs.quote.size:
        raise ValueError(f"no quote can be traded in the structure {problem.structure!r}")
    prices, limits = limits.price * (legs is None), limits if legs is None else legs.limits

    def oracle(market: AnyMarket, measure: Measure = measure) -> Any:
        market = _as_stock(market) if linear else market
        if linear and isinstance(market, Market):
            return _one_plane(market, problem, quotes, limits)
        if isinstance(measure, CTE):
            name = type(measure).__name__
            raise ValueError(f"{name} is not a distortion on scenarios, so it cannot be optimised; use ES")
        from jaxrisk.orders.scenario_cuts import ScenarioCuts

        cuts = ScenarioCuts(market, measure, book, quotes, horizon, prices, 2 * problem.seed)
        return cuts if legs is None else legs.oracle(cuts)

    oracles = [oracle(market) for market in markets]

    def worst(quantity: np.ndarray) -> Cut:
        return max((each(quantity) for each in oracles), key=lambda cut: cut.at(quantity))

    unhedged = worst(np.zeros(limits.price.size))
    if linear or measure.is_concave():
        plan, master = solve_fractional(limits, worst, unhedged)
        plan = plan if limits.lot is None else solve_whole(limits, worst, plan, master)
    elif isinstance(measure, VaR) and len(markets) == 1:
        from jaxrisk.orders.var_search import solve_var

        plan = solve_var(
            limits, oracles[0], lambda share: oracle(markets[0], ES(1 - share)), 1 - float(measure.level)
        )
    else:
        raise ValueError(
            f"on several assets, measure must be concave, or VaR under one market; {measure} is not"
        )
    order, market = _order(limits, plan, unhedged), problem.market
    order = order if legs is None else dataclasses.replace(order, quantity=legs.signed(order.quantity))
    approximated = bool(market.shock_count()) if isinstance(market, JointMarket) else not linear
    again = problem.fresh is not None or (approximated and len(markets) == 1)
    if again and order.status != Status.UNREACHABLE:
        return _remeasured(order, problem.replace(quotes=quotes))
    return order


def _slopes_in(problem: Problem) -> Callable[[int], np.ndarray]:
    """`price_slopes` on the problem's own outcomes, which are laid out only if a proxy asks."""

    @functools.cache
    def outcomes() -> Outcomes:
        return outcomes_of(problem.market, float(problem.horizon), np.ones(1), 0.95, seed=0, most=2**15)

    return lambda asset: price_slopes(*outcomes(), asset) if problem.market.asset_count() > 1 else np.ones(1)


def _as_stock(market: AnyMarket) -> AnyMarket:
    """One lognormal asset has a closed form, and needs no scenarios."""
    if not isinstance(market, Equities) or market.asset_count() > 1 or market.vol[0] == 0:
        return market
    return Stock(market.spot[0], market.drift[0], market.vol[0], market.rate, market.dividend[0])


def _one_plane(market: Market, problem: Problem, quotes: Listed, limits: Limits) -> Oracle:
    def block(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = jax.device_get(
            put_gains(market, problem.measure, quotes.take(places), horizon=problem.horizon)
        )
        return np.full(places.size, found.unhedged_risk, float), np.asarray(found.gains, float)

    unhedged, gains = in_fixed_blocks(block, len(quotes))
    if not np.isfinite(unhedged + gains).all():
        raise ValueError(Status.NOT_CONVERGED.message)
    cut = Cut(float(problem.book.shares[0] * unhedged[0]), gains - limits.price)
    return lambda _: cut


def _order(limits: Limits, plan: Plan, unhedged: Cut) -> Order:
    local = bool(np.isnan(plan.bound))
    if limits.max_risk is not None and plan.risk > limits.max_risk + 1e-9 * abs(unhedged.constant):
        nan: Any = np.float64(np.nan)
        return Order(np.int8(Status.UNREACHABLE), plan.quantity * nan, nan, nan, nan, nan, nan, local=local)
    gap = limits.score(plan.quantity, plan.risk) - plan.bound
    free_to_buy = limits.budget > 0 and limits.max_risk is None
    useless = free_to_buy and not plan.quantity.any() and unhedged.benefit.max() <= 0
    return Order(
        np.int8(Status.NO_BENEFIT if useless else Status.OK),
        quantity=plan.quantity,
        cost=limits.price @ plan.quantity,
        risk=np.float64(plan.risk),
        unhedged_risk=np.float64(unhedged.constant),
        gap=np.float64(0.0 if gap <= 1e-12 * abs(unhedged.constant) else gap),  # less is rounding
        error=np.float64(0.0),
        local=local,
    )


def _remeasured(order: Order, problem: Any) -> Order:
    """An optimiser flatters the outcomes that it saw, so `book_risk` measures the order on others."""
    after, before = problem.risk(order.quantity), problem.risk(0 * order.quantity)
    risk, error = float(after.risk), after.error
    if _is_kim_and_kims(problem) and problem.fresh is None and order.quantity.any():
        held = np.flatnonzero(order.quantity)
        puts, quantity = problem.quotes.take(held), order.quantity[held]
        terms = {"shares": problem.book.shares, "horizon": problem.horizon}
        exact = exact_var(problem.market, problem.measure, puts, quantity, **terms)
        if exact.status == Status.OK:
            risk, error = exact.risk + order.cost - puts.cost(quantity), exact.error
    figures = {"risk": risk, "unhedged_risk": before.risk, "error": error}
    if np.isnan(risk):
        raise ValueError(f"the order could not be measured. {after.message}")
    return dataclasses.replace(order, **{name: np.float64(value) for name, value in figures.items()})


def _is_kim_and_kims(problem: Any) -> bool:
    """Whether it is VaR of long lognormal stocks, with puts that expire at the horizon."""
    setting = isinstance(problem.market, Equities) and isinstance(problem.measure, VaR)
    long = (
        problem.structure == "protect" and problem.book.options is None and np.all(problem.book.shares >= 0)
    )
    return bool(setting and long and problem.quotes.expiry is None and not np.any(problem.quotes.call))


def _linearised(problem: Any, quotes: Listed, limits: Limits) -> Order:
    from jaxrisk.orders.linearised import solve_linearised

    shares, horizon = np.asarray(problem.book.shares), float(problem.horizon)
    plain = limits.lot is None and limits.max_risk is None and not problem.other_markets
    held = np.all((limits.cap <= shares)[limits.asset])
    if not (plain and held and _is_kim_and_kims(problem.replace(quotes=quotes))):
        raise ValueError(
            'method "linearised" is for Equities and VaR, a budget, and fractions of puts that expire at the '
            "horizon on assets held"
        )
    terms = problem.market, problem.measure, quotes
    unhedged = linearised_var(*terms, np.zeros(len(quotes)), shares=shares, horizon=horizon)
    return _order(
        limits, solve_linearised(limits, *terms, shares, horizon), Cut(float(unhedged.risk), np.ones(1))
    )
