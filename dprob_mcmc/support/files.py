"""Finding files, and writing them without ever leaving half of one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dprob_mcmc.errors import InputError


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with `~` spelt out. A name such as `~old.csv` stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def require_writable(path: Path) -> None:
    """Fail now, and not after the work, if `path` cannot be written."""
    try:
        target = expanded(path).resolve()
        if target.is_dir():
            reason = "it is a folder"
        elif not target.parent.is_dir():
            reason = f"the folder {path.parent} does not exist"
        elif target.exists() and not target.is_file():
            reason = "it is not a regular file"
        elif target.exists() and not os.access(target, os.W_OK):
            reason = "it is read-only"
        else:
            tempfile.TemporaryFile(dir=target.parent).close()
            return
    except OSError as error:
        reason = str(error.strerror)
    raise InputError(f"Cannot write {path}: {reason}.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` in one step if the block succeeds."""
    require_writable(path)
    target = expanded(path).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".dprob-") as folder:
        temporary = Path(folder, "part")
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
