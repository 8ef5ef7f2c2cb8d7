"""VaR over several assets. It is not convex, so this finds a local optimum from several starts."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrisk.core.arrays import Matrix, Scalar, Vector, with_exact_products
from jaxrisk.core.programs import compiled
from jaxrisk.orders.cutting_plane import solve_fractional
from jaxrisk.orders.limits import Cut, Limits, Oracle, Plan
from jaxrisk.orders.scenario_cuts import ScenarioCuts
from jaxrisk.orders.whole_contracts import solve_whole

_SHORTLIST = 48
_STEPS = 400
_MOST_SCENARIOS = 2**16


def solve_var(limits: Limits, risk: Any, shortfall: Callable[[float], Oracle], share: float) -> Plan:
    """`shortfall(share)` gives the oracle of ES on a tail of that size; its optima are the starts."""
    oracles = [shortfall(min(widen * share, 0.9)) for widen in (1.0, 2.0, 3.0)]
    if limits.max_risk is None:
        return _least_var(limits, risk, oracles, share)
    if (found := risk(limits.origin).at(limits.origin)) <= limits.max_risk:
        return Plan(limits.origin, found, np.nan)
    best = _least_var(dataclasses.replace(limits, max_risk=None), risk, oracles, share)
    low, high = 0.0, max(float(limits.price @ best.quantity), 0.0)
    while best.risk <= limits.max_risk and high - low > 2e-3 * high:
        trial = _least_var(
            dataclasses.replace(limits, max_risk=None, budget=(low + high) / 2), risk, oracles, share
        )
        if trial.risk <= limits.max_risk:
            best, high = trial, max(float(limits.price @ trial.quantity), 0.0)
        else:
            low = (low + high) / 2
    return best


def smoothed(risk: Oracle, shortfall: Callable[[float], Oracle], share: float) -> Oracle:
    """Planes through the VaR. Its own slope is one scenario's, so theirs is that of the quantiles near it."""
    inner, outer = (functools.cache(functools.partial(shortfall, x * share)) for x in (0.5, 1.5))

    def cut(quantity: np.ndarray) -> Cut:
        benefit = 1.5 * outer()(quantity).benefit - 0.5 * inner()(quantity).benefit
        return Cut(risk(quantity).at(quantity) + float(benefit @ quantity), benefit)

    return cut


def _least_var(limits: Limits, risk: Any, oracles: list[Oracle], share: float) -> Plan:
    def var(quantity: np.ndarray) -> float:
        return risk(quantity).at(quantity)

    solved = [solve_fractional(limits, oracle) for oracle in oracles]
    starts = [plan.quantity for plan, _ in solved]
    candidates = [limits.origin, *starts]
    # The shortlist: what the starts hold, then what they came nearest to holding.
    nearness = np.min([master.reduced[1:] for _, master in solved], axis=0) - np.any(starts, axis=0)
    chosen = np.argsort(nearness, kind="stable")[: max(_SHORTLIST, int(np.any(starts, axis=0).sum()))]
    if limits.rows is not None and limits.lot is not None:  # with sales, rounding seldom keeps the limits
        candidates += [solve_whole(limits, oracle, *found).quantity for oracle, found in zip(oracles, solved)]
    if limits.budget > 0 and limits.rows is None:
        for found in _descend_from(starts, chosen, limits, risk, share):
            spend = limits.price * found
            found = np.where(spend > 2e-3 * spend.sum(), found, 0.0)
            # The softmax only nears a cap or the budget; also try going all the way.
            candidates += [found, limits.shrink(found * 1.01)]
    if limits.lot is None:
        best, settled = min(candidates, key=var), True
    else:
        best, settled = _exchange(min(map(limits.whole_lots, candidates), key=var), chosen, limits, var)
    return Plan(best, var(best), np.nan, finished=settled and all(plan.finished for plan, _ in solved))


