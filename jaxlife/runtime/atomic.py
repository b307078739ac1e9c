"""Writing a file so that it is either whole or as it was."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def require_writable(path: str | os.PathLike[str]) -> Path:
    """The file that a write would replace, once its folder is known to allow that."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    for faulty, code in (
        (not target.parent.is_dir(), errno.ENOENT),
        (target.is_dir(), errno.EISDIR),
        (target.exists() and not target.is_file(), errno.EINVAL),
        (not os.access(target.parent, os.W_OK), errno.EACCES),
    ):
        if faulty:
            raise OSError(code, os.strerror(code), os.fspath(path))
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` once it is written."""
    target = require_writable(path)
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
