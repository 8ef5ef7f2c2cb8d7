"""What surrounds every command: precision, the compilation cache, errors and output."""

import contextlib
import json
import os
import shlex
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxrisk.cli.streams import complain, show
from jaxrisk.files.output import printable, write_text
from jaxrisk.report.page import Page, as_text, plain
from jaxrisk.sweeps.progress import progress
from jaxrisk.workflow.request import Request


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


def choose_device(request: Request, batched: bool) -> None:
    """Starting CUDA takes longer than one small problem does, so only a batch gets JAX's default device."""
    import jax

    device = request.choice("device", "cpu", "gpu") if request.has("device") else None
    if device == "cpu" or not (device or batched or os.environ.get("JAX_PLATFORMS")):
        jax.config.update("jax_platforms", "cpu")
    elif device == "gpu":
        jax.config.update("jax_default_device", request.device())


def answer(
    run: Callable[[Request], Page | str],
    flags: Mapping[str, Any],
    command: list[str],
    *,
    compiles: bool = True,
) -> int:
    """Run a command, show its page and its notes, and return the exit code. An error is shown alone."""
    try:
        request = Request(flags)
        with request.keeping_warnings():
            for target in filter(None, map(request.text, ("report", "output", "plot"))):
                request.check_target(target)
            if compiles:
                start_jax()
                choose_device(request, batched="store" in flags or request.has("by_account"))
            with progress("Working", shown="store" not in flags):
                page = run(request)
                if isinstance(page, Page) and (path := request.text("report")):
                    from jaxrisk.report.html import as_html

                    write_text(path, as_html(page, shlex.join(command), request.notes))
                    request.note(f"the report is in {path}")
    except (ValueError, MemoryError) as error:
        return complain(printable(str(error)) or "there is not enough memory")
    notes = list(map(printable, request.notes))
    if isinstance(page, str):
        return show(page, notes)
    text = json.dumps(plain(page.data), allow_nan=False) if request.has("json") else as_text(page)
    return show(f"{text}\n", notes) or int(page.failed)
