"""The `jaxrisk` command."""

import atexit
import contextlib
import copy
import functools
import gc
import importlib
import inspect
import io
import sys
import typing
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand
from typer.models import OptionInfo

from jaxrisk import __version__
from jaxrisk.cli.flags import COMMANDS, HEDGE_GROUPS
from jaxrisk.cli.streams import show
from jaxrisk.messages import as_flag

_MANY = {"--history", "--chain", "--fx"}
_LAST = {"column", "decimal", "date_order", "sheet", "rates", "vol_kind", "json", "device"}


class _GroupedHelp(TyperCommand):
    """`hedge`, whose flags are listed by the kind of holding."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records: Any = {flag.name: flag.get_help_record(ctx) for flag in self.params}
        records["help"] = "-h, --help", "Show this message and exit."
        for title, names in HEDGE_GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([records[name] for name in names.split()])


def _named(parameter: inspect.Parameter) -> inspect.Parameter:
    """A flag is spelt as its field is. Left to itself, Typer 0.27 spells `rate` as its metavar, --RATE."""
    if not isinstance(parameter.default, OptionInfo):
        return parameter
    option = copy.copy(parameter.default)
    option.param_decls = [as_flag(parameter.name)]
    return parameter.replace(default=option)


def _register(app: typer.Typer, name: str, kind: type) -> None:
    def command(context: typer.Context, **given: Any) -> None:
        from jaxrisk.cli.runtime import answer

        def run(flags: Any) -> Any:
            return importlib.import_module(f"jaxrisk.cli.{name.replace('-', '_')}").run(flags)

        raise typer.Exit(answer(run, kind(**given), context.obj))

    # Each command's own flags come first in its help.
    own = list(inspect.get_annotations(kind))
    parameters = sorted(
        inspect.signature(kind).parameters.values(), key=lambda p: (p.name not in own, p.name in _LAST)
    )
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    command.__signature__ = inspect.Signature([context, *map(_named, parameters)])  # pyright: ignore[reportFunctionMemberAccess]
    command.__annotations__ = {"context": typer.Context, **typing.get_type_hints(kind, include_extras=True)}
    app.command(name, help=inspect.getdoc(kind), cls=_GroupedHelp if name == "hedge" else None)(command)


def build() -> typer.Typer:
    """The application, with a command for each set of flags."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
    )

    @app.callback(invoke_without_command=True)
    def jaxrisk(
        version: typing.Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """Optimal put hedges, RAROC quotes and good-deal bounds."""
        if version:
            raise typer.Exit(show(f"{__version__}\n"))

    for name, kind in COMMANDS.items():
        _register(app, name, kind)
    return app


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
    run = functools.partial(build(), _repeated(arguments), prog_name="jaxrisk", obj=["jaxrisk", *arguments])
    if not {"-h", "--help"} & set(arguments):
        return run()
    # Typer prints the help itself, and would not notice if it were cut short.
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            run()
    except SystemExit as stopped:
        raise SystemExit(show(printed.getvalue()) or stopped.code) from None
