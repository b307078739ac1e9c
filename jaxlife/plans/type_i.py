"""Tests that stop at a given time."""

import jax.numpy as jnp
from jax.tree_util import Partial

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.quadrature import panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.drawing import censor, independent_lifetimes
from jaxlife.plans.exposure import ScoreTerm, exposure_term
from jaxlife.plans.source import Source
from jaxlife.runtime.arguments import positive_time, whole_number
from jaxlife.runtime.arrays import Array, Real


class TypeI(Plan):
    """Test ``n`` units until the time ``end``.

    Args:
        n: The number of units on test.
        end: The time at which the test stops.

    Raises:
        ValueError: Unless ``n`` is a whole number, and the end is positive and finite.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.TypeI(30, 1000.0).expected_failures(jl.Weibull(1000.0, 2.0)):.1f}")
        19.0
    """

    _fields = ("n", "end")
    _continuous = ("end",)
    _draws_by_hazard = False

    def __init__(self, n: int, end: Real) -> None:
        self.n = whole_number(n, "n", 1)
        self.end = positive_time(end, "end")

    @property
    def times(self) -> tuple[Real]:
        return (self.end,)

    def at_time(self, failures: int, running: int, passed: int) -> int:
        return running

    def _draw_times(self, key: Array, source: Source) -> Rows:
        return censor(independent_lifetimes(key, source, self.n), self.end, jnp.log(self.end))

    def terms_kernel(self) -> Partial:
        return Partial(_terms, float(self.n), self.end)

    def duration_kernel(self) -> Partial:
        n, edges = float(self.n), order.edges_up_to(self.n, self.n)
        return Partial(order.mean_order_statistic, n, n, edges, end=self.end)


def _terms(n: Real, end: Real, distribution: LifetimeDistribution) -> list[ScoreTerm]:
    return [exposure_until(distribution, order.log_hazard_sum_at(distribution, end), n)]


def exposure_until(distribution: LifetimeDistribution, limit: Real, n: Real) -> ScoreTerm:
    """The information from observing ``n`` units up to a log cumulative hazard."""
    rule = panels_with_tail(jnp.minimum(order.edges_up_to(1, 1), limit))
    return exposure_term(distribution, rule, n * (limit > order.NEVER))
