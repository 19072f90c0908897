"""From a path or an open file to its content, unpacked if it is compressed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from pathlib import PurePosixPath
from typing import IO, Any

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.reading.grids import require_size
from dprob_mcmc.support import limits
from dprob_mcmc.support.files import expanded

Source = str | PathLike[str] | IO[str] | IO[bytes]

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_MOST_LAYERS = 3
# A RuntimeError means a password, or a method that zipfile lacks.
_UNPACK_ERRORS = (OSError, EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def name_of(source: Source) -> str:
    """What a message calls the file."""
    if isinstance(source, str | PathLike):
        return str(source)
    name = getattr(source, "name", None)
    return name if name and isinstance(name, str) else "the open file"


def _read_all(file: IO[Any], *, unpacked: bool = False) -> Any:
    """The rest of a file, as text or bytes. A pipe may give it a little at a time."""
    parts, size = [], 0
    while part := file.read(min(2**20, limits.FILE_BYTES + 1)):
        parts.append(part)
        size += len(part)
        require_size(size, unpacked=unpacked)
    return parts[0][:0].join(parts) if parts else b""


def _only_member(content: bytes) -> bytes | None:
    """The one file in a zip archive, or None if the archive is an office document."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile:
        raise InputError("It is not a readable xlsx workbook or zip archive.") from None
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return None
    files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    # macOS adds hidden files of its own.
    names = [name for name in files if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        held = f"the files {quoted(names)}. Unpack the one to read" if names else "no file"
        raise InputError(f"It is a zip archive that holds {held}.")
    with archive.open(names[0]) as file:
        return _read_all(file, unpacked=True)


def _unpack(content: bytes) -> bytes | None:
    try:
        for start, opener in _STREAMS.items():
            if re.match(start, content):
                with opener(io.BytesIO(content)) as file:
                    return _read_all(file, unpacked=True)
        return _only_member(content) if content.startswith(ZIP) else None
    except _UNPACK_ERRORS as error:
        raise InputError(f"It is compressed, and cannot be unpacked: {error}.") from None


def content_of(source: Source) -> bytes | str:
    """What a file holds. It is text only if the file was opened as text, which is left open."""
    if not isinstance(source, str | PathLike) and not hasattr(source, "read"):
        raise InputError(f"Give a path or an open file, not {type(source).__name__}.")
    try:
        if isinstance(source, str | PathLike):
            with expanded(source).open("rb") as file:
                content = _read_all(file)
        else:
            content = _read_all(source)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(
            f"It was opened as {error.encoding} text, which it is not. Give its path, or open it "
            'with "rb".'
        ) from None
    except (OSError, EOFError, ValueError) as error:
        raise InputError(f"{str(getattr(error, 'strerror', '') or error).rstrip('.')}.") from None
    for _ in range(_MOST_LAYERS):
        if isinstance(content, str) or (inner := _unpack(content)) is None:
            break
        content = inner
    return content
