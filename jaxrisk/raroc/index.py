"""RAROC of a profit: its mean over its risk."""

import jax.numpy as jnp

from jaxrisk.core.arrays import Scalar, Vector
from jaxrisk.core.solver import solver
from jaxrisk.laws.base import Law
from jaxrisk.laws.empirical import Empirical
from jaxrisk.measures import Measure


def return_on_risk(mean: Scalar, risk: Scalar) -> Scalar:
    """mean / risk, and infinite, with the mean's sign, where no capital is at risk."""
    riskless = jnp.where(mean > 0, jnp.inf, jnp.where(mean < 0, -jnp.inf, 0.0))
    return jnp.where(risk <= 0, riskless, mean / jnp.where(risk <= 0, 1.0, risk))


def raroc_index(profit: Law | Vector, measure: Measure) -> Scalar:
    """RAROC as an acceptability index, in Cherny and Madan's sense (Chan, section 3.2).

        index = max(mean / risk, 0)

    With a concave measure it is monotone, quasi-concave and free of scale.

    Args:
        profit: a law, or a sample.
        measure: any distortion, such as `ES(0.95)`.

    Returns:
        The index, which is infinite for a profit with no risk.

    Example:
        >>> float(jr.raroc_index([-1, 1, 3, 5], jr.ES(0.75)))
        2.0
    """
    return _index(profit if isinstance(profit, Law) else Empirical(profit), measure)


@solver()
def _index(law: Law, measure: Measure) -> Scalar:
    return jnp.maximum(return_on_risk(law.mean(), -measure.evaluate(law.approximate("exact"))), 0.0)
