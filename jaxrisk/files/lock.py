"""A lock that the operating system holds, so that it ends with its process, however that ends."""

import contextlib
import errno
import sys
from collections.abc import Iterator
from pathlib import Path

_HELD = (errno.EAGAIN, errno.EACCES)


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock at `path`, or raise `ValueError(refusal)` if another process or thread does.

    On a disk that is read-only or has no locks, the block runs without one.
    """
    with contextlib.ExitStack() as held:
        stream = None
        try:
            stream = held.enter_context(path.open("ab"))
            _take(stream.fileno())
        except OSError as error:
            if stream is not None and error.errno in _HELD:
                raise ValueError(refusal) from None
        yield
