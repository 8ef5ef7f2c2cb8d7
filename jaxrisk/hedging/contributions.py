"""Each asset's part in a basket's risk."""

from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FRACTION, POSITIVE
from jaxrisk.core.solver import solver
from jaxrisk.hedging.setting import Setting
from jaxrisk.laws.conditioned import Conditioned
from jaxrisk.laws.methods import Exact, Method, resolve
from jaxrisk.markets.equities import Basket
from jaxrisk.measures import ES, Measure


@solver(horizon=POSITIVE, strike=POSITIVE, ratio=FRACTION)
def risk_contributions(
    basket: Basket,
    measure: Measure,
    *,
    horizon: Scalar,
    strike: Scalar | None = None,
    ratio: Scalar = 1.0,
    method: Method = "exact",
    key: Any = None,
) -> Vector:
    """Euler contributions, weight × ∂risk/∂weight, which sum to the risk.

    With a `strike`, the risk is that of the basket with `ratio` puts, whose moneyness is held fixed.
    """
    if strike is None and isinstance(measure, ES) and isinstance(resolve(method, key, measure.level), Exact):
        # Each asset's part in expected shortfall is its own mean over the basket's tail.
        law, share = cast(Conditioned, basket.law(horizon).approximate(method)), 1 - measure.level
        forwards = basket.weights * basket.equities.forward(horizon)
        return basket.discount(horizon) * (forwards - law.partial_means(law.quantile(share)) / share)

    def risk(scales: Vector) -> Scalar:
        setting = Setting.of(
            eqx.tree_at(lambda b: b.weights, basket, basket.weights * scales), measure, horizon, method, key
        )
        if strike is None:
            return setting.unhedged_risk()
        return setting.unhedged_risk() - ratio * setting.benefit(
            strike * setting.forward / basket.forward(horizon)
        )

    return jax.grad(risk)(jnp.ones_like(basket.weights))
