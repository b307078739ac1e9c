"""Blocks of work, spread over cores, devices and processes."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence

import jax
import numpy as np

from jaxlife.runtime import hardware
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats, PyTree
from jaxlife.runtime.padding import chunk_length
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import progress_bar
from jaxlife.runtime.threads import run_all
from jaxlife.runtime.unstable import gathered
from jaxlife.simulation.checkpoint import with_checkpoint


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Where and in what pieces to work. None of it changes a result, beyond rounding."""

    chunk_size: int | None = None
    devices: Sequence[jax.Device] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.chunk_size is not None:
            whole_number(self.chunk_size, "chunk_size", 1)

    def places(self) -> list[jax.Device]:
        places = list(hardware.default_devices() if self.devices is None else self.devices)
        if not places:
            raise ValueError("devices must list at least one device")
        return places

    def workers(self) -> int:
        """How many calls of a kernel can run at once."""
        return hardware.feeding(self.places()).in_flight

    def elements(self) -> int:
        """How many numbers an array of a kernel should hold."""
        return hardware.feeding(self.places()).elements

    def for_uneven_work(self, size: int) -> "Schedule":
        """With chunks of this size on a CPU, where a chunk takes as long as its hardest member."""
        if self.chunk_size is not None or hardware.is_accelerator(self.places()[0]):
            return self
        return dataclasses.replace(self, chunk_size=size)

    def layout(self) -> str:
        """All that decides how work is cut into blocks."""
        return f"{self.chunk_size} {self.workers()} {self.elements()} {jax.process_count()}"

    def chunk(self, rows: int, total: int) -> int:
        """The number of data sets that a kernel treats at once."""
        if self.chunk_size is not None:
            return int(self.chunk_size)
        return chunk_length(rows, total, self.elements())


def run_blocks(
    compute: Callable[[PyTree, int], Array],
    shared: PyTree,
    total: int,
    block: int,
    schedule: Schedule,
    *,
    across_processes: bool = False,
    unit: str = "fits",
) -> Floats:
    """The columns of ``compute(shared, first)`` for ``first`` = 0, ``block``, ..., side by side."""
    processes = jax.process_count() if across_processes else 1
    share = -(-total // (block * processes)) * block
    start = jax.process_index() * share if processes > 1 else 0
    # A process that is left without work still runs one block, to learn the shape of the results.
    firsts = range(start, max(min(start + share, total), start + 1), block)
    places, several = schedule.places(), jax.device_count() > 1 or schedule.devices is not None
    with float64_scope():
        copies = [jax.device_put(shared, place) if several else shared for place in places]
    allocating = threading.Lock()

    @functools.cache
    def table(height: int) -> Floats:
        return np.empty((height, share))

    def computed(first: int) -> Floats:
        return np.asarray(compute(copies[(first - start) // block % len(places)], first))

    with float64_scope():
        of_block = with_checkpoint(computed, (shared, total, block))

    def fill(index: int) -> Floats:
        first = firsts[index]
        columns = of_block(first)
        with allocating:
            results = table(len(columns))
        results[:, first - start : first - start + columns.shape[1]] = columns
        tick(len(range(first, total)[:block]))
        return results

    with progress_bar(min(share, total), unit, schedule.progress) as tick:
        results = run_all(fill, range(len(firsts)), schedule.workers())[0]
    if processes > 1:
        with float64_scope():
            results = np.stack([gathered(row) for row in results])
    return results[:, :total]
