"""The public surface, the direction of imports and the declared dependencies."""

import ast
import dataclasses
import inspect
import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pandas

import jaxrisk
from jaxrisk.cli.flags import COMMANDS
from tests.support import ROOT, approx

LAYERS = [
    "core",
    "numerics",
    "laws",
    "measures",
    "options",
    "markets",
    "hedging",
    "raroc",
    "fitting",
    "orders",
    "files",
    "studies",
    "report",
    "cli",
]
PURE = LAYERS[: LAYERS.index("fitting")]


def imports():
    for path in (ROOT / "jaxrisk").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [alias.name for alias in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            yield from (
                (path.relative_to(ROOT / "jaxrisk").parts[0].removesuffix(".py"), name.split("."))
                for name in names
            )


def test_imports_run_one_way():
    for layer, name in imports():
        if layer in LAYERS and name[0] == "jaxrisk" and name[1:]:
            assert LAYERS.index(name[1]) <= LAYERS.index(layer), (layer, name)
        assert layer not in PURE or name[0] not in (
            "pandas",
            "matplotlib",
            "highspy",
            "os",
            "pathlib",
            "xarray",
        ), (layer, name)


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = [
        *project["dependencies"],
        *project["optional-dependencies"]["cluster"],
        *project["optional-dependencies"]["parquet"],
    ]
    declared, owners = {re.match(r"[\w-]+", line)[0] for line in required}, packages_distributions()
    outside = {name[0] for _, name in imports()} - sys.stdlib_module_names - {"jaxrisk"}
    assert {
        name for name in outside if not declared & {owner.lower().replace("_", "-") for owner in owners[name]}
    } == set()


def test_importing_and_help_load_nothing_heavy_and_float32_warns_once():
    script = """
import contextlib, sys, jaxrisk
from jaxrisk.cli.main import main
with contextlib.suppress(SystemExit):
    main(["hedge", "--help"])
assert not {"jax", "numpy"} & set(sys.modules)
for kind in (jaxrisk.Call, jaxrisk.Put):
    assert jaxrisk.black_scholes(jaxrisk.Stock(1, 0, 0.2, 0), kind(1, 1)).dtype == "float32"
assert not {"pandas", "matplotlib", "xarray"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "--budget" in done.stdout, done.stderr
    assert done.stderr.count("running in float32") == 1


def assert_pinned(name, found):
    """Set JAXRISK_REPIN=1 to record additions. Nothing that is released may go or move."""
    path = ROOT / f"tests/pinned/{name}.json"
    if os.environ.get("JAXRISK_REPIN"):
        path.write_text(
            "{\n"
            + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
            + "\n}\n"
        )
    assert found == json.loads(path.read_text())


def test_names_signatures_fields_and_flags_are_pinned():
    def signature(thing):
        parameters = inspect.signature(
            thing.__init__ if inspect.isclass(thing) else thing
        ).parameters.values()
        return " ".join(
            "*" * (one.kind == one.KEYWORD_ONLY)
            + one.name
            + ("" if one.default is one.empty else f"={one.default!r}")
            for one in parameters
            if one.name != "self"
        )

    found = {"Status": " ".join(f"{status.name}={status.value}" for status in jaxrisk.Status)}
    for name in sorted(set(jaxrisk.__all__) - {"Status", "DataWarning"}):
        found[name] = signature(thing := getattr(jaxrisk, name))
        returned = getattr(thing, "__annotations__", {}).get("return")
        if dataclasses.is_dataclass(returned) and not inspect.isclass(thing):
            found[name] += " -> " + " ".join(field.name for field in dataclasses.fields(returned))
    assert_pinned(
        "api",
        found
        | {
            f"jaxrisk {name}": " ".join(sorted(field.name for field in dataclasses.fields(kind)))
            for name, kind in COMMANDS.items()
        },
    )


def test_json_keys_are_pinned(cli):
    def keys(data, prefix=""):
        data = data[0] if isinstance(data, list) and data else data
        nested = (
            data.items()
            if isinstance(data, dict)
            and prefix.split(".")[-2:-1] not in (["inputs"], ["contributions"], ["skipped"])
            else ()
        )
        return [found for key, value in nested for found in keys(value, f"{prefix}{key}.") or [prefix + key]]

    chain, rates = (
        "--history examples/prices.csv --chain examples/acme_options.csv",
        "--curve examples/curve.csv --vols examples/swaption_normal_vols.csv",
    )
    lines = [
        "hedge",
        f"hedge {chain} --shares 5000 --compare",
        f"hedge {chain} --holdings examples/holdings.csv",
        "hedge --basket examples/basket.toml",
        f"hedge --coupon 4% --maturity 2035-05-15 {rates}",
        f"fit {rates}",
        "raroc --price 10 --capital 5",
        f"raroc {chain}",
        "good-deal",
        "sweep examples/sweep.toml",
        "backtest --history INDX=examples/prices.csv",
        *(
            f"inspect examples/{name}.csv"
            for name in ("prices", "acme_options", "curve", "swaption_normal_vols", "holdings")
        ),
    ]
    assert_pinned("json_keys", {line: " ".join(sorted(keys(cli(f"{line} --json").data))) for line in lines})


def test_files_of_format_version_1_open():
    folder = ROOT / "tests/pinned"
    assert jaxrisk.load_model(folder / "model-1.json").discount(1.0) == approx(0.97)
    assert jaxrisk.read_holdings(folder / "holdings-1.csv").quantity.tolist() == [300, 40]
    found = jaxrisk.open_sweep(folder / "sweep-1.zarr")
    pandas.testing.assert_series_equal(
        found.value.sel(name="abc").to_series(),
        pandas.Series([3.0, 6], pandas.Index([1, 2], name="x"), name="value"),
    )
