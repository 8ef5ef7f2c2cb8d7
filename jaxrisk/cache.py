"""The folder of compiled code. Its entries are run, so only their user may be able to write them."""

import contextlib
import functools
import hashlib
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import platformdirs

MOST_BYTES = 2**29
_SUFFIX, _CHECKSUM = ".program", hashlib.sha256().digest_size


def folder() -> Path | None:
    """The folder, made if need be; None if there is to be none, or if it cannot be made."""
    name = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if name is not None and (not name or "://" in name):
        return None
    try:
        found = Path(name or platformdirs.user_cache_path("jaxrisk"))
        found.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return found


def is_shared(path: Path) -> bool:
    """Whether another user could have written to it."""
    found = path.stat()
    return hasattr(os, "getuid") and (found.st_uid != os.getuid() or bool(found.st_mode & 0o022))


def read(key: str) -> bytes | None:
    """What was stored under a key, if it is whole. That makes it the last to be dropped."""
    with contextlib.suppress(OSError):
        if (own := folder()) and not is_shared(own) and not is_shared(entry := own / f"{key}{_SUFFIX}"):
            stored = entry.read_bytes()
            if stored[:_CHECKSUM] == _checksum(key, data := stored[_CHECKSUM:]):
                entry.touch()
                return data
    return None


def write(key: str, data: bytes) -> None:
    """Store it, and drop the entries that were used longest ago. A failure only costs time."""
    with contextlib.suppress(OSError):
        if (own := folder()) is None or is_shared(own):
            return
        # It is written under an entry's suffix, so that one left by a crash is dropped in its turn.
        with tempfile.NamedTemporaryFile(dir=own, suffix=_SUFFIX, delete=False) as file:
            file.write(_checksum(key, data) + data)
        os.replace(file.name, own / f"{key}{_SUFFIX}")
        trim(own, f"*{_SUFFIX}")


def trim(own: Path, pattern: str) -> None:
    """Drop the oldest of the entries with such names, until the rest fit in `MOST_BYTES`."""
    with contextlib.suppress(OSError):
        entries, total = {entry: entry.stat() for entry in own.glob(pattern)}, 0
        for entry in sorted(entries, key=lambda entry: -entries[entry].st_mtime):
            if (total := total + entries[entry].st_size) > MOST_BYTES:
                entry.unlink()


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


def compiler_flags() -> list[str]:
    """Those that XLA takes from the environment."""
    return os.environ.get("XLA_FLAGS", "").split()


@functools.cache
def software() -> str:
    """What a program's text and constants depend on, besides a user's own function."""
    versions = [f"{name} {version(name)}" for name in ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")]
    # Installs from a clone share a version number, so jaxrisk goes by its source.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    # Processors round NumPy's results differently, and such results end up among the constants.
    probes = np.linspace(0.1, 3, 24)
    rounded = np.linalg.solve(np.vander(probes), np.exp(probes)), np.log(probes), np.sin(probes), probes**0.3
    rounding = hashlib.sha256(np.concatenate(rounded).tobytes())
    return ", ".join(
        [*versions, f"jaxrisk {digest.hexdigest()[:12]}", f"rounding {rounding.hexdigest()[:6]}"]
    )
