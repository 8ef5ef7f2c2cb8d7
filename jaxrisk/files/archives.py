"""A file's bytes, out of any archive, within the limits on size and nesting."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from pathlib import Path, PurePosixPath

MOST_BYTES = 2**29
MOST_CELLS = 50_000_000
LIMITS = f"the limits are {MOST_BYTES >> 20} MiB and {MOST_CELLS:,} cells"
_MOST_MEMBERS = 1000
_STREAMS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A whole file, within the limit."""
    try:
        file = Path(path).expanduser()
        large = file.stat().st_size > MOST_BYTES
        with file.open("rb") as stream:
            data = b"" if large else stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if large or len(data) > MOST_BYTES:
        raise ValueError(f"{path} is too large: {LIMITS}")
    return data


def is_workbook(data: bytes) -> bool:
    """Whether it is Excel's, new or old. A damaged zip file is taken for one."""
    if data[:4] != b"PK\x03\x04":
        return data[:4] == b"\xd0\xcf\x11\xe0"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return True


def _is_archive(data: bytes) -> bool:
    return data.startswith(tuple(_STREAMS)) or (data[:4] == b"PK\x03\x04" and not is_workbook(data))


def unpacked(name: str, data: bytes) -> dict[str, bytes]:
    """The files in an archive, by name. A stream's one file, or a plain file, has the empty name."""
    if not _is_archive(data):
        return {"": data}
    try:
        if data[:2] == b"PK":
            found = _members(name, data)
        else:
            with next(opens for mark, opens in _STREAMS.items() if data.startswith(mark))(
                io.BytesIO(data)
            ) as stream:
                found = {"": stream.read(MOST_BYTES + 1)}
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{name} is an archive that cannot be unpacked: {error}") from None
    if sum(map(len, found.values())) > MOST_BYTES:
        raise ValueError(f"{name} is too large once unpacked: {LIMITS}")
    if any(map(_is_archive, found.values())):
        raise ValueError(f"{name} has another archive inside it; unpack the outer one")
    return found


def _members(name: str, data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        hidden = (".", "__MACOSX")
        members = [
            one
            for one in archive.infolist()
            if not one.is_dir() and not any(x.startswith(hidden) for x in PurePosixPath(one.filename).parts)
        ]
        # The reader stops at a member's stated size, so those sizes bound what is unpacked.
        if sum(one.file_size for one in members) > MOST_BYTES or len(members) > _MOST_MEMBERS:
            raise ValueError(f"{name} is too large once unpacked: {LIMITS}, in {_MOST_MEMBERS:,} files")
        found = {}
        for one in members:
            with archive.open(one) as stream:
                found[one.filename] = stream.read(one.file_size + 1)
        return found
