"""What has been released, as {subject: {key: value}} in `tests/pinned`.

JAXRISK_REPIN=1 records new subjects and keys. It never removes or changes one. A wrong value stays in its
file, and `corrections.toml` overrides it, with the reason.
"""

import json
import os
import tomllib

import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests/pinned"


def read(name, folder=FOLDER):
    return json.loads((folder / f"{name}.json").read_text())


def corrections(folder=FOLDER):
    return tomllib.loads((folder / "corrections.toml").read_text()).get("correction", [])


def same(old, new):
    """To seven digits, which compilers and their releases agree on. Rounding in a sum of money is zero."""
    if isinstance(old, float) and isinstance(new, int | float):
        return new == pytest.approx(old, rel=1e-7, abs=1e-10 if old else 1e-8)
    return old == new


def assert_pinned(name, found, folder=FOLDER):
    pinned = read(name, folder)
    if os.environ.get("JAXRISK_REPIN"):
        pinned |= {subject: keys | pinned.get(subject, {}) for subject, keys in found.items()}
        lines = (f"{json.dumps(subject)}: {json.dumps(keys)}" for subject, keys in pinned.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for correction in corrections(folder):
        if correction["file"] == name:
            pinned[correction["subject"]] |= correction["values"]
    broken = [
        f"{subject}: {key} was {old!r}, and is {keys.get(key, 'gone')!r}"
        for subject, keys in found.items()
        for key, old in pinned.get(subject, {}).items()
        if key not in keys or not same(old, keys[key])
    ]
    assert not broken, "\n".join(broken)
    new = [
        (subject, key) for subject in found for key in found[subject] if key not in pinned.get(subject, {})
    ]
    assert not new, f"record these with JAXRISK_REPIN=1: {new}"
