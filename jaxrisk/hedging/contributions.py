"""Each asset's part in a basket's risk."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.checks import FRACTION, POSITIVE
from jaxrisk.core.solver import solver
from jaxrisk.hedging.setting import Setting
from jaxrisk.laws.methods import Method
from jaxrisk.markets.equities import Basket
from jaxrisk.measures import Measure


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
