import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk import ES, Call, Claim, Puts, Status, Stock, VaR, optimal_put, price, raroc_quote, to_pandas
from tests.support import approx


def hedge(vol, drift=0.1, rate=0.03):
    return optimal_put(Stock(100, drift, vol, rate), VaR(0.95), horizon=10)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Stock(100, 0.1, -0.2, 0.03), "vol is -0.2, but must be positive"),
        (lambda: Stock([100, np.nan], 0.1, 0.2, 0.03), r"spot\[1\] is nan"),
        (lambda: ES(95), "level is 95"),
        (lambda: Puts([90, 100], [1.0]), "ask has 1 entries, but there are 2 strikes"),
        (lambda: optimal_put(Stock(100, 0.1, 0.2, 0), ES(0.9), horizon=1, budget=-1), "budget is -1"),
        (lambda: optimal_put(Stock(100, 0.1, 0.2, 0), ES(0.9), horizon="1y"), "horizon is '1y'"),
        (lambda: optimal_put(Stock(100, 0.1, 0.2, 0), ES(0.9), horizon=1, method="fast"), "method is 'fast'"),
        (lambda: optimal_put(Stock(100, 0.1, [0.2, 0.3], 0), ES(0.9), horizon=[1, 2, 3]), "do not broadcast"),
        (
            lambda: optimal_put(Stock(100, 0.1, 0.2, 0), 0.95, horizon=1),
            "measure is float, but must be a Measure",
        ),
        (lambda: raroc_quote(Stock(100, 0.1, 0.2, 0), Call(100, 1), ES(0.9), target=-1), "target is -1"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def test_a_failed_element_leaves_its_neighbours_and_their_gradients_alone():
    vols = jnp.array([0.3, -0.2, 0.1, 0.4])
    found = jax.vmap(hedge)(vols)
    assert found.status.tolist() == [Status.OK, Status.INVALID_INPUT, Status.NO_ROOT, Status.OK]
    assert np.isnan(found.strike).tolist() == [False, True, True, False]
    slope = jax.jit(jax.grad(lambda rate, vols: jnp.nansum(hedge(vols, rate=rate).strike)))
    np.testing.assert_allclose(slope(0.03, vols), slope(0.03, vols[np.array([0, 3, 0, 3])]) / 2)


def test_large_batches_equal_small_ones():
    vols = np.linspace(0.3, 0.5, 140_003)
    np.testing.assert_allclose(hedge(vols).strike[::10_000], hedge(vols[::10_000]).strike, rtol=1e-13)


def test_new_values_do_not_recompile(caplog):
    hedge(0.3)
    with jax.log_compiles():
        hedge(0.35, drift=0, rate=np.float64(0.01))
    assert not caplog.records


def test_results_become_tables():
    found = hedge(np.array([0.3, 0.1]))
    assert to_pandas(found).status.tolist() == ["OK", "NO_ROOT"]
    assert to_pandas(hedge(0.3)).strike[0] == approx(found.strike[0])
    assert "<th>strike</th>" in found._repr_html_()
    assert "floor is at or above the forward" in found.message


def test_a_long_vmap_gives_the_broadcast_answer_with_its_gradient_and_its_failures(monkeypatch):
    """On a CPU it runs in blocks, which are made short here."""
    monkeypatch.setattr("jaxrisk.core.tuning._CACHED_PROBLEMS", 4)
    vols = jnp.linspace(0.1, 0.3, 11)

    def premium(vol, rate):
        return price(Stock(100, 0, vol, rate), Claim(lambda spot: 10 * vol * spot, 1)).price

    mapped = jax.jit(jax.vmap(lambda vol: hedge(vol, rate=0.05)))
    assert ("scan" in str(jax.make_jaxpr(mapped)(vols))) == (jax.default_backend() == "cpu")
    found = mapped(vols.at[3].set(-1))
    assert np.flatnonzero(found.status == Status.INVALID_INPUT).tolist() == [3]
    assert np.delete(found.strike, 3) == approx(np.delete(hedge(vols, rate=0.05).strike, 3), nan_ok=True)
    slopes = jax.grad(lambda *both: jax.vmap(premium, (0, None))(*both).sum(), (0, 1))(vols, 0.03)
    assert np.hstack(slopes) == approx([*[1000] * 11, 0], abs=1e-4)