def _descend_from(
    starts: list[np.ndarray], chosen: np.ndarray, limits: Limits, risk: ScenarioCuts, share: float
) -> np.ndarray:
    total, top = risk.base.size, max(risk.tail(start)[2][-1] for start in starts)
    risk.rank(total)
    probabilities = np.full(total, 1 / total) if risk.probabilities is None else risk.probabilities
    quartiles = risk.base[np.searchsorted(np.cumsum(probabilities), [0.75, 0.25])]
    spread = np.subtract(*quartiles) + 1e-9 * abs(risk.loss_at_zero)
    reach = np.searchsorted(risk.base, top + 0.3 * spread)
    count = min(total, 1 << int(reach).bit_length())  # a power of two, so that budgets share a compilation
    stride = -(-count // _MOST_SCENARIOS)
    sample = slice(stride // 2, count, stride)
    cap = limits.cap[limits.asset[chosen]]
    filled = np.array([start[chosen] / np.maximum(cap, 1e-300) for start in starts])
    filled = np.concatenate([filled, np.random.default_rng(0).dirichlet(np.ones(chosen.size), 3)])
    same_asset = 1.0 * (limits.asset[chosen] == limits.asset[chosen, None])
    logits = np.log(filled + 0.01) - np.log(np.maximum(1 - filled @ same_asset, 0.01))
    width = spread * min(0.1, 0.35 * (share * total / stride) ** -0.3)
    terms = (same_asset, cap, limits.limit[chosen], limits.price[chosen], min(limits.budget, 1e30))
    risk.use(count)
    sample_data = (
        risk.base[sample],
        risk.payoffs.matrix(chosen, count)[sample],
        stride * probabilities[sample],
    )
    found = np.zeros((len(logits), limits.price.size))
    given = logits, terms, sample_data, share, risk.discount, top, width
    found[:, chosen] = _descend(*jax.tree.map(np.asarray, given))
    return np.array([limits.shrink(quantity) for quantity in found])


@compiled
@with_exact_products
def _descend(
    logits: Matrix, terms: Any, sample: Any, share: Scalar, discount: Scalar, floor: Scalar, width: Scalar
) -> Matrix:
    """Adam on a VaR whose step function is a logistic of the given width, from each row of logits."""
    same_asset, cap, limit, price, budget = terms
    base, payoffs, probabilities = sample
    optimiser = optax.adam(optax.cosine_decay_schedule(0.3, _STEPS, 0.02), b2=0.9, eps=1e-12)

    def quantities(logits: Vector) -> Vector:
        odds = jnp.exp(jnp.clip(logits, -30, 30))
        quantity = jnp.minimum(cap * odds / (1 + odds @ same_asset), limit)
        cost = quantity @ price
        return quantity * jnp.where(cost > budget, budget / jnp.maximum(cost, budget), 1.0)

    def loss(logits: Vector, floor: Scalar) -> tuple[Scalar, Scalar]:
        quantity = quantities(logits)
        values = base + payoffs @ quantity
        # The floor is carried along and corrected by one Newton step; its gradient is a kernel mean.
        below = jax.nn.sigmoid((floor - jax.lax.stop_gradient(values)) / width)
        kernel = probabilities * below * (1 - below)
        mass = jnp.sum(kernel) + 1e-30
        floor += width * jnp.clip((share - below @ probabilities) / mass, -3, 3)
        return (quantity @ price - discount * (kernel @ values) / mass) / width, floor

    def run(logits: Vector) -> Vector:
        def step(state: Any, _: None) -> tuple[Any, None]:
            logits, moments, floor = state
            gradient, floor = jax.grad(loss, has_aux=True)(logits, floor)
            change, moments = optimiser.update(gradient, moments)
            return (logits + change, moments, floor), None

        return quantities(jax.lax.scan(step, (logits, optimiser.init(logits), floor), length=_STEPS)[0][0])

    return jax.vmap(run)(logits)


def _exchange(
    quantity: np.ndarray, chosen: np.ndarray, limits: Limits, var: Callable[[np.ndarray], float]
) -> tuple[np.ndarray, bool]:
    """Add, drop or swap one contract at a time, while that lowers the VaR; and whether it no longer does."""
    assert limits.lot is not None
    current = var(quantity)
    for _ in range(50):
        trials = []
        for bought, sold in itertools.product([None, *chosen[:24]], [None, *np.flatnonzero(quantity)[:24]]):
            trial = quantity.copy()
            for index, sign in ((bought, 1), (sold, -1)):
                if index is not None:
                    trial[index] += sign * limits.lot[index]
            if bought != sold and limits.allows(trial):
                trials.append((var(trial), trial))
        value, trial = min(trials, key=lambda pair: pair[0], default=(np.inf, quantity))
        if value >= current:
            return quantity, True
        current, quantity = value, trial
    return quantity, False
