import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from jaxrisk import (
    CLTE,
    CTE,
    ES,
    Distortion,
    Empirical,
    Lognormal,
    ProportionalHazard,
    VaR,
    Wang,
    WeightedVaR,
)
from tests.support import approx

ATOMS = Empirical([1, 2, 2, 5, 9], [0.1, 0.1, 0.1, 0.2, 0.5])
DUAL_POWER = Distortion(lambda u: 1 - (1 - u) ** 3)
COHERENT = [
    ES(0.8),
    Wang(0.5),
    ProportionalHazard(0.5),
    WeightedVaR([0, 0.5, 0.9], [0.2, 0.3, 0.5]),
    DUAL_POWER,
]
samples = st.lists(st.integers(-20, 20).map(float), min_size=10, max_size=10).map(np.array)


@pytest.mark.parametrize(
    ("measure", "floor"),
    [
        (VaR(0.7, "lower"), 2),
        (VaR(0.7), 5),
        (VaR(0.8), 2),
        (ES(0.7), 5 / 3),
        (ES(0.8), 1.5),
        (ES(0.6), 2.5),
        (CTE(0.7), 5 / 3),
        (CLTE(0.7), 1),
        (CTE(0.8), 1),
        (CTE(0.6), 5 / 3),
        (WeightedVaR([0, 0.8], [0.5, 0.5]), (6 + 1.5) / 2),
        (ProportionalHazard(0.5), np.diff(np.sqrt([0, 0.1, 0.3, 0.5, 1])) @ [1, 2, 5, 9]),
    ],
)
def test_measures_differ_at_atoms_as_worked_by_hand(measure, floor):
    assert measure.floor(ATOMS) == approx(floor, rel=1e-12)


@pytest.mark.parametrize("std", [0.001, 0.2, 3.0])
def test_floors_of_a_lognormal(std):
    law, peer = Lognormal(1.0, std), stats.lognorm(std, scale=np.e)
    assert VaR(0.9999).floor(law) == approx(peer.ppf(1e-4), rel=1e-11)
    for kind in (ES, CTE, CLTE):
        assert kind(0.95).floor(law) == approx(
            integrate.quad(peer.ppf, 0, 0.05, epsabs=0)[0] / 0.05, rel=1e-8
        )
    assert Wang(0.7).floor(law) == approx(peer.mean() * np.exp(-0.7 * std), rel=1e-9)
    worst_of_three = integrate.quad(
        lambda z: np.exp(1 + std * z) * 3 * stats.norm.sf(z) ** 2 * stats.norm.pdf(z), -12, 12
    )[0]
    assert DUAL_POWER.floor(law) == approx(worst_of_three, rel=1e-7)


def test_a_kinked_distortion_reproduces_shortfall():
    own = Distortion(lambda u: jnp.minimum(u / 0.05, 1), kinks=[0.05])
    assert own.floor(Lognormal(0, 0.3)) == approx(ES(0.95).floor(Lognormal(0, 0.3)), rel=1e-10)


@pytest.mark.parametrize("measure", [*COHERENT, VaR(0.8)], ids=lambda measure: type(measure).__name__)
@given(x=samples, y=samples)
def test_axioms(measure, x, y):
    def floor(values):
        return float(measure.floor(Empirical(values)))

    assert floor(3 * x + 2) == approx(3 * floor(x) + 2, abs=1e-10)
    assert floor(np.maximum(x, y)) >= floor(x) - 1e-10
    assert floor(np.sort(x) + np.sort(y)) == approx(floor(x) + floor(y), abs=1e-10)
    if not isinstance(measure, VaR):
        assert floor(x + y) >= floor(x) + floor(y) - 1e-10
        assert floor(x) <= x.mean() + 1e-10


def test_var_is_not_subadditive():
    x = np.append(-10.0, np.zeros(9))
    assert VaR(0.85).floor(Empirical(x + x[::-1])) < 2 * VaR(0.85).floor(Empirical(x))


@given(st.lists(st.integers(0, 3), min_size=5, max_size=5).filter(any))
def test_weights_equal_repeats(counts):
    values = np.array([3.0, 1, 4, 1, 5])
    ordered = np.sort(np.repeat(values, 10 * np.array(counts)))
    assert ES(0.7).floor(Empirical(values, counts)) == approx(ordered[: 3 * sum(counts)].mean())


def test_what_is_no_distortion_is_refused():
    with pytest.raises(ValueError, match="must run from 0 to 1"):
        Distortion(lambda u: u / 2)
    with pytest.raises(ValueError, match="falls near"):
        Distortion(lambda u: u + jnp.sin(2 * jnp.pi * u))
    with pytest.raises(ValueError, match=r"values\[1\] is nan"):
        Empirical([1, np.nan])


def test_a_models_method_is_an_ordinary_function():
    def floor(shift):
        return Distortion(Wang(shift).weight).floor(Lognormal(0.0, 0.2))

    shifts = np.array([0.5, 0.9])
    assert jax.jit(jax.vmap(floor))(shifts) == approx(np.exp(0.02 - 0.2 * shifts), rel=1e-6)
    assert jax.jit(Lognormal(0.0, 0.2).cdf)(1.0) == approx(0.5)
