"""From listed puts to the best order, for one asset or a portfolio."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.core.arrays import Scalar, Vector, as_plain, as_real
from jaxrisk.core.checks import FINITE, NONNEGATIVE, POSITIVE, Rule, one_of, same_length, tidy
from jaxrisk.core.internals import is_traced
from jaxrisk.core.results import Result, Status
from jaxrisk.hedging.envelope import put_gains
from jaxrisk.hedging.revalue import check_puts, outlive
from jaxrisk.markets.base import Market
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.measures import CTE, ES, Measure, VaR
from jaxrisk.options import Puts
from jaxrisk.orders.cutting_plane import solve_fractional
from jaxrisk.orders.problem import Cut, Oracle, Plan, Problem
from jaxrisk.orders.whole_contracts import solve_whole

AnyMarket = Market | Equities | Scenarios
_LIMIT = Rule(lambda x: x >= 0, "zero or more")


class Order(Result):
    """For the whole position. Risks are losses in today's money, premium and fees included."""

    quantity: Vector  # the shares covered by each put
    cost: Scalar
    risk: Scalar
    unhedged_risk: Scalar
    gap: Scalar  # proven: no order has a risk (or, with max_risk, a cost) lower by more. NaN if `local`
    error: Scalar  # of `risk`, where that was measured on fresh scenarios
    local: bool  # VaR on several assets: the best found, with no proof


def listed_puts(
    market: AnyMarket | Sequence[AnyMarket],
    measure: Measure,
    puts: Puts,
    *,
    shares: Scalar | Vector,
    horizon: Scalar,
    budget: Scalar | None = None,
    lot: Scalar | Vector | None = None,
    max_risk: Scalar | None = None,
    fee: Scalar | Vector = 0.0,
    limit: Scalar | Vector | None = None,
    cap: Scalar | Vector | None = None,
    fresh: Scenarios | None = None,
    seed: int = 0,
    method: str = "exact",
) -> Order:
    """The quantities of listed puts, bought at the ask, that cut the risk most.

    Args:
        market: one asset's market, `Equities` or `Scenarios`. Given a list of them, the order minimises
            the worst of their risks, and reports that.
        measure: any distortion for one asset; VaR or a concave distortion for several.
        puts: what is on offer. Those that outlive the horizon keep their implied volatility.
        shares: held; on a joint market, one entry an asset, and zero for an asset that is only a proxy.
        horizon: in years.
        budget: the most to spend, in money.
        lot: shares a contract, one number or one a put. None allows fractions.
        max_risk: find the cheapest order whose risk is at most this. `budget` is then optional.
        fee: money a contract, or a share if there are no lots.
        limit: the most shares covered by each put.
        cap: the most shares covered on each asset. By default that is the shares held, and for a proxy
            the portfolio's value in notional.
        fresh: scenarios on which to measure the order, in place of those that chose it.
        seed: scrambles the Sobol points on which `Equities` are optimised, and others that measure them.
        method: "linearised" solves Kim and Kim's problem, for VaR on `Equities`, and reports their bound.
    """
    markets = tidy(list(market) if isinstance(market, Sequence) else [market])
    (measure, puts, fresh), seed = tidy((measure, puts, fresh)), as_plain(seed)
    if is_traced(markets, measure, puts, shares, horizon, budget):
        raise ValueError("listed_puts calls HiGHS and cannot be traced; envelope_puts and hedged_risk can")
    one_of("method", method, ("exact", "linearised"))
    joint = isinstance(markets[0], Equities | Scenarios)
    spot = np.asarray(markets[0].spot, dtype=float) if joint else np.ones(1)  # pyright: ignore[reportAttributeAccessIssue]
    horizon = _numbers("horizon", horizon, POSITIVE, 1, "horizon")[0]
    shares = _numbers("shares", shares, NONNEGATIVE if joint else POSITIVE, spot.size, "assets")
    if not shares.any():
        raise ValueError("shares are all zero, but something must be held")
    for each in markets:
        check_puts(each, puts, horizon, spot.size)
    problem = _problem(puts, shares, spot, budget, lot, max_risk, fee, limit, cap)
    if puts.expiry is not None and not outlive(puts, horizon):
        puts = Puts(puts.strike, puts.ask, puts.asset, bid=puts.bid)
    involved = np.union1d(np.flatnonzero(shares), problem.asset)
    linear = involved.size == 1 and bool(np.all(problem.cap[involved] <= shares[involved]))
    if not joint and not linear:
        raise ValueError(f"cap is {cap}, but one asset takes at most one put a share, {shares[0]:g}")

    if method == "linearised":
        return _linearised(problem, markets, measure, puts, shares, horizon)
    markets = [_as_stock(each, involved[0]) if linear and shares.size == 1 else each for each in markets]
    oracles = [_oracle(each, measure, puts, shares, horizon, problem, seed) for each in markets]

    def worst(quantity: np.ndarray) -> Cut:
        return max((oracle(quantity) for oracle in oracles), key=lambda cut: cut.at(quantity))

    unhedged = worst(np.zeros(len(puts)))
    if linear or measure.is_concave():
        plan, master = solve_fractional(problem, worst, unhedged)
        plan = plan if problem.lot is None else solve_whole(problem, worst, plan, master)
    elif isinstance(measure, VaR) and len(markets) == 1:
        from jaxrisk.orders.var_search import solve_var

        def shortfall(share: float) -> Oracle:
            return _oracle(markets[0], ES(1 - share), puts, shares, horizon, problem, seed)

        plan = solve_var(problem, oracles[0], shortfall, 1 - float(measure.level))  # pyright: ignore[reportArgumentType]
    else:
        raise ValueError(
            f"on several assets, measure must be concave, or VaR under one market; {measure} is not"
        )
    order = _order(problem, plan, unhedged)
    judge = fresh if fresh is not None else markets[0] if len(markets) == 1 else None
    if (fresh is None and not isinstance(judge, Equities)) or order.status == Status.UNREACHABLE:
        return order
    return _remeasured(order, judge, measure, puts, shares, horizon, seed)


