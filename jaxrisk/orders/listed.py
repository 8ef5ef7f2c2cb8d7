"""The best order of a `Problem` that has quotes, on HiGHS."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrisk.core.arrays import widened
from jaxrisk.core.batching import leaf_ranks
from jaxrisk.core.checks import NotTraceable, one_of, tidy
from jaxrisk.core.internals import float64_on, is_traced, outside_any_trace
from jaxrisk.core.results import Status, failed
from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.book import Book, after_trade
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket, JointMarket, Market
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import CTE, ES, Measure, VaR
from jaxrisk.orders.cutting_plane import solve_fractional
from jaxrisk.orders.desk import Blotter
from jaxrisk.orders.feasible import legs_in, limits_of, why_impossible
from jaxrisk.orders.limits import Cut, Limits, Oracle, Plan
from jaxrisk.orders.order import Order
from jaxrisk.orders.tidy import Tidier
from jaxrisk.orders.whole_contracts import solve_whole
from jaxrisk.portfolio.concrete import cells_suffice, solved
from jaxrisk.portfolio.envelope import Gains, put_gains
from jaxrisk.portfolio.joint_var import exact_var, linearised_var
from jaxrisk.portfolio.legs import Legs, sells
from jaxrisk.portfolio.revalue import SAME_DAY
from jaxrisk.portfolio.value import loss_at

_NEGLIGIBLE_GAP = 1e-4  # of the unhedged risk; HiGHS's own default for a search in whole numbers
_NEAR_START = 5e-4  # of the cut in risk: the tidy search may start this far from the best in whole contracts


def solve_listed(problem: Any, shared: dict[Any, Any] | None = None, *, close_gap: bool = True) -> Order:
    """`Problem.solve`, where there are quotes.

    Problems that differ only in their markets and limits may have a `shared` dictionary, which starts empty.
    The book and the quotes are then valued once on each set of scenarios. Without `close_gap`, a tidy order's
    gap may overstate its cost by a little more, which spares most of the search in whole contracts.
    """
    if is_traced(problem):
        raise NotTraceable("an order calls HiGHS, so it cannot be traced; best_order can, in fractions")
    with outside_any_trace(), float64_on():
        problem = widened(tidy(problem))
        for leaf, rank in zip(jax.tree.leaves(problem), leaf_ranks(problem, None)):
            if rank is not None and leaf.ndim > rank:
                raise ValueError(
                    f"an input has shape {leaf.shape}, but HiGHS solves one problem at a time; use best_order"
                )
        one_of("method", problem.method, ("exact", "linearised"))
        quotes: Any = problem.quotes
        if quotes.expiry is not None and np.abs(quotes.expiry - problem.horizon).max() <= SAME_DAY:
            quotes = dataclasses.replace(quotes, expiry=None)
        legs = legs_in(problem.replace(quotes=quotes) if quotes is not problem.quotes else problem)
        if problem.method == "linearised":
            return _linearised(problem, quotes, legs)
        return _exact(problem, quotes, legs, {} if shared is None else shared, close_gap)


def _signed(legs: Legs, amounts: np.ndarray, quotes: Listed) -> np.ndarray:
    """The shares covered by each quote; negative for a sale."""
    return np.bincount(legs.quote, legs.sign * amounts, len(quotes)) + 0.0


def _by_leg(legs: Legs, quotes: Listed, values: Oracle) -> Oracle:
    """The oracle of the legs' amounts, from that of signed quantities that cost nothing."""

    def cut(amounts: np.ndarray) -> Cut:
        constant, gains = values(_signed(legs, amounts, quotes))
        return Cut(constant, legs.sign * gains[legs.quote] - legs.price)

    return cut


def _exact(problem: Any, quotes: Listed, legs: Legs, shared: dict[Any, Any], close_gap: bool) -> Order:
    book, measure, markets = problem.book, problem.measure, (problem.market, *problem.other_markets)
    horizon = float(problem.horizon)
    involved, limits = np.union1d(np.flatnonzero(book.shares), quotes.asset), limits_of(problem, legs)
    # With at most one put a share on one asset, its worst outcomes stay the worst, so risk is linear.
    linear = involved.size == 1 and np.all(limits.cap[involved] <= np.asarray(book.shares)[involved])
    linear = bool(linear and book.options is None and not np.any(quotes.call) and not sells(problem))
    prices = np.zeros(len(quotes)) if sells(problem) else legs.price

    def oracle(market: AnyMarket, measure: Measure = measure) -> Any:
        market = _as_stock(market) if linear else market
        if linear and isinstance(market, Market):
            return _one_plane(market, problem, quotes, limits)
        if isinstance(measure, CTE):
            name = type(measure).__name__
            raise ValueError(f"{name} is not a distortion on scenarios, so it cannot be optimised; use ES")
        from jaxrisk.orders.scenario_cuts import ScenarioCuts

        terms = market, measure, book, quotes, horizon, prices, 2 * problem.seed
        if isinstance(market, Scenarios) and measure is problem.measure:
            key = tuple(map(id, jax.tree.leaves(market)))  # which the cuts keep alive
            cuts = shared[key] = shared.get(key) or ScenarioCuts(*terms)
        else:
            cuts = ScenarioCuts(*terms)
        return _by_leg(legs, quotes, cuts) if sells(problem) else cuts

    oracles = [oracle(market) for market in markets]

    def worst(quantity: np.ndarray) -> Cut:
        return max((each(quantity) for each in oracles), key=lambda cut: cut.at(quantity))

    unhedged, tangent = worst(np.zeros(limits.price.size)), worst
    if linear or measure.is_concave():
        plan, master = solve_fractional(limits, worst, unhedged)
        if limits.lot is not None:
            is_a_start = problem.desk is not None and problem.desk.tidy and limits.max_risk is None
            slack = _NEAR_START * abs(unhedged.constant - plan.risk)
            slack = min(slack, _NEGLIGIBLE_GAP * abs(plan.risk)) if close_gap else slack
            plan = solve_whole(limits, worst, plan, master, slack if is_a_start else 0.0)
        regrets = master.reduced[1:].clip(0) * master.scale / np.maximum(master.unit, 1e-300)
    elif isinstance(measure, VaR) and len(markets) == 1:
        from jaxrisk.orders.var_search import smoothed, solve_var

        terms = oracles[0], lambda share: oracle(markets[0], ES(1 - share)), 1 - float(measure.level)
        plan = solve_var(limits, *terms)
        tangent, regrets = smoothed(*terms), np.where(plan.quantity > 0, 0.0, np.inf)
    else:
        raise ValueError(
            f"on several assets, measure must be concave, or VaR under one market; {measure} is not"
        )
    order, market = _order(limits, plan, unhedged), problem.market
    desk = None if limits.lot is None or failed(order.status) or not plan.quantity.any() else problem.desk
    if desk is not None and (desk.tidy or desk.counts_contracts()):
        tidier = Tidier(limits, Blotter(problem, legs), tangent, plan, unhedged.constant)
        if (plan := tidier.solve(regrets)) is None:
            raise ValueError(why_impossible(problem))
        order = _order(limits, plan, unhedged)
    order = dataclasses.replace(
        order, quantity=_signed(legs, order.quantity, quotes), cost=legs.price @ order.quantity
    )
    if failed(order.status):
        return order
    if isinstance(market, JointMarket):
        is_exact = not market.shock_count()
    else:
        books = book, after_trade(book, quotes, order.quantity, horizon)
        is_exact = linear or all(cells_suffice(market, measure, one, horizon) for one in books)
    if problem.fresh is not None or (not is_exact and len(markets) == 1):
        return remeasured(order, problem.replace(quotes=quotes))
    return order


