"""Linux limits a process's memory mappings, and each compiled loop takes a few of them."""

from pathlib import Path

_MOST_IN_USE = 0.6


def are_scarce() -> bool:
    """Whether the limit is near. At it, XLA's compiler fails or aborts the process."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_IN_USE * limit
    except OSError:
        return False
