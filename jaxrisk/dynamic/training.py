"""Adam on fresh paths. A risk is a weighted mean of losses, so a draw by those weights gives its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrisk.core.arrays import Key, Scalar, Vector
from jaxrisk.core.internals import is_traced
from jaxrisk.core.tuning import quickly_compiled
from jaxrisk.dynamic.policy import Rule, Weights, run
from jaxrisk.dynamic.position import Batch, Position
from jaxrisk.measures import Measure, VaR

PATHS = 4096  # in a batch
_RATE, _FADING = 0.02, 0.99
_NETWORK = sum(x.size for x in jax.tree.leaves(Weights.initial(0)))  # how many weights it has
_ADAM = optax.flatten(
    optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=_FADING))
)


class Aim(NamedTuple):
    """The premium is weight × risk - (1 - weight) × mean, which earns a RAROC of weight / (1 - weight)."""

    measure: Measure
    weight: Scalar

    def by_rank(self, count: int) -> Vector:
        """Each outcome's share in the premium, the worst first. VaR's is spread over its neighbours."""
        edges, measure = np.linspace(0, 1, count + 1), self.measure
        if isinstance(measure, VaR):
            share = 1 - measure.level
            width = 0.4 * share * (1 - share) + 1 / count
            weights = jnp.diff(jnp.clip((edges - share) / width, -1, 1))
        else:
            weights = jnp.diff(measure.weight(edges))
        return self.weight * weights / jnp.sum(weights) + (1 - self.weight) / count


@quickly_compiled
def draw(position: Position, key: Key, index: Any) -> Batch:
    """One of the batches that a key stands for."""
    paths = position.deal.market.paths(position.calendar.dates, jax.random.fold_in(key, index), PATHS)
    return position.batch(paths)


@quickly_compiled
def profits(position: Position, rule: Rule, batch: Batch) -> Vector:
    """The profit on each path, before the premium."""
    return run(position, rule, batch)[0]


@quickly_compiled
def _learn(
    position: Position,
    state: tuple[Rule, Any],
    batch: Batch,
    profit: Vector,
    shares: Vector,
    done: Scalar,
    kept: int,
) -> tuple[Rule, Any]:
    rule, memory = state
    # Evenly spaced points in the running sum of the shares pick each path in proportion to its own.
    points = (np.arange(kept) + (done * 7919.61803) % 1) / kept
    picked = jnp.argsort(profit)[jnp.searchsorted(shares, points, method="compare_all").clip(max=PATHS - 1)]
    some = jax.tree.map(lambda x: x[..., picked], batch)

    def loss(weights: Weights) -> Scalar:
        return -jnp.mean(run(position, rule._replace(weights=weights), some)[0]) / rule.scale

    moves, memory = _ADAM.update(jax.grad(loss)(rule.weights), memory)
    rate = (_RATE * jnp.minimum(0.1 + 20 * done, 1) * (1 - done)).astype(jnp.float32)
    weights = jax.tree.map(lambda x, move: x - rate * move, rule.weights, moves)
    return rule._replace(weights=weights._replace(options=jnp.clip(weights.options, -1, 1))), memory


@quickly_compiled
def _start(rule: Rule, aim: Aim) -> tuple[Any, Vector]:
    return (rule, _ADAM.init(rule.weights)), jnp.cumsum(aim.by_rank(PATHS))


@quickly_compiled
def _at_rest(memory: Any) -> Any:
    """Whether the network's gradient has become mostly noise. A listed option's may rest on its limit."""
    adam: Any = optax.tree_utils.tree_get(memory, "ScaleByAdamState")
    steady = optax.tree_utils.tree_bias_correction(adam.mu, 0.9, adam.count) ** 2
    whole = optax.tree_utils.tree_bias_correction(adam.nu, _FADING, adam.count)
    return jnp.sum(steady[:_NETWORK]) <= 0.5 * jnp.sum(whole[:_NETWORK])  # pure noise leaves a twentieth


def train(
    position: Position, rule: Rule, aim: Aim, key: Key, rounds: int, kept: int, advance: Callable[[], None]
) -> tuple[Rule, Any]:
    """Improve a rule, differentiating `kept` paths a round; and say whether it has come to rest.

    Outside `jit`, each round is reported.
    """
    state, shares = _start(rule, aim)

    def step(index: Any, state: tuple[Rule, Any]) -> tuple[Rule, Any]:
        batch = draw(position, key, index)
        return _learn(
            position, state, batch, profits(position, state[0], batch), shares, index / rounds, kept
        )

    if is_traced(state, position, shares, key):
        state = jax.lax.fori_loop(0, rounds, step, state)
    else:
        for index in range(rounds):
            state, last = step(np.asarray(index), state), state
            jax.block_until_ready(last)  # so that batches do not pile up, and the progress is true
            advance()
    return state[0], _at_rest(state[1])
