"""JAX's own cache of compiled code, for what a command runs besides jaxrisk's stored programs."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from jaxrisk import cache
from jaxrisk.messages import note

_UNREADABLE = re.compile("Error reading persistent compilation cache entry for '(.+?)'")


def _private_folder() -> Path | None:
    """The cache's folder, made private; None if it cannot be made, or if others could have written to it."""
    with contextlib.suppress(OSError):
        if (folder := cache.folder()) and cache.is_shared(folder):
            note(f"other users can write to {folder}, so compiled code is not kept there")
        elif folder:
            folder.chmod(folder.stat().st_mode & 0o700)
            if "JAX_COMPILATION_CACHE_DIR" not in os.environ:  # that one may hold other programs' entries
                cache.trim(folder, "*-cache")
            return folder
    return None


@contextlib.contextmanager
def code_cache() -> Iterator[None]:
    """Keep compiled code between runs. A cache that cannot be used only costs time."""
    folder, show = _private_folder(), warnings.showwarning
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)

    def mend(message: Any, *details: Any) -> None:
        """JAX warns of a damaged entry just before it compiles anew, but writes only where there is none."""
        if folder is not None and (damaged := _UNREADABLE.match(str(message))):
            for entry in folder.glob(f"{glob.escape(damaged[1])}-*-cache"):
                with contextlib.suppress(OSError):
                    entry.unlink()
        elif "persistent compilation cache" not in str(message):
            show(message, *details)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", message=".*persistent compilation cache")
        warnings.showwarning = mend
        yield
