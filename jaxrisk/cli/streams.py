"""Standard output and error. An answer is written in full, or the command says that it was not."""

import contextlib
import errno
import os
import select
import sys
from collections.abc import Sequence
from typing import Any


def _write(stream: Any, text: str) -> None:
    """An unbuffered text stream drops what a short write leaves over, so this writes the bytes itself."""
    if stream is None:
        raise OSError(errno.EBADF, "it is closed")
    encoding = stream.encoding or "utf-8"
    if sys.platform == "win32" or not (stream is sys.__stdout__ or stream is sys.__stderr__):
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return stream.flush()
    stream.flush()
    left = memoryview(text.encode(encoding, "backslashreplace"))
    while left:
        try:
            left = left[os.write(stream.fileno(), left) :]
        except BlockingIOError:
            select.select([], [stream], [])


def _tell(lines: Sequence[str]) -> None:
    _write(sys.stderr, "".join(f"{line}\n" for line in lines))


def complain(message: str) -> int:
    """Show an error, and return its exit code."""
    with contextlib.suppress(OSError):
        _tell([f"error: {message}"])
    return 2


def show(text: str, notes: Sequence[str] = ()) -> int:
    """Write an answer and its notes. Returns 0, or 2 if either is cut short.

    On a terminal the notes come first. Elsewhere they wait, so that a failure is the only line.
    """
    early = sys.stdout is not None and sys.stdout.isatty()
    try:
        if notes and early:
            _tell(notes)
        _write(sys.stdout, text)
        if notes and not early and sys.stderr is not None:
            _tell(notes)
    except OSError as error:
        return complain(f"the output could not be written in full: {error.strerror or error}")
    return 0
