"""Tests that withdraw survivors at each failure."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy import special

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.quadrature import Rule, panels, panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.drawing import lifetimes_at
from jaxlife.plans.source import Source
from jaxlife.plans.type_ii import constant, exposure_terms
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.runtime.padding import coarse_bucket_size, pad


class Progressive(Plan):
    """Progressive Type II censoring: at each failure some survivors are withdrawn at random.

    Args:
        removals: How many at each.

    Raises:
        ValueError: Unless there is a whole number for each failure.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.Progressive([2, 0, 3])
        >>> plan.n, plan.failures
        (8, 3)
    """

    _fields = ("removals",)
    equivariant = True

    def __init__(self, removals: Array | Sequence[int]) -> None:
        if np.ndim(removals) != 1 or len(removals) == 0:
            raise ValueError("removals must list one whole number for each failure")
        self.removals = tuple(whole_number(count, "each removal", 0) for count in removals)
        self.failures = len(self.removals)
        self.n = self.failures + sum(self.removals)

    def _draw_times(self, key: Array, source: Source) -> Rows:
        return order.draw_test(key, source, _on_test(self.removals), np.array(self.removals, float))

    def terms_kernel(self) -> Partial:
        rule = panels_with_tail(self._edges())
        seen, _ = _chances_by_rank(self.removals)
        watched = np.exp(_log_binomial_mixture(seen, self.n - 1, rule.nodes))
        return Partial(exposure_terms, rule, self.n * watched)

    def failures_kernel(self) -> Partial:
        return Partial(constant, float(self.failures))

    def duration_kernel(self) -> Partial:
        edges = self._edges()
        rule = panels(order.far_edges(edges))
        _, unfinished = _chances_by_rank(self.removals)
        log_running = _log_binomial_mixture(unfinished, self.n, rule.nodes)
        return Partial(_duration, edges[0], rule, log_running)

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        return self.removals[failures - 1]

    def _edges(self) -> Floats:
        """Panels as fine as the time of the last failure is sure, which no other exceeds."""
        spacings = 1 / _on_test(self.removals)
        first = order.edges_up_to(self.n, 1)
        last = np.log(spacings.sum() + 10 * np.sqrt((spacings**2).sum()) + 42 * spacings.max())
        start = np.log(spacings[0]) - 2
        count = (last - start) / min(0.7, 4 / np.sqrt(self.failures))
        # Round up to a power of two, so that like plans share a compiled kernel.
        body = np.linspace(start, last, 1 << int(np.ceil(np.log2(count + 1))))
        return np.sort(np.concatenate([first[:8], body]))

    def resized(self, n: int) -> Plan:
        raise ValueError("a progressive plan has no like plan of another size; use best_removals")


class PaddedProgressive(NamedTuple):
    """A progressive plan as arrays, so that plans of like size share a kernel.

    It draws the plan's own tests, followed by rows that count no unit.
    """

    at_risk: Floats
    #: For each row, the failure at whose time it lies, and its units: negative for survivors.
    places: Integers
    units: Floats

    @classmethod
    def of(cls, plan: Progressive) -> "PaddedProgressive":
        withdrawn, size = np.array(plan.removals, float), padded_rows(plan)
        places = np.append(np.arange(plan.failures), np.flatnonzero(withdrawn))
        units = np.append(np.ones(plan.failures), -withdrawn[withdrawn > 0])
        at_risk = pad(_on_test(plan.removals), size, np.inf)
        return cls(at_risk, pad(places, size, 0).astype(np.int32), pad(units, size, 0.0))

    @property
    def n(self) -> int:
        """The rows, by which chunks are sized."""
        return len(self.units)

    def draw(self, key: Array, distribution: LifetimeDistribution | Source) -> Rows:
        """As ``Plan.draw``, for a family with no modes."""
        source = distribution if isinstance(distribution, Source) else Source(distribution)
        drawn = lifetimes_at(source, order.draw_ordered(key, self.at_risk)[self.places])
        failed, survived = jnp.maximum(self.units, 0.0), jnp.maximum(-self.units, 0.0)
        return Rows(Points(*drawn[:2], failed), Points(*drawn[:2], survived))


def padded_rows(plan: Progressive) -> int:
    """Enough for a test's rows, wherever its removals fall."""
    return coarse_bucket_size(min(plan.n, 2 * plan.failures))


def _duration(
    start: Array, rule: Rule, log_running: Array, distribution: LifetimeDistribution
) -> Array:
    return order.time_running(distribution, start, rule, log_running)


def _on_test(removals: tuple[int, ...]) -> Floats:
    """How many units are on test just before each failure."""
    return np.cumsum(np.array(removals[::-1], dtype=float) + 1)[::-1]


@functools.lru_cache(maxsize=8)
def _chances_by_rank(removals: tuple[int, ...]) -> tuple[Floats, Floats]:
    """By rank among all lifetimes: the chance that it is seen, and that the test awaits it."""
    on_test = _on_test(removals)
    n = int(on_test[0])
    # The chance that so many failures have been seen, for tests that are still running.
    state = np.zeros(len(removals))
    state[0] = 1.0
    seen, unfinished = [], []
    for rank in range(n):
        unfinished.append(state.sum())
        moved = state * np.minimum(on_test / (n - rank), 1.0)
        seen.append(moved.sum())
        state -= moved
        state[1:] += moved[:-1]
        if not state.any():
            break
    return np.array(seen), np.array(unfinished)


def _log_binomial_mixture(weights: Floats, n: int, nodes: Array) -> Floats:
    """The log mean of ``weights[k]``, where ``k`` of ``n`` units have failed at each node."""
    count = np.arange(len(weights))
    steps = np.log((n - count[:-1]) / count[1:].astype(np.longdouble))
    log_choices = np.concatenate([[0.0], np.cumsum(steps)]).astype(float)
    total = np.exp(nodes)
    log_failed = np.where(nodes < -40, nodes, np.log(-np.expm1(-np.maximum(total, 1e-20))))
    blocks = np.array_split(np.arange(len(nodes)), 1 + len(nodes) * len(weights) // 2**21)
    sums = []
    for block in blocks:
        terms = log_choices + count * log_failed[block, None] - (n - count) * total[block, None]
        sums.append(special.logsumexp(terms, b=weights, axis=1))
    return np.concatenate(sums)
