import errno
import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
import xarray
import zarr

from jaxrisk import (
    ES,
    BernoulliLattice,
    Call,
    Status,
    Stock,
    VaR,
    export_sweep,
    good_deal,
    open_sweep,
    optimal_put,
    sweep,
)
from jaxrisk.sweeps.store import Store
from tests.support import approx

AXES = {"vol": np.linspace(0.1, 0.4, 23), "drift": np.linspace(0, 0.3, 11)}
SMALL = 10_000  # bytes, for many chunks


def hedge(vol, drift, measure=ES):
    return optimal_put(Stock(100, drift, vol, 0.03), measure(0.95), horizon=2)


def test_a_sweep_equals_the_broadcast_call_and_traces_once_a_static_value():
    calls = []
    found = sweep(
        lambda **point: calls.append(1) or hedge(**point),
        {"vol": AXES["vol"], "measure": [VaR, ES], "drift": AXES["drift"]},
        memory=SMALL,
    )
    direct = hedge(AXES["vol"][:, None], AXES["drift"])
    np.testing.assert_allclose(found.strike.sel(measure="ES"), direct.strike, rtol=1e-12)
    np.testing.assert_array_equal(found.status.sel(measure="ES"), direct.status)
    assert (found.status == Status.NO_ROOT).any() and len(calls) == 2


def test_derivatives_vectors_and_clashing_names():
    found = sweep(
        lambda x, y: {"x": x * y**2, "pair": jnp.stack([x, y])},
        {"x": [1, 2, 3], "y": [0.5, 4]},
        derivatives=["y"],
    )
    np.testing.assert_allclose(found.d_result_x_d_y, [[1, 8], [2, 16], [3, 24]])
    assert found.pair.sel(x=3, y=4).values.tolist() == [3, 4]


def test_a_count_becomes_static_by_itself():
    def bounds(steps, spot):
        return good_deal(
            BernoulliLattice(spot, 0.1, (0.3, 0.2), 0.05, (0.1, 0.3), 0, steps),
            Call(1, 1),
            ES(0.9),
            target=0.5,
        )

    assert sweep(bounds, {"steps": [1, 2], "spot": [1, 2]}).ask.sel(steps=2, spot=1) == approx(
        bounds(2, 1).ask
    )


def test_a_store_resumes_after_a_full_disk(tmp_path, monkeypatch):
    store, write, count = tmp_path / "s", zarr.Array.__setitem__, []

    def filling(array, where, values):
        count.append(1)
        if len(count) == 45:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(array, where, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", filling)
    with pytest.raises(ValueError, match="No space left.*resume"):
        sweep(hedge, AXES, store=store, memory=SMALL)
    with pytest.raises(ValueError, match="only 3 of its"):
        open_sweep(store)
    xarray.testing.assert_equal(sweep(hedge, AXES, store=store), sweep(hedge, AXES, memory=SMALL))
    written = len(count)
    sweep(hedge, AXES, store=store)
    assert len(count) == written


@pytest.mark.slow
def test_a_store_resumes_after_a_kill_on_other_devices(tmp_path):
    script = f"""
import os, jax, numpy as np
jax.config.update("jax_enable_x64", True)
from jaxrisk.sweeps.store import Store
from tests.sweeps.test_sweep import AXES, SMALL, hedge, sweep
assert jax.local_device_count() == 3
write = Store.write
Store.write = lambda self, at, *rest: os.kill(os.getpid(), 9) if at == 7 else write(self, at, *rest)
sweep(hedge, AXES, store={str(tmp_path / "s")!r}, memory=3 * SMALL)
"""
    stopped = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"},
        capture_output=True,
        text=True,
    )
    assert stopped.returncode == -9, stopped.stderr
    xarray.testing.assert_allclose(sweep(hedge, AXES, store=tmp_path / "s"), sweep(hedge, AXES), rtol=1e-12)


def test_a_store_never_mixes_or_overwrites_unasked(tmp_path):
    def scaled(factors):
        return lambda x: x * jnp.sum(jnp.asarray(factors))

    store = tmp_path / "s"
    sweep(scaled([1.0, 2]), {"x": [1, 2]}, store=store)
    for function, axes in ((scaled([1.0, 3]), {"x": [1, 2]}), (scaled([1.0, 2]), {"x": [1, 3]})):
        with pytest.raises(ValueError, match="holds a different sweep"):
            sweep(function, axes, store=store)
    assert open_sweep(store).value.values.tolist() == [3, 6]
    assert sweep(scaled([1.0, 3]), {"x": [1, 2]}, store=store, overwrite=True).value.values.tolist() == [4, 8]
    with pytest.raises(ValueError, match="not a stored sweep"):
        sweep(scaled([1.0]), {"x": [1]}, store=tmp_path, overwrite=True)
    assert os.listdir(tmp_path) == ["s"]


def test_exports(tmp_path):
    found = sweep(hedge, AXES | {"measure": [ES]}, store=tmp_path / "s")
    for name, read in (("t.csv", pandas.read_csv), ("t.parquet", pandas.read_parquet)):
        export_sweep(found, tmp_path / name)
        table = read(tmp_path / name)
        np.testing.assert_allclose(table.strike, found.strike.values.ravel())
        assert (table.vol[11], table.measure[0], set(table.status)) == (
            approx(AXES["vol"][1]),
            "ES",
            {"OK", "NO_ROOT"},
        )


def test_a_change_deep_in_a_large_constant_is_noticed(tmp_path):
    sample = np.ones(100_000)

    def total(x):
        return jnp.sum(x * jnp.array(sample))

    assert sweep(total, {"x": [1.0]}, store=tmp_path / "s").value.item() == 100_000
    sample = np.where(np.arange(100_000) == 54_321, 2.0, 1.0)
    assert sweep(total, {"x": [1.0]}).value.item() == 100_001
    with pytest.raises(ValueError, match="different sweep"):
        sweep(total, {"x": [1.0]}, store=tmp_path / "s")


def test_a_grid_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="give a store"):
        sweep(hedge, {"vol": np.linspace(0.1, 1, 10**5), "drift": np.zeros(10**5)})


@pytest.mark.slow
def test_a_cluster_survives_losing_a_worker(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    def precise(x, y, scale=jnp.asarray(1 + 1e-12)):  # noqa: B008
        return jnp.exp(x) * y * scale

    axes, write, killed = (
        {"x": np.linspace(0, 1, 40), "y": np.linspace(1, 2, 50)},
        Store.write,
        threading.Event(),
    )
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def killing(self, index, *rest):
            if index > 5 and not killed.is_set():
                os.kill(victim, 9)
                killed.set()
            write(self, index, *rest)

        monkeypatch.setattr(Store, "write", killing)
        found = sweep(precise, axes, client=client, store=tmp_path / "s", memory=10_000)
    assert killed.is_set() and jax.config.jax_enable_x64
    np.testing.assert_allclose(found.value, np.outer(np.exp(axes["x"]), axes["y"]) * (1 + 1e-12), rtol=1e-14)
