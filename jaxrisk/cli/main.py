"""The `jaxrisk` command."""

import atexit
import contextlib
import dataclasses
import functools
import gc
import importlib
import inspect
import io
import sys
from collections.abc import Sequence
from typing import Any

import click

from jaxrisk import __version__
from jaxrisk.cli.flags import COMMANDS, HEDGE_GROUPS, Texts
from jaxrisk.cli.streams import show
from jaxrisk.messages import as_flag

_MANY = {"--history", "--chain", "--fx"}
_LAST = {"column", "decimal", "date_order", "sheet", "rates", "vol_kind", "json", "device"}


class _GroupedHelp(click.Command):
    """`hedge`, whose flags are listed by the kind of holding."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records: Any = {flag.name: flag.get_help_record(ctx) for flag in self.params}
        records["help"] = "-h, --help", "Show this message and exit."
        for title, names in HEDGE_GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([records[name] for name in names.split()])


def _parameter(field: dataclasses.Field[Any]) -> click.Parameter:
    if field.default is dataclasses.MISSING:
        return click.Argument([field.name], **field.metadata)
    return click.Option([as_flag(field.name), field.name], multiple=field.type == Texts, **field.metadata)


def _command(name: str, kind: Any) -> click.Command:
    @click.pass_context
    def callback(context: click.Context, **given: Any) -> None:
        from jaxrisk.cli.runtime import answer

        def run(flags: Any) -> Any:
            return importlib.import_module(f"jaxrisk.cli.{name.replace('-', '_')}").run(flags)

        given = {flag: list(x) if isinstance(x, tuple) else x for flag, x in given.items() if x != ()}
        try:
            context.exit(answer(run, kind(**given), context.obj))
        except KeyboardInterrupt:  # Click would exit with 1, which here means that there is no answer
            context.exit(130)

    # Each command's own flags come first in its help.
    own = inspect.get_annotations(kind)
    fields = sorted(dataclasses.fields(kind), key=lambda field: (field.name not in own, field.name in _LAST))
    command = _GroupedHelp if name == "hedge" else click.Command
    return command(name, callback=callback, params=list(map(_parameter, fields)), help=inspect.getdoc(kind))


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[_command(name, kind) for name, kind in COMMANDS.items()],
    context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="%(version)s", help="Show the version.")
def _jaxrisk() -> None:
    """Optimal put hedges, RAROC quotes and good-deal bounds."""


def _repeated(arguments: Sequence[str]) -> list[str]:
    """Turn `--chain a b`, which a shell's wildcard makes, into `--chain a --chain b`."""
    spelt, flag, many = [], None, _MANY | ({"--implied"} if "strategy" in arguments[:1] else set())
    for argument in arguments:
        if argument.startswith("-"):
            flag = argument if argument in many else None
        elif flag and spelt[-1] != flag:
            spelt.append(flag)
        spelt.append(argument)
    return spelt


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 for an answer, 1 for a question that has none, and 2 for bad input or output."""
    if arguments is None:
        # Importing and tracing make many objects that live on, which the collector need not keep visiting.
        gc.set_threshold(2_000_000)
        atexit.register(gc.freeze)
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    run = functools.partial(_jaxrisk, _repeated(arguments), prog_name="jaxrisk", obj=["jaxrisk", *arguments])
    if not {"-h", "--help", "--version"} & set(arguments):
        return run()
    # Click prints the help itself, and would not notice if it were cut short.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            run()
    except SystemExit as stopped:
        raise SystemExit(show(printed.getvalue()) or stopped.code) from None
