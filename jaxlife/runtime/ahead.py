"""While one kernel compiles, which releases Python's lock, other threads trace the next ones."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from jaxlife.runtime.precision import host_loop
from jaxlife.runtime.progress import is_helper
from jaxlife.runtime.threads import core_count, meanwhile


class _ThreadState(threading.local):
    #: The calls that are to be made on other threads if this one has to compile.
    upcoming: tuple[Callable[[], object], ...] = ()


_thread = _ThreadState()


@contextlib.contextmanager
def compiling_ahead(*upcoming: Callable[[], object]) -> Iterator[None]:
    """If a kernel has to be compiled within, so are those of these calls, on other cores.

    Their results and errors are dropped, so the caller must make like calls itself afterwards.
    """
    before = _thread.upcoming
    _thread.upcoming = (*upcoming, *before)
    try:
        yield
    finally:
        _thread.upcoming = before if _thread.upcoming else ()


def begin_upcoming() -> None:
    """For a thread that is about to compile. A helper's cores are taken already."""
    upcoming, _thread.upcoming = _thread.upcoming, ()
    for call in upcoming if core_count() > 1 and not is_helper() else ():
        meanwhile(host_loop()(call))
