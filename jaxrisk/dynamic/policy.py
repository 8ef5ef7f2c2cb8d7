"""A trading policy: stay in a band around the delta, which a small network moves and widens."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_real, library_of
from jaxrisk.core.checks import FINITE, POSITIVE
from jaxrisk.core.internals import is_traced
from jaxrisk.core.tuning import quickly_compiled
from jaxrisk.dynamic.given import GivenPaths
from jaxrisk.dynamic.guides import look_up
from jaxrisk.dynamic.position import FEATURES, Batch, Position
from jaxrisk.markets.paths import Paths, Process

_WIDTH = 16  # of each hidden layer
_IN_SHARES = np.array([0, 0, 2, 8, 0, 0, 0, 0, 0], np.float32)  # scales the features that are in shares


class Weights(NamedTuple):
    """What is trained."""

    layers: tuple[tuple[Matrix, Matrix], ...]
    options: Vector  # held of each listed one, as a share of its limit

    @classmethod
    def initial(cls, options: int) -> "Weights":
        """The last layer is zero, so that training starts from the delta and its usual band."""
        random = np.random.default_rng(0)
        matrices = [random.uniform(-0.5, 0.5, (_WIDTH, size)) for size in (FEATURES + 1, _WIDTH)]
        layers = tuple((matrix, np.zeros((len(matrix), 1))) for matrix in (*matrices, np.zeros((2, _WIDTH))))
        return jax.tree.map(np.float32, cls(layers, np.zeros(options)))


class Rule(NamedTuple):
    """Every hedge that is compared is one of these."""

    weights: Weights
    bounds: Vector  # on the holding, in shares of the asset
    size: Scalar  # of a usual holding, and of the most that is held of a listed option
    scale: Scalar  # of a usual hedging error
    banded: Scalar  # 1, or 0 for the bare delta
    kept: Scalar  # units that are held throughout; NaN to trade


def option_quantities(position: Position, rule: Rule) -> Vector:
    """Shares covered by each listed option, which is traded today and held to its expiry."""
    options = position.deal.options
    return rule.size * jnp.clip(rule.weights.options, 0 if options is None or options.bid is None else -1, 1)


def _with_options(position: Position, rule: Rule, batch: Batch) -> tuple[Batch, Vector]:
    """The batch and the bounds, for the claim less the listed options."""
    if (options := position.deal.options) is None:
        return batch, rule.bounds
    held = option_quantities(position, rule)
    table = jnp.einsum("fdon,o->fdn", position.option_table.astype(held.dtype), held)[:, :, None]
    value, delta = look_up(table, batch.positions)
    prices = options.ask if options.bid is None else jnp.where(held < 0, options.bid, options.ask)
    owed = batch.owed - held @ batch.payouts + (held @ prices).astype(held.dtype)
    slopes = jnp.where(options.call, -held, held)
    bounds = rule.bounds + jnp.stack([jnp.minimum(slopes, 0).sum(), jnp.maximum(slopes, 0).sum()])
    return batch._replace(
        delta=batch.delta - delta, marked=batch.marked - value + value[0], owed=owed
    ), bounds


def run(position: Position, rule: Rule, batch: Batch) -> tuple[Vector, Any]:
    """The profit before the premium; and by date, the units held and the band's two edges."""
    batch, bounds = _with_options(position, rule, batch)
    (first, first_bias), *later = rule.weights.layers
    known = first[:, :-1] * jnp.where(_IN_SHARES > 0, _IN_SHARES / rule.size, 1)

    def step(state: tuple[Vector, Vector], today: Any) -> tuple[tuple[Vector, Vector], Any]:
        (held, profit), (features, delta, band, marked, exposure, gain, toll) = state, today
        ahead = (profit - marked) / rule.scale
        signal = known @ features + first[:, -1:] * (4 * ahead * jax.lax.rsqrt(16 + ahead**2)) + first_bias
        for matrix, bias in later:
            signal = matrix @ jax.nn.relu(signal) + bias
        centre = delta + rule.size * signal[0] / 4
        half = rule.banded * band * jnp.cbrt(rule.size) * jax.nn.softplus(2 * signal[1]) / 2
        edges = [exposure * jnp.clip(centre + side * jnp.sign(exposure) * half, *bounds) for side in (-1, 1)]
        low, high = (jnp.where(jnp.isnan(rule.kept), edge, rule.kept) for edge in edges)
        new = jnp.where(held < low, low, jnp.where(held > high, high, held))
        return (new, profit + new * gain - toll * jnp.abs(new - held)), (new, low, high)

    nothing = jnp.zeros_like(batch.owed)
    (_, profit), holdings = jax.lax.scan(step, (nothing, nothing), batch[:7])
    return profit - batch.owed, holdings


