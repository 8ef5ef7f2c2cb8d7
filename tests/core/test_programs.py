"""Programs are kept where only their user can write, and none is ever taken for another."""

import os
import stat
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk import cache
from jaxrisk.cli.code_cache import _private_folder
from jaxrisk.core import programs
from tests.support import ROOT, approx, black_put

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it reads POSIX modes")
STOCK = jr.Stock(100, 0.08, 0.2, 0.03)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    programs._slot.cache_clear()
    return tmp_path


def stored(folder):
    return {entry.name: entry.read_bytes() for entry in folder.glob("*.program")}


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder), "JAX_LOG_COMPILES": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "warning:" not in done.stderr, done.stderr
    return done


def test_each_shape_kind_and_precision_has_its_own_program(folder):
    put = black_put(100 * np.exp(0.03), 90, 0.2) * np.exp(-0.03)
    cases = [
        (STOCK, jr.Put(90, 1), put),
        (STOCK, jr.Call(90, 1), put + 100 - 90 * np.exp(-0.03)),
        (STOCK, jr.Put([90, 90], 1), np.array([put, put])),
        (jr.Stock(np.float32(100), 0.08, 0.2, 0.03), jr.Put(90, 1), np.float32(put)),
    ]
    for _ in ("compiled", "loaded"):
        programs._slot.cache_clear()
        for market, option, expected in cases:
            found = jr.black_scholes(market, option)
            assert found == approx(expected, rel=1e-6) and found.dtype == expected.dtype
        assert len(stored(folder)) == len(cases)
    jr.black_scholes(STOCK, jr.Put(80, 2))
    assert len(stored(folder)) == len(cases)


@pytest.mark.parametrize("change", ["source", "processor", "flags", "setting"])
def test_a_change_in_the_surroundings_finds_no_old_program(folder, monkeypatch, change):
    jr.black_scholes(STOCK, jr.Put(90, 1))
    programs._slot.cache_clear()
    other = {
        "source": (cache, "software"),
        "processor": (programs, "processor"),
        "flags": (cache, "compiler_flags"),
    }
    if change in other:
        monkeypatch.setattr(*other[change], lambda: "another")
    with jax.threefry_partitionable(change != "setting"):
        jr.black_scholes(STOCK, jr.Put(90, 1))
    assert len(stored(folder)) == 2


def test_a_users_own_code_is_never_stored(folder):
    class Doubled(jr.Stock):
        pass

    jr.black_scholes(Doubled(100, 0.08, 0.2, 0.03), jr.Put(90, 1))
    assert jr.price(STOCK, jr.Claim(lambda price: price, 1)).price == approx(100, rel=1e-6)
    assert not stored(folder)


def test_the_entries_used_longest_ago_are_dropped(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(folder / f"{key}.program", (age, age))
    assert cache.read("a") == bytes(1000)
    cache.write("d", bytes(1000))
    assert sorted(stored(folder)) == ["a.program", "c.program", "d.program"]


@pytest.mark.parametrize("is_named", [False, True])
def test_the_command_bounds_jaxs_cache_only_in_its_own_folder(tmp_path, monkeypatch, is_named):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    if not is_named:
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    for age, name in enumerate(["notes.txt", "a-cache", "b-cache", "c-cache"]):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (age, age))
    assert _private_folder() == tmp_path
    assert {entry.name for entry in tmp_path.iterdir()} - {"a-cache"} == {"notes.txt", "b-cache", "c-cache"}
    assert (tmp_path / "a-cache").exists() == is_named


def test_an_entry_is_read_only_whole_private_and_under_its_own_key(folder):
    cache.write("a", b"code")
    (folder / "b.program").write_bytes((entry := folder / "a.program").read_bytes())
    assert (cache.read("a"), cache.read("b")) == (b"code", None)
    for path, mode in ((entry, 0o600), (folder, 0o700)):
        path.chmod(0o777)
        assert cache.read("a") is None
        path.chmod(mode)
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.read("a") is None


@pytest.mark.slow
def test_a_later_process_traces_nothing_even_from_python_and_on_other_files(tmp_path):
    files = {"chain": str(ROOT / "examples/acme_options.csv"), "shares": 1000}
    flags = "--chain", files["chain"], "--shares", "1000", "--device", jax.default_backend()
    first = run(tmp_path, "-m", "jaxrisk", "hedge", *flags)
    again = run(tmp_path, "-c", f"import jaxrisk; print(jaxrisk.hedge(**{files}))")
    assert again.stdout.splitlines()[:12] == first.stdout.splitlines()[:12] and "Compiling" in first.stderr
    files |= {"chain": str(ROOT / "examples/indx_options.csv"), "horizon": "6m"}
    for later in (again, run(tmp_path, "-c", f"import jaxrisk; jaxrisk.hedge(**{files})")):
        assert [line for line in later.stderr.splitlines() if "jit" in line and "cholesky" not in line] == []


@pytest.mark.slow
def test_a_later_process_trains_a_hedge_with_the_stored_programs(tmp_path):
    line = (
        "import jax, jaxrisk as jr; deal = jr.Stock(100, 0.03, {}, 0.03), jr.Call(100, 0.1), jr.ES(0.95); "
        "print(jr.dynamic_hedge(*deal, steps=4, rounds=3, paths=5000, key=jax.random.key(0)).price)"
    )
    first, again, wilder = (run(tmp_path, "-c", line.format(vol)) for vol in (0.2, 0.2, 0.4))
    assert "stored__learn" in first.stderr and "stored_" not in again.stderr + wilder.stderr
    assert first.stdout == again.stdout and float(wilder.stdout) == approx(2 * float(first.stdout), rel=0.1)


@pytest.mark.slow
def test_damaged_entries_are_replaced_and_a_shared_folder_is_not_used(tmp_path):
    def hedge():
        done = run(tmp_path, "-m", "jaxrisk", "hedge")
        assert "77.05" in done.stdout
        return done.stderr

    tmp_path.chmod(0o755)
    hedge()
    entries = set(tmp_path.iterdir())
    assert stored(tmp_path) and stat.S_IMODE(tmp_path.stat().st_mode) == 0o700
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-9])
    assert "stored_optimal_put" in (told := hedge()) and "cache hit" not in told
    assert "stored_" not in (told := hedge()) and set(tmp_path.iterdir()) == entries
    assert told.count("cache hit") == len(entries) - len(stored(tmp_path))

    tmp_path.chmod(0o777)
    entries.pop().unlink()
    assert "stored_optimal_put" in (told := hedge()) and "cache hit" not in told
    assert "other users can write" in told and set(tmp_path.iterdir()) == entries


@pytest.mark.slow
def test_a_cache_that_cannot_be_made_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    done = run(tmp_path / "file/folder", "-m", "jaxrisk", "hedge")
    assert "77.05" in done.stdout and "cache hit" not in done.stderr
