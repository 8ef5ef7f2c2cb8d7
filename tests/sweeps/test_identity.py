"""A sweep is known by its data too, wherever they hide."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk import Empirical, open_sweep, sweep
from jaxrisk.sweeps import chunks
from tests.support import approx

AXES = {"u": [0.25, 0.75]}


def law(data):
    return lambda u: Empirical(data).quantile(u)


def nested(data):
    return lambda u: jax.lax.cond(u > 0, jax.jit(lambda: jnp.quantile(data, u)), lambda: u)


def on_device(data):
    data = jnp.asarray(data)
    return lambda u: jnp.quantile(data, u)


def callback(data):
    def quantile(u):
        return np.quantile(data, np.asarray(u))

    return lambda u: jax.pure_callback(quantile, jax.ShapeDtypeStruct((), float), u, vmap_method="sequential")


def mutable(data):
    data = jax.new_ref(jnp.asarray(data))
    return lambda u: jnp.quantile(data[...], u)


@pytest.mark.parametrize("hide", [law, nested, on_device, callback, mutable])
def test_other_data_give_other_numbers_and_another_store(hide, tmp_path):
    first, second = np.random.default_rng(0).normal([[0], [5]], 1, (2, 2001))
    for data in (first, second):
        assert sweep(hide(data), AXES).value.values == approx(np.quantile(data, AXES["u"]))
    for _ in range(2):
        sweep(hide(first.copy()), AXES, store=tmp_path)
    with pytest.raises(ValueError, match="holds a different sweep"):
        sweep(hide(second), AXES, store=tmp_path)
    assert open_sweep(tmp_path).value.values == approx(np.quantile(first, AXES["u"]))


def test_data_changed_in_place_are_noticed():
    def total(data):
        return sweep(lambda u: jnp.sum(u * data), {"u": [1.0]}).value.item()

    spare = np.ones(5008)
    data = spare[-spare.ctypes.data % 64 // 8 :][:5000]  # aligned, so that XLA need not copy it
    assert total(data) == 5000
    data[77] = 2
    assert (total(np.ones(5000)), total(data)) == (5000, 5001)


def test_random_keys_are_data():
    def draw(seed):
        keys = jax.random.split(jax.random.key(seed), 1000)
        return sweep(lambda u: u * jax.vmap(jax.random.normal)(keys).sum(), {"u": [1.0]}).value.item()

    assert draw(0) != draw(1)


def test_code_is_reused_only_where_the_data_are_known():
    chunks._recent.clear()
    sweep(callback(np.arange(9.0)), AXES)
    assert not chunks._recent
    for _ in range(2):
        sweep(on_device(np.arange(3000.0)), AXES)
    assert len(chunks._recent) == 1


def test_a_worker_with_other_global_data_is_refused(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    (tmp_path / "swept.py").write_text("SCALE = 2.0\ndef scaled(u):\n    return SCALE * u\n")
    monkeypatch.syspath_prepend(tmp_path)
    import swept

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert sweep(swept.scaled, AXES, client=client).value.values.tolist() == [0.5, 1.5]
        swept.SCALE = 3.0
        with pytest.raises(ValueError, match="a worker's copy of the function differs"):
            sweep(swept.scaled, AXES, client=client)
    del sys.modules["swept"]