class Policy(eqx.Module):
    """The trading rule in a `DynamicHedge`. It is a pytree, and sees only prices up to the day of each trade.

    Holdings are in shares, or with a proxy in its units, and are positive if long.

    Example:
        >>> stock, call = jr.Stock(100, 0, 0.2, 0), jr.Call(100, 0.1)
        >>> hedge = jr.dynamic_hedge(stock, call, jr.ES(0.95), steps=5, key=jax.random.key(0), cost=0.002)
        >>> bool(hedge.policy.trade([100, 104]) > 0)
        True
    """

    position: Position
    rule: Rule

    @property
    def dates(self) -> Vector:
        """The trading dates in years, and then the last expiry."""
        return self.position.calendar.dates

    @property
    def options(self) -> Vector:
        """The shares covered by each listed option, bought today or if negative sold."""
        return as_real(option_quantities(self.position, self.rule))

    def holdings(self, prices: Matrix, proxy: Matrix | None = None) -> Matrix:
        """What is held after each trade, [path, steps], along prices [path, steps + 1]."""
        if np.shape(prices)[-1:] != self.dates.shape:
            raise ValueError(
                f"prices has shape {np.shape(prices)}, but a path has {self.dates.size}, today's first"
            )
        return self._along(prices, proxy)[0]

    def band(self, prices: Vector, proxy: Vector | None = None) -> tuple[Scalar, Scalar]:
        """The least and the most to hold now, given the prices on each trading date so far."""
        _, low, high = self._along(prices, proxy, so_far=True)
        return low[..., -1], high[..., -1]

    def trade(self, prices: Vector, held: Scalar | None = None, proxy: Vector | None = None) -> Scalar:
        """What to buy now, given those prices. `held` is by default what the policy would hold by now."""
        holdings, low, high = self._along(prices, proxy, so_far=True)
        before = holdings[..., -2] if holdings.shape[-1] > 1 else 0.0
        now: Any = before if held is None else FINITE.enforce("held", as_real(held))
        return library_of(now, low).clip(now, low[..., -1], high[..., -1]) - now

    def _along(self, prices: Any, proxy: Any, so_far: bool = False) -> Any:
        market = self.position.deal.market
        if (proxy is not None) != (not isinstance(market, Process | GivenPaths)):
            raise ValueError("give the proxy's prices if the hedge trades a proxy, and only then")
        rule = POSITIVE.each()
        given: Any = [x if x is None else rule.enforce("prices", rule.convert(x)) for x in (prices, proxy)]
        shape, steps = given[0].shape, self.dates.size - 1
        if not 0 < shape[-1] <= steps + (not so_far) or (proxy is not None and given[1].shape != shape):
            raise ValueError(
                f"give one price for each trading date so far, of which there are at most {steps}"
            )

        def padded(x: Any) -> Matrix:
            return library_of(x).pad(x.reshape(-1, shape[-1]), [(0, 0), (0, steps + 1 - shape[-1])], "edge").T

        found = _holdings(self, Paths(*jax.tree.map(padded, given)))
        found = found if is_traced(found) else jax.device_get(found)
        return [x.T.reshape(*shape[:-1], steps)[..., : shape[-1]].astype(float) for x in found]


@quickly_compiled
def _holdings(policy: Policy, paths: Paths) -> Any:
    return run(policy.position, policy.rule, policy.position.batch(paths))[1]
