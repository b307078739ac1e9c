"""The rows of a life test that is given as its failure times."""

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data import validation
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.validation import column
from jaxlife.errors import DataError, warn
from jaxlife.runtime.arrays import Array, Floats, RealLike
from jaxlife.runtime.precision import is_traced

_LEAST_TIED = 3


def failure_times(values: object, name: str) -> Array:
    times = column(values, name)
    if not is_traced(times) and times.size:
        validation.require_times(times, name)
        doubt_tie_at_end(times, None, "use Lifetimes.right_censored, with flags")
    return times


def doubt_tie_at_end(times: Array, count: Array | None, advice: str) -> None:
    """Warn where units that were not said to fail look like the survivors at a test's end."""
    if times.ndim != 1:
        return
    last = times == times.max()
    if (tied := np.count_nonzero(last) if count is None else count[last].sum()) < _LEAST_TIED:
        return
    others = np.bincount(np.unique(times, return_inverse=True)[1], count)[:-1]
    if len(others) >= _LEAST_TIED and tied > 2 * others.max():
        warn(
            f"{tied:,.0f} units share the last time, {times.max():g}, and all are taken to have "
            f"failed. If they were still working, {advice}."
        )


def one_test(failures: RealLike) -> Array:
    times = failure_times(failures, "the failure time")
    if is_traced(times) or times.ndim != 1:
        raise DataError("failures must be one concrete sequence; use plan.sample to simulate")
    return times


def require_room(failures: int, n: int) -> None:
    if failures > n:
        raise DataError(f"there are {failures} failures but only n = {n} units")


def rows_of_test(
    failures: Array, exits: ArrayLike, survivors: ArrayLike, unseen: int
) -> list[Floats]:
    """Lower, upper and count: of the failures, the survivors at each exit, and any unseen."""
    kept = np.asarray(survivors) > 0
    parts: list[tuple[ArrayLike, ...]] = [
        (failures, failures, np.ones(len(failures))),
        (np.asarray(exits)[kept], np.full(kept.sum(), np.inf), np.asarray(survivors)[kept]),
    ]
    if unseen:
        parts.append(([0.0], [failures.min()], [unseen]))
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]


def modes_of_rows(mode: object, failures: int, rows: int) -> Labels | None:
    """The failures' modes, and none for the rows that follow them."""
    if mode is None:
        return None
    causes = Labels.of(mode)
    if causes.codes.shape != (failures,):
        raise DataError(f"{failures} failures need as many modes")
    codes = np.pad(causes.codes, (0, rows - failures), constant_values=NO_LABEL)
    return Labels(codes, causes.levels)
