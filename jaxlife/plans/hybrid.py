"""Tests that stop by both a count and a time."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.quadrature import panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.drawing import censor, lifetimes_at
from jaxlife.plans.exposure import ScoreTerm, exposure_term
from jaxlife.plans.source import Source
from jaxlife.plans.type_ii import TypeII, scaled_up
from jaxlife.runtime.arguments import positive_time
from jaxlife.runtime.arrays import Array, Real


class Hybrid(Plan):
    """Test until a number of failures or until a time.

    Args:
        n: The number of units on test.
        failures: That number.
        end: That time.
        stop: Which of the two ends the test: the ``"first"`` or the ``"last"``.

    Raises:
        ValueError: If there are more failures than units, or the end is not positive.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.Hybrid(10, failures=3, end=50.0)
        >>> print(plan.declare([12, 30, 47]).lower.max())  # the third failure came first
        47.0
    """

    _fields = ("n", "failures", "end", "stop")
    _continuous = ("end",)
    _draws_by_hazard = False

    def __init__(
        self, n: int, failures: int, end: Real, stop: Literal["first", "last"] = "first"
    ) -> None:
        by_count = TypeII(n, failures)
        self.n, self.failures = by_count.n, by_count.failures
        self.end = positive_time(end, "end")
        if stop not in ("first", "last"):
            raise ValueError(f'stop must be "first" or "last", not {stop!r}')
        self.stop = stop

    @property
    def times(self) -> tuple[Real]:
        return (self.end,)

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        reached = failures >= self.failures, passed > 0
        return running * (any(reached) if self.stop == "first" else all(reached))

    at_time = at_failure

    def _draw_times(self, key: Array, source: Source) -> Rows:
        drawn = self.failures if self.stop == "first" else self.n
        at_risk = self.n - np.arange(drawn, dtype=float)
        lifetimes = lifetimes_at(source, order.draw_ordered(key, at_risk))
        choose = jnp.minimum if self.stop == "first" else jnp.maximum
        stop = choose(lifetimes.time[self.failures - 1], self.end)
        log_stop = choose(lifetimes.log_time[self.failures - 1], jnp.log(self.end))
        if drawn < self.n:
            rest = (np.inf, np.inf, float(self.n - drawn))
            lifetimes = Points(*(jnp.append(*pair) for pair in zip(lifetimes, rest, strict=True)))
        return censor(lifetimes, stop, log_stop)

    def terms_kernel(self) -> Partial:
        edges = order.edges_up_to(self.n, self.failures)
        settings = float(self.n), float(self.failures), self.end
        if self.stop == "first":
            return Partial(_terms_to_first, *settings, edges)
        edges = np.sort(np.concatenate([edges, order.edges_up_to(1, 1)]))
        return Partial(_terms_to_last, *settings, edges, self._by_count().terms_kernel())

    def duration_kernel(self) -> Partial:
        by_count = self._by_count().duration_kernel()
        if self.stop == "first":
            return Partial(_duration_to_first, by_count, self.end)
        return Partial(
            _duration_to_last, by_count, TypeII(self.n, self.n).duration_kernel(), self.end
        )

    @property
    def has_end(self) -> bool:
        return self.stop == "first"

    def _by_count(self) -> TypeII:
        return TypeII(self.n, self.failures)

    def resized(self, n: int) -> Plan:
        return Hybrid(n, scaled_up(self.failures, n, self.n), self.end, self.stop)


def _exposure_to_end(
    distribution: LifetimeDistribution,
    n: Real,
    failures: Real,
    end: Real,
    edges: Array,
    counted: bool,
) -> ScoreTerm:
    """Observed up to ``end``, while the count of failures is short, or once it is ``counted``."""
    limit = order.log_hazard_sum_at(distribution, end)
    rule = panels_with_tail(jnp.minimum(edges, limit))
    short = order.fewer_than(failures, n - 1, rule.nodes)
    at_risk = n * (1 - short if counted else short) * (limit > order.NEVER)
    return exposure_term(distribution, rule, at_risk)


def _terms_to_first(
    n: Real, failures: Real, end: Real, edges: Array, distribution: LifetimeDistribution
) -> list[ScoreTerm]:
    return [_exposure_to_end(distribution, n, failures, end, edges, counted=False)]


def _terms_to_last(
    n: Real,
    failures: Real,
    end: Real,
    edges: Array,
    by_count: Partial,
    distribution: LifetimeDistribution,
) -> list[ScoreTerm]:
    return [
        *by_count(distribution),
        _exposure_to_end(distribution, n, failures, end, edges, counted=True),
    ]


def _duration_to_first(by_count: Partial, end: Real, distribution: LifetimeDistribution) -> Array:
    return by_count(distribution, end)


def _duration_to_last(
    by_count: Partial, by_all: Partial, end: Real, distribution: LifetimeDistribution
) -> Array:
    """Up to ``end`` the test runs while any unit is left, and after it until the count."""
    return by_all(distribution, end) + by_count(distribution) - by_count(distribution, end)
