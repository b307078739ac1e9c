"""Compiled kernels on disk: private to their user, bounded, and safe under several processes.

An entry is machine code, so it is read only from a folder that no one else can write to.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jaxlife.runtime.installation import FOLDER, IMPORTED_AT

LIMIT_BYTES = 2**28
_LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "optax", "scipy"
_PROCESSOR_FACTS = "vendor", "model", "cpu family", "flags", "features", "cpu impl", "cpu part"
_ENTRY, _TEMPORARY = re.compile("[0-9a-f]{64}"), re.compile(r"jaxlife-\w{8}\.partial")
_WINDOWS = os.name == "nt"
_suspensions: list[object] = []


@contextlib.contextmanager
def suspended() -> Iterator[None]:
    """Neither read nor write the store, in any thread."""
    _suspensions.append(None)
    try:
        yield
    finally:
        _suspensions.pop()


def read(key: str) -> bytes | None:
    """The content kept under a key, if it is there and whole."""
    with contextlib.suppress(OSError):
        if (path := _path(key)) is not None:
            with path.open("rb") as file:
                stored = file.read() if _is_private(path, os.fstat(file.fileno())) else b""
            if _is_whole(path, stored):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return stored[32:]
    return None


def write(key: str, content: bytes) -> None:
    """Keep content, and drop what was used longest ago. A failure only costs a later run time."""
    with contextlib.suppress(OSError):
        if _is_too_long(len(content)) or (path := _path(key)) is None or _source_changed():
            return
        handle, temporary = tempfile.mkstemp(".partial", "jaxlife-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)
        _evict(path.parent)


def is_on() -> bool:
    """Whether no switch turns the store off.

    It gives way to JAX's own cache, because code that came from there cannot be saved again.
    """
    jax_cache = getattr(jax.config, "jax_compilation_cache_dir", None)
    return not (_suspensions or os.environ.get("JAXLIFE_NO_CACHE") or jax_cache)


def _path(key: str) -> Path | None:
    if not is_on() or _source_digest() is None:
        return None
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("jaxlife") / "compiled"
    except (RuntimeError, KeyError):
        return None
    # For a user with no home, the path would lead into the working directory.
    if not folder.is_absolute():
        return None
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder, folder.stat()):
        return None
    return folder / hashlib.sha256(f"{surroundings()}\n{key}".encode()).hexdigest()


def _is_private(path: Path, facts: os.stat_result) -> bool:
    if _WINDOWS:
        # Python cannot read its access lists. By default only a user's profile is closed to others.
        profile = os.environ.get("USERPROFILE")
        return bool(profile and path.resolve().is_relative_to(Path(profile).resolve()))
    return facts.st_uid == os.getuid() and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _is_whole(path: Path, stored: bytes) -> bool:
    return stored[:32] == _checksum(path, stored[32:])


def _is_too_long(size: int) -> bool:
    return size > LIMIT_BYTES // 4


def _evict(folder: Path) -> None:
    """The folder may be a link to one that holds a user's files too. Those are never touched."""
    entries = []
    for entry in os.scandir(folder):
        # Another process may be evicting too.
        with contextlib.suppress(OSError):
            facts = entry.stat(follow_symlinks=False)
            named = _ENTRY.fullmatch(entry.name) or _TEMPORARY.fullmatch(entry.name)
            if named and stat.S_ISREG(facts.st_mode) and not _is_too_long(facts.st_size - 32):
                entries.append((facts.st_mtime_ns, facts.st_size, Path(entry.path)))
    excess = sum(size for _, size, _ in entries) - LIMIT_BYTES
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        with contextlib.suppress(OSError):
            # Other programs name their files by a hash too.
            if _TEMPORARY.fullmatch(path.name) or _is_whole(path, path.read_bytes()):
                path.unlink()
        excess -= size


def surroundings() -> str:
    """All that shapes an entry, apart from its key. Asking for it starts no device."""
    return repr(
        (
            _source_digest(),
            sys.version,
            [__import__(name).__version__ for name in _LIBRARIES],
            processor(),
            os.environ.get("XLA_FLAGS"),
        )
    )


@functools.cache
def processor() -> str:
    """The CPU's model and instructions: a home folder may be shared by unlike machines."""
    facts = [platform.system(), platform.machine()]
    if platform.system() == "Linux":
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            for line in iter(file.readline, ""):
                if not line.strip():
                    break
                facts += [line] * line.lower().startswith(_PROCESSOR_FACTS)
    elif platform.system() == "Darwin":
        command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        facts.append(subprocess.run(command, capture_output=True, text=True, check=False).stdout)
    else:
        # A virtual machine may lack some of its model's instructions. NumPy asks the CPU itself.
        facts += [platform.processor(), repr(np.show_config("dicts").get("SIMD Extensions"))]
    return repr(facts)


@functools.cache
def _sources(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.py"))


def _source_changed() -> bool:
    """Whether a file was edited after the import, so that the running code may be older."""
    # On Windows ``st_ctime`` is when the file was made.
    return any(
        max(facts.st_ctime, facts.st_mtime if _WINDOWS else 0) > IMPORTED_AT
        for facts in map(Path.stat, _sources(FOLDER))
    )


@functools.cache
def _source_digest() -> str | None:
    sources, digest = _sources(FOLDER), hashlib.sha256()
    for path in sources:
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest() if sources and not _source_changed() else None
