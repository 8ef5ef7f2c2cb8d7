"""Risk measures (Deelstra et al., section 2). Each turns a law into a floor, the value it counts on."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Scalar, Vector, epsilon, library_of, tiny
from jaxrisk.core.checks import (
    LEVEL,
    NONNEGATIVE,
    PROBABILITY,
    Model,
    Rule,
    fixed,
    number,
    one_of,
    same_length,
)
from jaxrisk.core.internals import function_identity, is_traced
from jaxrisk.core.solver import solver
from jaxrisk.laws.base import Law, Tail
from jaxrisk.laws.empirical import probability_slack
from jaxrisk.numerics import normal
from jaxrisk.numerics.elementary import divide
from jaxrisk.numerics.roots import with_slope

_PROBES = np.linspace(0, 1, 1001)


class Measure(Model):
    """The base of a risk measure: a distortion g of the lower tail.

        floor = ∫ quantile(u) dg(u)

    See Deelstra et al., section 2. A new one needs only `weight`.

    Example:
        >>> class WorseOfTwo(jr.Measure):
        ...     def weight(self, u):
        ...         return 1 - (1 - u) ** 2
        >>> float(WorseOfTwo().floor(jr.Empirical([80, 120])))
        90.0
    """

    @abc.abstractmethod
    def weight(self, u: Scalar) -> Scalar:
        """g(u): the weight on the worst u of outcomes. It rises from g(0) = 0 to g(1) = 1."""

    def upper_weight(self, v: Scalar) -> Scalar:
        """1 - g(1 - v), without the cancellation."""
        edge = epsilon() ** 0.5
        slope = with_slope(self.weight, 1 - edge)[1]
        return jnp.where(v < edge, slope * v, 1 - self.weight(1 - jnp.maximum(v, edge)))

    def kinks(self) -> Vector | None:
        """The probabilities at which g bends or jumps, for quadrature to respect."""
        return None

    def tail(self, law: Law) -> Tail:
        """The law under this distortion, as solvers use it."""
        return law.distort(self)

    def floor(self, law: Law) -> Scalar:
        """The value of the law that this measure counts on."""
        return _floor(self, law)

    def evaluate(self, law: Law) -> Scalar:
        """`floor` for one law, without the checks and the compilation."""
        return self.tail(law).floor

    def is_concave(self) -> bool:
        """Whether g is concave, which makes the measure coherent and its risk convex in the hedge."""
        return bool(np.diff(np.asarray(self.weight(_PROBES), dtype=np.float64), 2).max() <= 64 * epsilon())


def bends_down(measure: Measure) -> Any:
    """`is_concave` for one measure whose numbers may be traced."""
    if isinstance(measure, ES):
        return jnp.asarray(True)
    weights = jax.lax.stop_gradient(measure.weight(jnp.asarray(_PROBES)))
    return jnp.all(jnp.diff(weights, 2) <= 64 * epsilon())


@solver()
def _floor(measure: Measure, law: Law) -> Scalar:
    return measure.evaluate(law.approximate("exact"))


class VaR(Measure):
    """Value at risk, whose floor is the quantile at 1 - level (Deelstra et al., section 2.2).

    Args:
        level: of confidence: 0.95 looks at the worst 5%.
        quantile: where the law has a gap there, "upper" takes the value above it, which is the papers' VaR of
            the loss, and "lower" the value below.

    Example:
        >>> float(jr.VaR(0.5).floor(jr.Empirical([70, 90, 110, 130])))
        110.0
    """

    level: Scalar = number(LEVEL)
    quantile: str = fixed(default="upper")

    def check(self) -> None:
        one_of("quantile", self.quantile, ("upper", "lower"))

    def weight(self, u: Scalar) -> Scalar:
        share = 1 - self.level
        slack = probability_slack(share)
        return jnp.heaviside(u - (share + (slack if self.quantile == "upper" else -slack)), 1.0)

    def is_concave(self) -> bool:
        return False

    def tail(self, law: Law) -> Tail:
        floor = (law.upper_quantile if self.quantile == "upper" else law.quantile)(1 - self.level)
        noise = law.noise(floor)
        return Tail(
            floor,
            gain=lambda strike: library_of(strike, floor).maximum(strike - floor, 0.0),
            weight=lambda strike: jnp.where(strike >= floor, 1.0, 0.0),
            noise=None if noise is None else -divide(noise[0], law.density(floor)),
        )


class ES(Measure):
    """Expected shortfall, also named `TVaR` and `CVaR`: the mean of the worst 1 - level of outcomes.

    See Deelstra et al., section 2.2.

    Args:
        level: of confidence: 0.95 looks at the worst 5%.

    Example:
        >>> float(jr.ES(0.5).floor(jr.Empirical([70, 90, 110, 130])))
        80.0
    """

    level: Scalar = number(LEVEL)

    def weight(self, u: Scalar) -> Scalar:
        return jnp.minimum(u / (1 - self.level), 1.0)

    def kinks(self) -> Vector:
        return jnp.atleast_1d(1 - self.level)

    def is_concave(self) -> bool:
        return True

    def tail(self, law: Law) -> Tail:
        share = 1 - self.level
        edge, floor = law.quantile(share), law.worst_mean(share)
        noise = law.noise(edge)

        def jointly(strike: Scalar) -> tuple[Scalar, Scalar]:
            # At drift = rate the best strike is the edge itself; rounding must not pick the side.
            covers = strike >= edge - epsilon() ** 0.75 * abs(edge)
            (chance, put), where = law.cdf_and_put(strike), library_of(covers).where
            return where(covers, 1.0, chance / share), where(covers, strike - floor, put / share)

        return Tail(
            floor,
            gain=lambda strike: jointly(strike)[1],
            weight=lambda strike: jointly(strike)[0],
            noise=None if noise is None else -noise[1] / jnp.expand_dims(share, -1),
            jointly=jointly,
        )


TVaR = CVaR = ES


class CTE(ES):
    """Conditional tail expectation: the mean of the outcomes strictly below the upper quantile.

    It is ES on a continuous law. At atoms it is no distortion, so solvers refuse such laws.

    See Deelstra et al., section 2.2.

    Args:
        level: of confidence: 0.95 looks at the worst 5%.

    Example:
        >>> float(jr.CTE(0.5).floor(jr.Empirical([70, 90, 110, 130])))
        80.0
    """

    def _edge(self, law: Law) -> Scalar:
        return law.upper_quantile(1 - self.level)

    def evaluate(self, law: Law) -> Scalar:
        edge = self._edge(law)
        return edge - divide(law.put(edge), law.cdf_below(edge))

    def tail(self, law: Law) -> Tail:
        if law.discrete:
            name = type(self).__name__
            raise ValueError(
                f"{name} is not a distortion on a law with atoms, so it cannot be optimised; use ES"
            )
        return super().tail(law)


class CLTE(CTE):
    """Conditional left tail expectation: the mean of the outcomes strictly below the lower quantile.

    See Deelstra et al., section 2.2.

    Args:
        level: of confidence: 0.95 looks at the worst 5%.

    Example:
        >>> float(jr.CLTE(0.5).floor(jr.Empirical([70, 90, 110, 130])))
        70.0
    """

    def _edge(self, law: Law) -> Scalar:
        return law.quantile(1 - self.level)


def usual_level(measure: Measure) -> Any:
    """The level at which to show VaR and ES beside this measure: its own, or else 95%."""
    return getattr(measure, "level", 0.95)


def as_distortion(measure: Measure, law: Law) -> Measure:
    """The measure that a solver works with: CTE and CLTE are ES on a continuous law."""
    return ES(measure.level) if isinstance(measure, CTE) and not law.discrete else measure


def _inside(function: Callable[[Scalar], Scalar], u: Scalar) -> Scalar:
    """A distortion with its ends pinned, where its formula or its slope may not be finite."""
    inside = (u > tiny()) & (u < 1)
    return jnp.where(inside, function(jnp.where(inside, u, 0.5)), jnp.where(u < 0.5, 0.0, 1.0))


class Wang(Measure):
    """Wang's transform, a concave distortion that weighs every outcome.

        g(u) = Φ(Φ⁻¹(u) + shift)

    Args:
        shift: zero gives the mean, and more is more averse.

    Example:
        >>> print(f"{jr.Wang(1.0).weight(0.5):.4f}")
        0.8413
    """

    shift: Scalar = number(NONNEGATIVE)

    def weight(self, u: Scalar) -> Scalar:
        return _inside(lambda u: normal.cdf(normal.quantile(u) + self.shift), u)

    def upper_weight(self, v: Scalar) -> Scalar:
        return _inside(lambda v: normal.cdf(normal.quantile(v) - self.shift), v)


class ProportionalHazard(Measure):
    """The proportional hazard transform, a concave distortion.

        g(u) = u ** exponent

    Args:
        exponent: one gives the mean, and less is more averse.

    Example:
        >>> float(jr.ProportionalHazard(0.5).weight(0.25))
        0.5
    """

    exponent: Scalar = number(
        Rule(lambda x: (x > 0) & (x <= 1), "above 0 and at most 1 (g(u) = u ** exponent)")
    )

    def weight(self, u: Scalar) -> Scalar:
        return _inside(lambda u: u**self.exponent, u)

    def upper_weight(self, v: Scalar) -> Scalar:
        return _inside(lambda v: -jnp.expm1(self.exponent * jnp.log1p(-v)), v)


class Distortion(Measure):
    """A distortion of your own, from a function.

    Args:
        function: g(u) in `jax.numpy`, rising from 0 at u = 0 to 1 at u = 1.
        kinks: the probabilities where it bends or jumps. Without them the quadrature loses digits there, and
            reports so in its error.

    Example:
        >>> float(jr.Distortion(lambda u: 1 - (1 - u) ** 2).floor(jr.Empirical([80, 120])))
        90.0
    """

    function: Callable[[Scalar], Scalar] = eqx.field(static=True)
    corners: Vector = number(PROBABILITY.each())
    _identity: str | None = eqx.field(static=True, init=False, repr=False, default=None)

    def __init__(self, function: Callable[[Scalar], Scalar], kinks: Sequence[float] | None = None) -> None:
        self.function, self.corners, self._identity = function, kinks, function_identity(function)

    def check(self) -> None:
        values = self.function(jnp.asarray(_PROBES))
        if is_traced(values):
            return
        values = np.asarray(values, dtype=float)
        if not (abs(values[0]) <= 1e-6 and abs(values[-1] - 1) <= 1e-6):
            raise ValueError(f"function runs from {values[0]:g} to {values[-1]:g}, but must run from 0 to 1")
        falls = ~(np.diff(values) >= -8 * epsilon())
        if falls.any():
            raise ValueError(f"function falls near u = {_PROBES[np.argmax(falls)]:g}, but must never fall")

    def consistent(self) -> Flags:
        values = jnp.asarray(self.function(jnp.asarray(_PROBES)), dtype=float)
        ends = (abs(values[0]) <= 1e-6) & (abs(values[-1] - 1) <= 1e-6)
        return ends & jnp.all(jnp.diff(values) >= -8 * epsilon())

    def weight(self, u: Scalar) -> Scalar:
        return _inside(lambda u: jnp.asarray(self.function(u), dtype=float), u)

    def kinks(self) -> Vector | None:
        return self.corners


class WeightedVaR(Measure):
    """Cherny's Weighted VaR: a mixture of expected shortfalls.

    Args:
        levels: of each ES. Level 0 is the mean.
        weights: which sum to one.

    Example:
        >>> float(jr.WeightedVaR([0, 0.5], [0.5, 0.5]).floor(jr.Empirical([70, 90, 110, 130])))
        90.0
    """

    levels: Vector = number(Rule(lambda x: (x >= 0) & (x < 1), "at least 0 and below 1", 1))
    weights: Vector = number(NONNEGATIVE.each())

    def check(self) -> None:
        same_length(self.levels.shape[-1], "levels", weights=self.weights)
        if not is_traced(self.weights) and not np.all(self.consistent()):
            raise ValueError(f"weights sum to {np.sum(self.weights, axis=-1)}, but must sum to 1")

    def consistent(self) -> Flags:
        return abs(self.weights.sum(axis=-1) - 1) < 1e-6

    def weight(self, u: Scalar) -> Scalar:
        return jnp.sum(jnp.minimum(jnp.expand_dims(u, -1) / (1 - self.levels), 1.0) * self.weights, axis=-1)

    def kinks(self) -> Vector:
        return 1 - self.levels

    def tail(self, law: Law) -> Tail:
        whole = self.levels == 0
        weights = jnp.where(whole, 0.0, self.weights)
        mean_weight = jnp.sum(jnp.where(whole, self.weights, 0.0))
        parts = ES(jnp.where(whole, 0.5, self.levels)).tail(law)
        return Tail(
            floor=parts.floor @ weights + mean_weight * law.mean(),
            gain=lambda strike: (
                parts.gain(jnp.expand_dims(strike, -1)) @ weights + mean_weight * law.put(strike)
            ),
            weight=lambda strike: self.weight(law.cdf(strike)),
            noise=None if parts.noise is None else weights @ parts.noise,
        )


def is_coherent(measure: Measure) -> bool:
    """Whether a measure is concave whatever its numbers are, so that risk is convex in a hedge."""
    return isinstance(measure, ES | Wang | ProportionalHazard | WeightedVaR) and not isinstance(measure, CTE)
