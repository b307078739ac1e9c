"""Compiled kernels release Python's lock, so plain threads put every core to work."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from jaxlife.numerics.precision import float64_scope

Task = TypeVar("Task")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> list[Result]:
    """The result of each task, computed in float64."""

    def scoped(task: Task) -> Result:
        with float64_scope():
            return work(task)

    if workers <= 1 or len(tasks) <= 1:
        return [scoped(task) for task in tasks]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(scoped, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar. By default it shows on a terminal, once a run is long."""
    if show is False or (show is None and not (sys.stderr and sys.stderr.isatty())):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=0 if show else 1.0) as bar:
        yield bar.update
