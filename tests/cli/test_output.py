"""Output that cannot be written in full exits 2, with one line."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these failures are staged as Linux has them")
TABLE = f"inspect {ROOT}/examples/prices.csv --csv"


def shell(line, folder, unbuffered="1"):
    script = line.replace("jaxrisk ", f"{sys.executable} -m jaxrisk ")
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    ("line", "unbuffered", "cause"),
    [
        (f"ulimit -f 8; jaxrisk {TABLE} > out", "1", "File too large"),
        (f"ulimit -f 8; jaxrisk {TABLE} > out", "", "File too large"),
        ("ulimit -f 1; jaxrisk hedge --help > out", "1", "File too large"),
        ("jaxrisk --version > /dev/full", "", "No space left on device"),
        (f"jaxrisk {TABLE} | head -c 10", "1", "Broken pipe"),
        (f"jaxrisk {TABLE} >&-", "1", "it is closed"),
    ],
    ids=["cut short", "buffered", "help", "version", "pipe", "closed"],
)
def test_standard_output(line, unbuffered, cause, tmp_path):
    done = shell(line, tmp_path, unbuffered)
    lines = [line for line in done.stderr.splitlines() if line != "Working..."]
    assert (done.returncode, lines) == (2, [f"error: the output could not be written in full: {cause}"])


@pytest.mark.parametrize("target", ["--output t.csv", "--output t.parquet", "--plot t.png", "--store s"])
def test_files(cli, target, monkeypatch):
    import resource

    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would cut its own cached modules short
    cli("sweep examples/sweep.toml --plot first.png")
    before, limits = os.listdir(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (600, limits[1]))
    try:
        err = cli(f"sweep examples/sweep.toml {target}", code=2).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (
        err.splitlines()[-1].startswith("error: ") and "cannot be written" in err and "File too large" in err
    )
    assert set(os.listdir()) - {"s"} == set(before)