def _numbers(name: str, value: Any, rule: Rule, size: int, of: str) -> np.ndarray:
    rule.check(name, as_real(value))
    value = np.atleast_1d(as_real(value))
    if value.ndim > 1 or (size == 1 and value.size > 1):
        raise ValueError(f"{name} has shape {value.shape}, but listed_puts solves one problem at a time")
    same_length(size, of, or_one=True, **{name: value})
    return np.broadcast_to(value, size)


def _problem(
    puts: Puts,
    shares: np.ndarray,
    spot: np.ndarray,
    budget: Any,
    lot: Any,
    max_risk: Any,
    fee: Any,
    limit: Any,
    cap: Any,
) -> Problem:
    if budget is None and max_risk is None:
        raise ValueError("give a budget, or a max_risk to meet")
    count = len(puts)
    lot = None if lot is None else _numbers("lot", lot, POSITIVE, count, "puts")
    default_cap = np.where(shares > 0, shares, spot @ shares / spot)
    return Problem(
        price=np.asarray(puts.ask, dtype=float)
        + _numbers("fee", fee, NONNEGATIVE, count, "puts") / (1 if lot is None else lot),
        asset=np.broadcast_to(puts.asset, count),
        cap=default_cap if cap is None else _numbers("cap", cap, NONNEGATIVE, spot.size, "assets"),
        limit=_numbers("limit", np.inf if limit is None else limit, _LIMIT, count, "puts"),
        budget=np.inf if budget is None else _numbers("budget", budget, NONNEGATIVE, 1, "budget")[0],
        max_risk=None if max_risk is None else _numbers("max_risk", max_risk, FINITE, 1, "limit")[0],
        lot=lot,
    )


def _as_stock(market: AnyMarket, asset: int) -> AnyMarket:
    """One lognormal asset has a closed form, and needs no scenarios."""
    from jaxrisk.markets.stock import Stock

    if not isinstance(market, Equities) or market.vol[asset] == 0:
        return market
    return Stock(
        market.spot[asset], market.drift[asset], market.vol[asset], market.rate, market.dividend[asset]
    )


