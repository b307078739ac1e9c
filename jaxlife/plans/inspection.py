"""Tests in which failures are found only at inspections."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Intervals, Points, Rows
from jaxlife.data.validation import refuse
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.numerics.vector_log import vector_log
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.drawing import exponential_draws
from jaxlife.plans.exposure import ScoreTerm
from jaxlife.plans.source import Source
from jaxlife.runtime.arguments import ascending_times, whole_number
from jaxlife.runtime.arrays import Array, PyTree, Real, RealLike


class Inspection(Plan):
    """Count the failures at stated times, and stop at the last.

    Args:
        n: The number of units on test.
        times: Those of the inspections, in ascending order.

    Raises:
        ValueError: Unless the times are positive and ascend.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.Inspection(30, [250, 500, 1000])
        >>> print(f"{plan.expected_failures(jl.Weibull(1000.0, 2.0)):.1f}")
        19.0
    """

    _fields = ("n", "times")
    _continuous = ("times",)

    def __init__(self, n: int, times: RealLike) -> None:
        self.n = whole_number(n, "n", 1)
        self.times = ascending_times(times, "inspection")

    def _of_failures(self, failures: Array, mode: object) -> Lifetimes:
        raise TypeError("inspections give no failure times, so declare the rows as Lifetimes")

    def _require_rows(self, data: Lifetimes) -> None:
        ends = np.r_[0.0, self.times, np.inf]
        place = np.searchsorted(ends, data.lower)
        fits = (ends[place] == data.lower) & (np.append(ends, 0)[place + 1] == data.upper)
        refuse((data.count > 0) & ~fits, lambda i: "this row is no span between two inspections")

    def _draw_times(self, key: Array, source: Source) -> Rows:
        times, levels = jnp.asarray(self.times), vector_log(exponential_draws(key, self.n))[:, None]
        reached = order.log_hazard_sum_at(source.distribution, times)
        failed = (levels <= reached[None]).sum(axis=0, dtype=float)
        between = Intervals.between(times[:-1], times[1:], jnp.diff(failed))
        return Rows(
            survivors=Points.at(times[-1:], self.n - failed[-1:]),
            early=Points.at(times[:1], failed[:1]),
            intervals=between if len(times) > 1 else None,
        )

    def tabulated(self, members: PyTree) -> PyTree:
        # Counts between inspections need no quantile.
        return members

    def terms_kernel(self) -> Partial:
        return Partial(_terms, float(self.n), self.times)

    def failures_kernel(self) -> Partial:
        return Partial(_failures, float(self.n), self.times)

    def duration_kernel(self) -> Partial:
        return Partial(_duration, float(self.n), self.times)


def _terms(n: Array, times: Array, distribution: LifetimeDistribution) -> list[ScoreTerm]:
    """A multinomial's information. Its times are fixed, so it has no use for log ages."""
    spans = Intervals.between(times[:-1], times[1:], None)

    def log_cells(family: LifetimeDistribution, _: Array) -> Array:
        between = LogFunctions(family).log_between(spans[:2], spans[2:4], spans.width)
        return jnp.concatenate(
            [family.log_cdf(times[:1]), between, family.log_survival(times[-1:])]
        )

    unused = jnp.zeros(len(times) + 1)
    return [ScoreTerm(log_cells, unused, n, log_cells(distribution, unused))]


def _failures(n: Real, times: Array, distribution: LifetimeDistribution) -> Array:
    return n * distribution.cdf(times[-1])


def _duration(n: Real, times: Array, distribution: LifetimeDistribution) -> Array:
    """The test ends early at an inspection that finds no unit working."""
    return times[0] - (jnp.diff(times) * jnp.expm1(n * distribution.log_cdf(times[:-1]))).sum()
