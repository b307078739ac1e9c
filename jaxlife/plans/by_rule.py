"""The built-in plans that are nothing but a rule, as a user's own is."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from jaxlife.plans.base import Plan
from jaxlife.plans.type_ii import TypeII, scaled_up
from jaxlife.runtime.arguments import ascending_times, positive_time, whole_number
from jaxlife.runtime.arrays import Array, Real, RealLike
from jaxlife.runtime.precision import is_traced


def _counts(removals: Array | Sequence[int]) -> tuple[int, ...]:
    if np.ndim(removals) != 1 or len(removals) == 0:
        raise ValueError("removals must list one whole number for each failure")
    return tuple(whole_number(count, "each removal", 0) for count in removals)


class _ProgressiveWithEnd(Plan):
    _fields = ("removals", "end")

    def __init__(self, removals: Array | Sequence[int], end: Real) -> None:
        self.removals, self.end = _counts(removals), positive_time(end, "end")
        self.failures, self.times = len(self.removals), (self.end,)
        self.n = self.failures + sum(self.removals)


class ProgressiveHybrid(_ProgressiveWithEnd):
    """A progressive test that stops at its last failure or at a time, whichever comes first.

    After Kundu and Joarder, *Analysis of Type-II progressively hybrid censored data*.

    Args:
        removals: How many survivors to withdraw at each failure.
        end: The time at which all that still run are withdrawn.

    Raises:
        ValueError: Unless the removals are whole numbers, and the end is positive.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.ProgressiveHybrid([2, 0, 3], end=40.0).declare([12, 30])
        >>> print(data.lower, data.count)
        [12. 30. 12. 40.] [1. 1. 2. 4.]
    """

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        return self.removals[failures - 1]

    def at_time(self, failures: int, running: int, passed: int) -> int:
        return running


class AdaptiveProgressive(_ProgressiveWithEnd):
    """A progressive test that, once it is late, keeps all its units until the last failure.

    After Ng, Kundu and Chan, *Statistical analysis of exponential lifetimes under an adaptive
    Type-II progressive censoring scheme*.

    Args:
        removals: How many survivors to withdraw at each failure that comes before ``end``.
        end: The time after which none is withdrawn, but for all at the last failure.

    Raises:
        ValueError: Unless the removals are whole numbers, and the end is positive.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.AdaptiveProgressive([2, 2, 1], end=20.0).declare([12, 30, 47])
        >>> print(data.lower, data.count)
        [12. 30. 47. 12. 47.] [1. 1. 1. 2. 3.]
    """

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        if failures == self.failures:
            return running
        return 0 if passed else self.removals[failures - 1]


class FirstFailure(Plan):
    """Units run in groups, and a group is withdrawn at its first failure. ``n`` counts the units.

    After Wu and Kuş, *On estimation based on progressive first-failure-censored sampling*.

    Args:
        removals: How many other groups to withdraw at each failure.
        group_size: The units in each group.

    Raises:
        ValueError: Unless the removals and the group's size are whole numbers.

    Examples:
        >>> import jaxlife as jl
        >>> jl.FirstFailure([1, 0, 2], group_size=4).n
        24
    """

    _fields = ("removals", "group_size")

    def __init__(self, removals: Array | Sequence[int], group_size: int) -> None:
        self.removals, self.group_size = (
            _counts(removals),
            whole_number(group_size, "group_size", 1),
        )
        self.failures = len(self.removals)
        self.n = self.group_size * (self.failures + sum(self.removals))

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        return self.group_size * (self.removals[failures - 1] + 1) - 1


class ProgressiveTypeI(Plan):
    """Withdraw survivors at stated times, and all that are left at the last.

    Args:
        n: The units that start.
        times: Ascending.
        removals: How many to withdraw at each time but the last, or all if fewer are running.
        fractions: In place of those, the share of the running units, rounded down.

    Raises:
        TypeError: Unless exactly one of ``removals`` and ``fractions`` is given.
        ValueError: Unless the times ascend, with a removal for each but the last.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.ProgressiveTypeI(10, times=[20, 50], removals=[3]).declare([12, 30])
        >>> print(data.lower, data.count)
        [12. 30. 20. 50.] [1. 1. 3. 5.]
    """

    _fields = ("n", "times", "removals", "fractions")
    _reads_failures = False

    def __init__(
        self,
        n: int,
        times: RealLike,
        removals: Array | Sequence[int] | None = None,
        *,
        fractions: Array | Sequence[float] | None = None,
    ) -> None:
        self.n, self.times = whole_number(n, "n", 1), ascending_times(times, "withdrawal")
        if (removals is None) == (fractions is None):
            raise TypeError("give exactly one of removals and fractions=")
        given = fractions if removals is None else removals
        if np.asarray(given).shape != (len(self.times) - 1,):
            raise ValueError(
                f"give one for each time but the last, at which all leave: not {given!r}"
            )
        self.removals = (
            None
            if removals is None
            else tuple(whole_number(r, "each removal", 0) for r in removals)
        )
        self.fractions = None if fractions is None else tuple(map(float, fractions))
        if not all(0 <= share <= 1 for share in self.fractions or ()):
            raise ValueError(f"fractions must lie from 0 to 1, not {fractions!r}")

    def at_time(self, failures: int, running: int, passed: int) -> int:
        if passed == len(self.times):
            return running
        if self.fractions is None:
            return min(running, (self.removals or ())[passed - 1])
        # In floats, 0.29 of 100 would round down to 28.
        return math.floor(Fraction(self.fractions[passed - 1]).limit_denominator(10**9) * running)

    def resized(self, n: int) -> Plan:
        removals = self.removals and [count * n // self.n for count in self.removals]
        return ProgressiveTypeI(n, self.times, removals, fractions=self.fractions)


class UnifiedHybrid(Plan):
    """Stop at ``max(X(least_failures), min(max(X(failures), least_time), end))``.

    X(j) is the time of the j-th failure. This holds both generalised hybrids of Chandrasekar,
    Childs and Balakrishnan, *Exact likelihood inference for the exponential distribution under
    generalized Type-I and Type-II hybrid censoring*.

    Args:
        n: The units that start.
        failures: The failure at which the test is meant to stop.
        end: The time at which it stops without them.
        least_failures: It goes on past ``end`` until it has so many.
        least_time: It goes on past ``failures`` until this time.

    Raises:
        ValueError: If ``least_failures`` is above ``failures``, or ``least_time`` is not before
            ``end``.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.UnifiedHybrid(10, failures=5, end=40.0, least_failures=3)
        >>> print(plan.declare([12, 30, 47]).lower.max())  # it ran on to the third failure
        47.0
    """

    _fields = ("n", "failures", "end", "least_failures", "least_time")

    def __init__(
        self, n: int, failures: int, end: Real, least_failures: int = 0, least_time: Real = 0.0
    ) -> None:
        by_count, self.end = TypeII(n, failures), positive_time(end, "end")
        self.n, self.failures = by_count.n, by_count.failures
        self.least_failures = whole_number(least_failures, "least_failures", 0)
        waits = is_traced(least_time) or np.any(least_time)
        self.least_time = positive_time(least_time, "least_time") if waits else 0.0
        self.times = (self.least_time, self.end)[not waits :]
        if self.least_failures > self.failures:
            raise ValueError(f"least_failures ({least_failures}) is above failures ({failures})")
        if not is_traced(self.times) and self.least_time >= self.end:
            raise ValueError(f"least_time ({least_time}) must come before end ({end})")

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        counted = failures >= self.failures and passed >= len(self.times) - 1
        overdue = failures >= self.least_failures and passed == len(self.times)
        return running * (counted or overdue)

    at_time = at_failure

    def resized(self, n: int) -> Plan:
        failures, least = (
            scaled_up(each, n, self.n) for each in (self.failures, self.least_failures)
        )
        return UnifiedHybrid(n, failures, self.end, least, self.least_time)
