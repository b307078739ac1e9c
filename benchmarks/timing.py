"""Timing, and the table rows that compare jaxlife with a baseline."""

import math
import statistics
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlife.runtime.compiling import forget_kernels


class Timing(NamedTuple):
    first: float
    warm: float
    result: Any


def once(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def start_afresh():
    jax.clear_caches()
    forget_kernels()


def measure(work, budget=1.0):
    """The first call, compilation included, and the median of the calls after it."""
    start_afresh()
    first, result = once(work)
    # Work this slow has no warm-up to speak of, and a second run would cost minutes.
    if first > 20:
        return Timing(first, first, result)
    times = [once(work)[0]]
    while sum(times) < budget or (len(times) < 5 and sum(times) < 5 * budget):
        times.append(once(work)[0])
    return Timing(first, statistics.median(times), result)


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return (
                f"{seconds / size:.3g} {unit}"
                if seconds / size < 999
                else f"{seconds / size:.0f} {unit}"
            )
    return f"{seconds * 1e9:.3g} ns"


def require_agreement(what, ours, theirs, rtol):
    if not np.allclose(ours, theirs, rtol=rtol, atol=0):
        raise SystemExit(f"{what} disagrees: {ours} against {theirs}")


COLUMNS = [
    "Work",
    "Baseline",
    "Its time",
    "jaxlife",
    "Ratio",
    "Target",
    "First call",
    "Breaks even after",
]


def versus(work, baseline, theirs, ours, target, units=1, noun="calls"):
    """One row of ``COLUMNS``. Times are shown for each of the ``units`` in one call."""
    saving = (theirs.warm - ours.warm) / units
    overhead = max(ours.first - ours.warm - max(theirs.first - theirs.warm, 0), 0)
    even = "never"
    if saving > 0:
        even = f"{math.ceil(overhead / saving):,} {noun}" if overhead > saving else "the first"
    ratio = theirs.warm / ours.warm
    goal = "" if target is None else f"{target:g}×" + ("" if ratio >= target else ", missed")
    times = [duration(each.warm / units) for each in (theirs, ours)]
    return [work, baseline, *times, f"{ratio:,.1f}×", goal, duration(ours.first), even]


def markdown(columns, rows):
    def line(row):
        # A bar, as in a random effect's formula, would end its cell.
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |"

    return "\n".join(map(line, [columns, ["---"] * len(columns), *rows]))


def without_targets(text):
    """The same tables for the manual, which states what is and not what was aimed at."""
    lines, column = [], None
    for line in text.splitlines():
        cells = line.split(" | ") if line.startswith("|") else []
        names = [cell.strip("| ") for cell in cells]
        column = names.index("Target") if "Target" in names else column if cells else None
        if column is not None:
            line = "| " + " | ".join(name for i, name in enumerate(names) if i != column) + " |"
        lines.append(line)
    return "\n".join(lines)
