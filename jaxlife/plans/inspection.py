"""Tests in which failures are found only at inspections."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.rows import Intervals, Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.numerics.vector_log import vector_log
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan, exponential_draws, whole_number
from jaxlife.plans.exposure import ScoreTerm
from jaxlife.plans.source import Source
from jaxlife.runtime.arrays import Array, PyTree, Real, RealLike
from jaxlife.runtime.precision import as_floats, as_real, is_traced


class Inspection(Plan):
    """Count the failures among ``n`` units at each of the ascending ``times``, then stop."""

    _fields = ("n", "times")
    _continuous = ("times",)

    def __init__(self, n: int, times: RealLike) -> None:
        self.n = whole_number(n, "n", 1)
        times = as_real(times) if is_traced(times) else as_floats(times).copy()
        if times.ndim != 1 or len(times) == 0:
            raise ValueError("times must list at least one inspection")
        if not is_traced(times):
            if not ((np.diff(times, prepend=0.0) > 0) & (times < np.inf)).all():
                raise ValueError(
                    f"inspection times must be positive, finite and ascending: {times}"
                )
            times.flags.writeable = False
        self.times = times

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