def _as_stock(market: AnyMarket) -> AnyMarket:
    """One lognormal asset has a closed form, and needs no scenarios."""
    if (
        not isinstance(market, Equities)
        or market.asset_count() > 1
        or market.vol[0] == 0
        or not market.is_flat()
    ):
        return market
    return Stock(market.spot[0], market.drift[0], market.vol[0], market.rate, np.asarray(market.dividend)[0])


def _one_plane(market: Market, problem: Any, quotes: Listed, limits: Limits) -> Oracle:
    measure, horizon = problem.measure, problem.horizon
    if isinstance(market, MixtureStock) and type(measure) in (VaR, ES) and quotes.expiry is None:
        tail = measure.tail(market.law(horizon))  # which runs in NumPy
        unhedged = loss_at(market, Book(1.0), horizon, tail.floor)
        gains = np.asarray(market.discount(horizon) * tail.gain(quotes.strike))
    else:
        unhedged, gains = _gains(market, measure, quotes, horizon)
    if not np.isfinite(unhedged + gains).all():
        raise ValueError(Status.NOT_CONVERGED.message)
    cut = Cut(float(problem.book.shares[0] * unhedged), gains - limits.price)
    return lambda _: cut


def _gains(market: Market, measure: Measure, quotes: Listed, horizon: Any) -> Gains:
    """`put_gains`, from one program however many the quotes are."""
    quotes = solved(market, quotes, horizon)

    def block(places: np.ndarray) -> list[np.ndarray]:
        found = jax.device_get(put_gains(market, measure, quotes.take(places), horizon=horizon))
        return [np.full(places.size, x, float) for x in found]

    unhedged, gains = in_fixed_blocks(block, len(quotes))
    return Gains(unhedged[0], gains)


def _order(limits: Limits, plan: Plan, unhedged: Cut) -> Order:
    local, size = bool(np.isnan(plan.bound)), abs(unhedged.constant)
    gap = limits.score(plan.quantity, plan.risk) - plan.bound
    unfinished = not plan.finished and not gap <= _NEGLIGIBLE_GAP * size
    if plan.bound == -np.inf or (limits.max_risk is not None and plan.risk > limits.max_risk + 1e-9 * size):
        # No order that meets the limit scores more than the most that can be spent.
        most = min(limits.budget, limits.price.clip(0) @ np.minimum(limits.limit, limits.cap[limits.asset]))
        status = Status.NOT_CONVERGED if unfinished and not plan.bound > most else Status.UNREACHABLE
        nan: Any = np.float64(np.nan)
        return Order(np.int8(status), plan.quantity * nan, nan, nan, nan, nan, nan, local=local)
    free_to_buy = limits.budget > 0 and limits.max_risk is None
    useless = free_to_buy and not plan.quantity.any() and unhedged.benefit.max() <= 0
    return Order(
        np.int8(Status.NO_BENEFIT if useless else Status.UNFINISHED if unfinished else Status.OK),
        quantity=plan.quantity,
        cost=limits.price @ plan.quantity,
        risk=np.float64(plan.risk),
        unhedged_risk=np.float64(unhedged.constant),
        gap=np.float64(0.0 if gap <= 1e-12 * size else gap),  # less is rounding
        error=np.float64(0.0),
        local=local,
    )


def remeasured(order: Order, problem: Any) -> Order:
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


def _linearised(problem: Any, quotes: Listed, legs: Legs) -> Order:
    from jaxrisk.orders.linearised import solve_linearised

    shares = np.asarray(problem.book.shares)
    horizon = float(problem.horizon)
    limits = limits_of(problem, legs)
    plain = (
        limits.lot is None and limits.max_risk is None and not problem.other_markets and limits.rows is None
    )
    held = not sells(problem) and np.all((limits.cap <= shares)[limits.asset])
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
