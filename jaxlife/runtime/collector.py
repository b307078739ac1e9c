"""A pause in garbage collection, for work that makes many lasting objects and no garbage."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
# For each pause in progress, whether the collector ran before the first of them began.
_pauses: list[bool] = []


@contextmanager
def collector_paused() -> Iterator[None]:
    """Walking those objects again and again would be a fifth of importing or of tracing."""
    with _lock:
        _pauses.append(_pauses[0] if _pauses else gc.isenabled())
        gc.disable()
    try:
        yield
    finally:
        with _lock:
            if _pauses.pop() and not _pauses:
                gc.enable()
