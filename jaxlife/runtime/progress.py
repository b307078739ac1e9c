"""Telling someone at a terminal what long work is doing. Elsewhere nothing is written."""

import functools
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, ParamSpec, TypeVar

from jaxlife.runtime import public_call

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PATIENCE, _REFRESH = 1.0, 0.1


class _Thread(threading.local):
    helps = False


_thread = _Thread()


def become_helper() -> None:
    """This thread's work is named only while another waits, which may otherwise be printing."""
    _thread.helps = True


def is_helper() -> bool:
    """Whether this thread works beside another."""
    return _thread.helps


class _Work(NamedTuple):
    #: ``None`` asks for silence.
    text: str | None
    start: float
    by_helper: bool


class _StatusLine:
    """One line on standard error, which names the work in hand and is wiped when that ends."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        #: The work that has begun and not ended, oldest first.
        self.work: dict[object, _Work] = {}
        self.shown = 0
        self.watcher: threading.Thread | None = None

    def begin(self, token: object, text: str | None) -> None:
        with self.lock:
            self.work[token] = _Work(text, time.monotonic(), _thread.helps)
            if text is None:
                self.wipe()
            elif self.watcher is None or not self.watcher.is_alive():
                self.watcher = threading.Thread(target=self._watch, daemon=True)
                self.watcher.start()

    def end(self, token: object) -> None:
        with self.lock:
            del self.work[token]
            if all(each.by_helper for each in self.work.values()):
                self.wipe()

    def wipe(self) -> None:
        with self.lock:
            if self.shown:
                self._write(f"\r{' ' * self.shown}\r")
                self.shown = 0

    def _watch(self) -> None:
        while True:
            time.sleep(_REFRESH)
            with self.lock:
                if not self.work:
                    self.watcher = None
                    return
                texts = [each.text for each in self.work.values()]
                outer = next((each for each in self.work.values() if not each.by_helper), None)
                if outer is None or None in texts:
                    continue
                if (seconds := time.monotonic() - outer.start) > _PATIENCE:
                    # The outermost work says what for, and the latest what takes the time.
                    text = ": ".join(map(str, dict.fromkeys((outer.text, texts[-1]))))
                    line = f"jaxlife: {text} ({seconds:.0f} s)"
                    line = line[: shutil.get_terminal_size().columns - 1].ljust(self.shown)
                    self._write(f"\r{line}")
                    self.shown = len(line)

    @staticmethod
    def _write(text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)


_LINE = _StatusLine()
wipe_status = _LINE.wipe


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


@contextmanager
def doing(text: str | None) -> Iterator[None]:
    """Name the work within, should it last over a second. With ``None``, name none of it."""
    if not _on_terminal():
        yield
        return
    token = object()
    _LINE.begin(token, text)
    try:
        yield
    finally:
        _LINE.end(token)


def announced(text: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Mark a public call, which shows ``doing`` unless ``progress=False``."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            with public_call.within(public_call.current()):
                if not _on_terminal():
                    return function(*args, **kwargs)
                with doing(None if kwargs.get("progress") is False else text):
                    return function(*args, **kwargs)

        return call

    return decorate


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar. By default it shows on a terminal, once a run is long."""
    if show is False or (show is None and not _on_terminal()):
        yield lambda done: None
        return
    from tqdm import tqdm

    token, lock = object(), threading.Lock()

    def advance(done: int) -> None:
        with lock:
            # Until there is progress to show, the status line says what holds it up.
            if token not in _LINE.work:
                _LINE.begin(token, None)
            bar.update(done)

    try:
        delay = 0 if show else _PATIENCE
        with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=delay) as bar:
            yield advance
    finally:
        if token in _LINE.work:
            _LINE.end(token)
