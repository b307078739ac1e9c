"""A mode of tracing that holds within a ``with`` block, on one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Switch(threading.local):
    """Off, until it is called as a context or a decorator."""

    on = False

    @contextmanager
    def __call__(self, on: bool = True) -> Iterator[None]:
        before, self.on = self.on, on
        try:
            yield
        finally:
            self.on = before
