"""Real data, checked against the plan that they are said to have followed."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.plans.chain import Rule, withdrawn
from jaxlife.runtime.arrays import Array


def withdrawals(
    n: int, times: Sequence[float], at_failure: Rule, at_time: Rule, failures: Array
) -> Counter[float]:
    """How many survivors a plan's rules take off at each time, given these failures."""
    # A failure at a stated time comes before it.
    events = sorted([(t, False) for t in failures.tolist()] + [(float(t), True) for t in times])
    left: Counter[float] = Counter()
    running, seen, passed = n, 0, 0
    for time, is_stated in events:
        if not (running or is_stated):
            raise DataError(
                f"the test was over before the failure at {time:g}, after {seen} others"
            )
        seen, running, passed = (
            seen + (not is_stated),
            running - (not is_stated),
            passed + is_stated,
        )
        count = withdrawn(at_time if is_stated else at_failure, seen, running, passed)
        left[time], running = left[time] + count, running - count
    if running:
        raise DataError(f"after {seen} failures the test is not over: {running} units still run")
    return +left


def exact_failures(data: Lifetimes) -> Array:
    """A time for each unit that failed."""
    failed = (data.upper < np.inf) & (data.count > 0)
    if (failed & (data.lower != data.upper)).any():
        raise DataError("every failure is timed under this plan, but some rows are intervals")
    return np.repeat(data.lower[failed], data.count[failed].astype(int))


def require_whole_test(data: Lifetimes, n: int) -> None:
    if data.entry is not None or data.cutoff is not None or data.weight is not None:
        raise DataError("rows that enter late, have cutoffs or are weighted follow no plan")
    if data.units != n:
        raise DataError(f"the plan tests {n:,} units, but the data have {data.units:,}")


def require_survivors(data: Lifetimes, expected: Counter[float]) -> None:
    found: Counter[float] = Counter()
    for time, count in zip(
        *(c[data.upper == np.inf].tolist() for c in (data.lower, data.count)), strict=True
    ):
        found[time] += int(count)
    for time in sorted({*found, *expected}):
        if found[time] != expected[time]:
            raise DataError(
                f"the plan withdraws {expected[time]} survivors at {time:.12g}, but the data have "
                f"{found[time]} there"
            )
