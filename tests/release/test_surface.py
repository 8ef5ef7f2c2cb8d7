"""The names, arguments and flags that were released keep working."""

import dataclasses
import inspect
import json
import re

import jaxrisk
from jaxrisk.cli.flags import COMMANDS
from tests.support import ROOT

RELEASED = json.loads((ROOT / "tests/pinned/released.json").read_text())
RENAMED = {"stock": "market", "curve": "market", "option": "claim", "puts": "quotes"}
(RENAMING,) = (line for line in (ROOT / "CHANGELOG.md").read_text().splitlines() if "`market=`" in line)


def flags_of(kind):
    return {field.name for field in dataclasses.fields(kind)}


def test_a_released_call_still_binds():
    """Each name lists its positional arguments, and after a star its keywords."""
    for name, text in RELEASED["calls"].items():
        thing, (positional, _, keywords) = getattr(jaxrisk, name), text.partition("*")
        signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
        names = [one for one in signature.parameters if one != "self"]
        old = positional.split()
        assert len(names) >= len(old) and {*keywords.split()} <= {*names}, name
        for was, now in zip(old, names):
            assert now == was or (now == RENAMED.get(was) and f"`{name}`" in RENAMING), name


def test_a_released_class_keeps_its_members():
    for name, members in RELEASED["members"].items():
        kind = getattr(jaxrisk, name)
        fields = flags_of(kind) if dataclasses.is_dataclass(kind) else set()
        assert set(members.split()) <= fields | set(dir(kind)), name
    assert RELEASED["statuses"].items() <= {one.name: one.value for one in jaxrisk.Status}.items()


def test_a_released_flag_remains():
    for command, flags in RELEASED["flags"].items():
        assert set(flags.split()) <= flags_of(COMMANDS[command]), command


def test_every_flag_is_used_by_some_test():
    tests = " ".join(path.read_text() for path in (ROOT / "tests/cli").glob("*.py"))
    flags = {name.rstrip("_").replace("_", "-") for kind in COMMANDS.values() for name in flags_of(kind)}
    assert {name for name in flags - {"file"} if not re.search(rf"--{name}(?![\w-])", tests)} == set()
