"""Compiled kernels release Python's lock, so plain threads put every core to work."""

import functools
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from jaxlife.runtime import public_call, settings
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import become_helper

Task = TypeVar("Task")
Result = TypeVar("Result")
# The pool starts threads only as they are needed.
_MOST_THREADS = 1024


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> list[Result]:
    """The result of each task, computed in float64."""
    waiting, results = deque(enumerate(tasks)), {}

    def work_through() -> None:
        try:
            while (claimed := _claim(waiting)) is not None:
                with float64_scope():
                    results[claimed[0]] = work(claimed[1])
        finally:
            # After an error or an interrupt, the other threads take on nothing new.
            waiting.clear()

    helpers = [meanwhile(work_through) for _ in range(min(workers, len(tasks)) - 1)]
    try:
        work_through()
    finally:
        started = wait([helper for helper in helpers if not helper.cancel()]).done
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(tasks))]


def meanwhile(work: Callable[[], Result]) -> Future[Result]:
    """Start work on another thread, so that one compiles while the other traces or draws."""
    work = public_call.within(public_call.current())(work)
    return _pool().submit(settings.adopted(settings.current())(work))


def _claim(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Threads are kept, because a new one takes milliseconds to move to an idle core."""
    return ThreadPoolExecutor(_MOST_THREADS, "jaxlife", become_helper)