def _oracle(
    market: AnyMarket,
    measure: Measure,
    puts: Puts,
    shares: np.ndarray,
    horizon: float,
    problem: Problem,
    seed: int,
) -> Oracle:
    if isinstance(market, Market):
        floor, forward, discount, gains = (
            np.asarray(x, dtype=float) for x in put_gains(market, measure, puts, horizon=horizon)
        )
        if floor.ndim:
            raise ValueError(
                f"the market and measure have shape {floor.shape}, but listed_puts solves one problem at a "
                "time"
            )
        if not np.isfinite(gains + floor).all():
            raise ValueError(Status.NOT_CONVERGED.message)
        cut = Cut(float(shares[0] * discount * (forward - floor)), discount * gains - problem.price)
        return lambda _: cut
    from jaxrisk.hedging.hedged_risk import sobol_shocks
    from jaxrisk.orders.scenario_risk import ScenarioRisk

    if isinstance(market, Equities):
        shocks = sobol_shocks(shares.size, 2 * seed)[: 2**17]
        market = Scenarios(
            market.spot,
            market.outcomes(horizon, shocks),
            market.rate,
            horizon=horizon,
            dividend=market.dividend,
        )
    elif isinstance(measure, CTE):
        raise ValueError(
            f"{type(measure).__name__} is not a distortion on scenarios, so it cannot be optimised; use ES"
        )
    return ScenarioRisk(market, measure, puts, shares, problem.price)


def _order(problem: Problem, plan: Plan, unhedged: Cut) -> Order:
    local = bool(np.isnan(plan.bound))
    if problem.max_risk is not None and plan.risk > problem.max_risk + 1e-9 * abs(unhedged.constant):
        nan: Any = np.float64(np.nan)
        return Order(np.int8(Status.UNREACHABLE), plan.quantity * nan, nan, nan, nan, nan, nan, local=local)
    useless = (
        not plan.quantity.any()
        and problem.budget > 0
        and problem.max_risk is None
        and unhedged.benefit.max() <= 0
    )
    return Order(
        np.int8(Status.NO_BENEFIT if useless else Status.OK),
        quantity=plan.quantity,
        cost=problem.price @ plan.quantity,
        risk=np.float64(plan.risk),
        unhedged_risk=np.float64(unhedged.constant),
        gap=np.maximum(problem.score(plan.quantity, plan.risk) - plan.bound, 0.0),
        error=np.float64(0.0),
        local=local,
    )


def _remeasured(
    order: Order, market: Any, measure: Measure, puts: Puts, shares: np.ndarray, horizon: float, seed: int
) -> Order:
    """An optimiser flatters the scenarios that it saw, so measure on others."""
    from jaxrisk.hedging.hedged_risk import hedged_risk
    from jaxrisk.hedging.joint_var import exact_var

    held = np.flatnonzero(order.quantity) if order.quantity.any() else np.zeros(1, int)
    puts, quantity = puts.take(held), order.quantity[held]
    measured: Any = hedged_risk(
        market, measure, puts, quantity, shares=shares, horizon=horizon, seed=2 * seed + 1
    )
    fees, unhedged = order.cost - np.asarray(puts.ask) @ quantity, measured.unhedged_risk
    if isinstance(market, Equities) and isinstance(measure, VaR) and puts.expiry is None and quantity.any():
        exact = exact_var(market, measure, puts, quantity, shares=shares, horizon=horizon)
        measured = exact if exact.status == Status.OK else measured
    figures = {"risk": measured.risk + fees, "unhedged_risk": unhedged, "error": measured.error}
    return dataclasses.replace(order, **{name: np.float64(value) for name, value in figures.items()})


def _linearised(
    problem: Problem, markets: list[Any], measure: Measure, puts: Puts, shares: np.ndarray, horizon: float
) -> Order:
    from jaxrisk.hedging.joint_var import linearised_var
    from jaxrisk.orders.linearised import solve_linearised

    plain = problem.lot is None and problem.max_risk is None and len(markets) == 1 and puts.expiry is None
    if not (plain and isinstance(measure, VaR) and np.all((problem.cap <= shares)[problem.asset])):
        raise ValueError(
            'method "linearised" is for VaR, a budget and fractions of puts that expire at the horizon on '
            "assets held"
        )
    unhedged = linearised_var(markets[0], measure, puts, np.zeros(len(puts)), shares=shares, horizon=horizon)
    plan = solve_linearised(problem, markets[0], measure, puts, shares, horizon)
    return _order(problem, plan, Cut(float(unhedged.risk), np.ones(1)))
