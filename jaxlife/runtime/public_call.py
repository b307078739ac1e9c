"""The span of one public call, within which a user's code is taken not to change."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Thread(threading.local):
    call: object | None = None


_thread = _Thread()


def current() -> object:
    """A token for the outermost public call. Outside any, it is a new one each time."""
    return _thread.call or object()


@contextmanager
def within(call: object) -> Iterator[None]:
    """Work as part of that call."""
    before, _thread.call = _thread.call, call
    try:
        yield
    finally:
        _thread.call = before
