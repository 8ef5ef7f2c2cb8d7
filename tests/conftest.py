import gc
import json
import os
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import jax
import pytest

from tests.support import ROOT

# Most of the suite's time is compilation, so workers and subprocesses share one cache for the run.
_OWN_CACHE = "JAX_COMPILATION_CACHE_DIR" not in os.environ
if _OWN_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxrisk-tests-")
# A quicker, less thorough compiler; XLA_FLAGS="" gives the one that users have. XLA aborts on a flag that
# it does not know, and later releases gain nothing from those that they kept.
_QUICK = jax.__version_info__[:2] == (0, 10) and os.environ.get("XLA_FLAGS") != ""
if _QUICK:
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
        "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
    )
# The tests that spend longer running than compiling, and so keep the optimiser.
_RUN_LONG = re.compile(
    r"dynamic|search_quotes|notebook.*\[4-|on_real_files|pythons_values|real_accounts"
    r"|test_surface.*(simulate[,_]|Carlo|Equities|GaussianLattice|JointLattice|calibrate)"
)
os.environ.update(JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0", TF_CPP_MIN_LOG_LEVEL="3", MPLBACKEND="Agg")
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
# Workers and their subprocesses share a GPU, of which each would otherwise take most.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# Tracing is quicker with no record of where each operation was written, and with fewer collections.
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("seeded")


def pytest_unconfigure():
    if _OWN_CACHE:
        shutil.rmtree(os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


def pytest_collection_modifyitems(items):
    """The tests of jobs come first and together, so that one worker traces the solvers that they share."""
    items.sort(key=lambda item: not {"cli", "jobs", "release", "report"} & set(item.path.parts[-2:-1]))


@pytest.fixture(autouse=True, scope="session")
def _start_the_default_device():
    """A command that ran first in this process would keep every later test off a GPU."""
    jax.devices()


@pytest.fixture(autouse=True)
def _release_executables():
    """Each compiled kernel takes memory maps, of which a process may have only so many."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Only long runs are optimised. This comes before the fixtures, so that they round as their tests do."""
    skip = _QUICK and not (_RUN_LONG.search(item.nodeid) or "thorough" in item.keywords)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(skip)  # for subprocesses
    jax.config.update("jax_disable_most_optimizations", skip)


@pytest.fixture
def nothing_stored(monkeypatch):
    """For a test that patches code which is traced: no stored program stands in for it, or comes of it."""
    monkeypatch.setattr("jaxrisk.core.programs._surroundings", lambda: None)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in a folder that has a copy of the examples."""
    from jaxrisk.cli.main import main

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        return SimpleNamespace(
            out=out,
            err=err,
            data=json.loads(out, parse_constant=pytest.fail) if "--json" in line and out else None,
        )

    return run
