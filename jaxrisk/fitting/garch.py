"""GJR-GARCH(1, 1), fitted by Gaussian quasi-likelihood."""

import jax
import jax.numpy as jnp
import optimistix

from jaxrisk.core.arrays import Scalar, Vector, epsilon
from jaxrisk.core.checks import FINITE
from jaxrisk.core.results import Result, Status
from jaxrisk.core.solver import solver
from jaxrisk.numerics.roots import frozen, implicit

_FEWEST = 250


class Garch(Result):
    """variance[t+1] = omega + (alpha + gamma [shock < 0]) shock² + beta variance[t], with shock =
    return - mean.
    """

    mean: Scalar
    omega: Scalar
    alpha: Scalar
    gamma: Scalar
    beta: Scalar
    log_likelihood: Scalar
    residuals: Vector  # each shock over its standard deviation
    next_variance: Scalar

    def advance(self, variance: Scalar, shock: Scalar) -> Scalar:
        """The next variance."""
        return self.omega + (self.alpha + self.gamma * (shock < 0)) * shock**2 + self.beta * variance


def _check(returns: Vector) -> None:
    if returns.shape[-1] < _FEWEST:
        raise ValueError(f"there are {returns.shape[-1]} returns, but a GARCH fit needs at least {_FEWEST}")


@solver(_check, returns=FINITE.each())
def fit_garch(returns: Vector) -> Garch:
    """Fit a stationary model to returns, oldest first. Leading axes are fitted side by side."""
    scale = jnp.std(returns)
    # The first variance leans on the first returns, as the arch package's does.
    recent = 0.94 ** jnp.arange(75)
    first = recent @ (returns[:75] - jnp.mean(returns)) ** 2 / jnp.sum(recent)

    def model(p: Vector) -> Garch:
        persistence, news, leverage = jnp.sin(p[2:]) ** 2
        up, down = 2 * persistence * news * (1 - leverage), 2 * persistence * news * leverage
        mean, omega = 0.1 * scale * p[0], scale**2 * jnp.exp(p[1])
        fit = Garch(
            jnp.asarray(Status.OK), mean, omega, up, down - up, persistence * (1 - news), None, None, None
        )
        shocks = returns - mean
        last, variances = jax.lax.scan(
            lambda v, shock: (fit.advance(v, shock), v), omega + persistence * first, shocks
        )
        likelihood = -0.5 * jnp.sum(jnp.log(2 * jnp.pi * variances) + shocks**2 / variances)
        return Garch(
            **fit.as_dict()
            | {"log_likelihood": likelihood, "residuals": shocks / jnp.sqrt(variances), "next_variance": last}
        )

    def loss(p: Vector) -> Scalar:
        return -model(p).log_likelihood / returns.size

    method = optimistix.BFGS(rtol=epsilon() ** 0.5, atol=epsilon() ** 0.5)
    start = jnp.array([0.3, -3.2, 1.37, 0.33, 1.1])
    # Optimistix's own derivative checks its solve with a host callback, so only the search is left to it.
    fixed = frozen(loss, start)
    found = optimistix.minimise(lambda p, _: fixed(p), method, start, max_steps=400, throw=False).value
    found = implicit(loss, found, coupled=True)
    settled = jnp.max(jnp.abs(jax.grad(fixed)(jax.lax.stop_gradient(found)))) < 3e-3
    return Garch(**model(found).as_dict() | {"status": jnp.where(settled, Status.OK, Status.NOT_CONVERGED)})
