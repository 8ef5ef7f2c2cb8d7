"""What surrounds every command: precision, the compilation cache, notes, errors and output."""

import contextlib
import json
import math
import os
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxrisk.cli.streams import complain, show
from jaxrisk.files.errors import DataWarning, Dropped
from jaxrisk.files.output import check_target, printable, write_text
from jaxrisk.report.page import Page, as_text
from jaxrisk.studies.progress import progress

_notes: list[str] = []
_INPUTS = ("history", "chain", "holdings", "curve", "vols", "basket", "weights", "implied", "file", "model")


def note(message: str, kind: str = "note") -> None:
    """Keep a line for standard error and any report. An error is shown alone, without these."""
    if (line := f"{kind}: {message}") not in _notes:
        _notes.append(line)


def note_reading(source: str, dropped: Dropped, *messages: str) -> None:
    """Note what a reader had to say of a file, and what it left out."""
    for message in messages:
        note(f"{source}: {message}")
    if dropped.reasons:
        note(f"{source}: left out {dropped}")


def start_jax() -> None:
    """Turn on float64 and the persistent cache. A cache that cannot be used only costs time."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    with contextlib.suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or Path(home) / "jaxrisk")
        jax.config.update("jax_compilation_cache_dir", None)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def plain(value: Any) -> Any:
    """For strict JSON: NaN is null, and the infinities are "inf" and "-inf"."""
    if isinstance(value, dict):
        return {str(name): plain(part) for name, part in value.items()}
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if hasattr(value, "dtype"):
        value = np.asarray(value)
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def fields(result: Any) -> dict[str, Any]:
    """A result's fields, with the status by name and its sentence."""
    from jaxrisk.core.results import status_names

    return result.as_dict() | {"status": status_names(result.status), "message": result.message}


def _check_targets(flags: Any) -> None:
    """Refuse before the work, not after it."""
    given = [getattr(flags, name, None) for name in _INPUTS]
    inputs = [
        part
        for value in given
        for text in ([value] if isinstance(value, str) else value or [])
        for part in (text, text.partition("=")[2])
    ]
    for target in filter(None, (getattr(flags, name, None) for name in ("report", "output", "plot"))):
        if check_target(target) in {Path(text).expanduser().resolve() for text in inputs if text}:
            raise ValueError(f"{target} is also an input, and would be overwritten; choose another name")


def answer(run: Callable[[], Page | str], flags: Any, command: list[str], *, compiles: bool = True) -> int:
    """Run a command, show its page, and return the exit code."""
    _notes.clear()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *_, **__: note(str(message), "warning")
            _check_targets(flags)
            if compiles:
                start_jax()
            with progress("Working", shown=not hasattr(flags, "store")):
                page = run()
                if isinstance(page, Page) and getattr(flags, "report", None):
                    from jaxrisk.report.html import as_html

                    write_text(flags.report, as_html(page, shlex.join(command), _notes))
                    note(f"the report is in {flags.report}")
    except (ValueError, MemoryError) as error:
        return complain(printable(str(error)) or "there is not enough memory")
    text = (
        page
        if isinstance(page, str)
        else (json.dumps(plain(page.data), allow_nan=False) if flags.json else as_text(page)) + "\n"
    )
    return show(text, [*map(printable, _notes)]) or int(isinstance(page, Page) and page.failed)
