"""Tests that stop at a given failure."""

from __future__ import annotations

from collections import Counter
from typing import ClassVar

import jax
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.errors import DataError
from jaxlife.numerics.quadrature import Rule, panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.drawing import independent_lifetimes
from jaxlife.plans.exposure import ScoreTerm, exposure_term, log_ages_at
from jaxlife.plans.source import Source
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Real


class TypeII(Plan):
    """Test until a number of units have failed.

    Args:
        n: The number of units on test.
        failures: That number.
        left: How many of the first go unseen, so that ``failures - left`` times are recorded.

    Raises:
        ValueError: If there are more failures than units, or ``left`` hides them all.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.TypeII(30, 22).expected_duration(jl.Weibull(1000.0, 2.0)):.0f}")
        1123
    """

    _fields: ClassVar[tuple[str, ...]] = ("n", "failures", "left")
    equivariant = True

    def __init__(self, n: int, failures: int, left: int = 0) -> None:
        self.n = whole_number(n, "n", 1)
        self.failures = whole_number(failures, "failures", 1)
        self.left = whole_number(left, "left", 0)
        if self.failures > self.n:
            raise ValueError(f"{failures} failures cannot occur among {n} units")
        if self.left >= self.failures:
            raise ValueError(f"left = {left} hides all {failures} failures: none would be seen")

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        return running * (failures == self.failures)

    def _withdrawals(self, failures: Array) -> Counter[float]:
        unseen = np.full(self.left, failures.min(initial=np.inf))
        return super()._withdrawals(np.append(unseen, failures))

    def _of_failures(self, failures: Array, mode: object) -> Lifetimes:
        self._withdrawals(failures)
        return Lifetimes.type_ii(failures, self.n, self.left, mode=mode)

    def _require_rows(self, data: Lifetimes) -> None:
        unseen = (data.lower == 0) & (data.upper == data.first_failure) & (self.left > 0)
        if data.count[unseen].sum() != self.left:
            raise DataError(f"the plan has {self.left} failures before the first that is seen")
        super()._require_rows(data[~unseen])

    def _draw_times(self, key: Array, source: Source) -> Rows:
        at_risk = self.n - np.arange(self.failures, dtype=float)
        withdrawn = np.append(np.zeros(self.failures - 1), self.n - self.failures)
        rows = order.draw_test(key, source, at_risk, withdrawn)
        if not self.left:
            return rows
        seen = jax.tree.map(lambda values: values[self.left :], rows.failures)
        first = jax.tree.map(lambda values: values[:1], seen)
        return Rows(seen, rows.survivors, early=first._replace(weight=first.weight * self.left))

    def terms_kernel(self) -> Partial:
        n, left = self.n, self.left
        edges = order.edges_up_to(n, self.failures)
        if left:
            edges = np.sort(np.concatenate([edges, order.edges_up_to(n, left + 1)]))
        rule = panels_with_tail(edges)
        if not left:
            return Partial(
                exposure_terms, rule, n * order.between(0, self.failures, n - 1, rule.nodes)
            )
        watched = order.between(left + 1, self.failures, n - 1, rule.nodes)
        return Partial(_doubly_censored_terms, rule, n * watched, float(n), float(left))

    def failures_kernel(self) -> Partial:
        return Partial(constant, float(self.failures))

    def duration_kernel(self) -> Partial:
        edges = order.edges_up_to(self.n, self.failures)
        return Partial(order.mean_order_statistic, float(self.n), float(self.failures), edges)

    def resized(self, n: int) -> Plan:
        return TypeII(n, scaled_up(self.failures, n, self.n), self.left * n // self.n)


class Complete(TypeII):
    """Test ``n`` units until all have failed.

    Args:
        n: The number of units on test.

    Raises:
        ValueError: Unless ``n`` is a whole number of at least 1.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.Complete(30).expected_duration(jl.Weibull(1000.0, 2.0)):.0f}")
        1975
    """

    _fields = ("n",)

    def __init__(self, n: int) -> None:
        super().__init__(n, n)

    def _draw_times(self, key: Array, source: Source) -> Rows:
        return Rows(independent_lifetimes(key, source, self.n))

    def resized(self, n: int) -> Plan:
        return Complete(n)


def scaled_up(failures: int, n: int, old_n: int) -> int:
    """At least the same share of ``n`` units."""
    return -(-failures * n // old_n)


def constant(value: Real, distribution: LifetimeDistribution) -> Real:
    """A kernel for a figure that no distribution changes."""
    return value


def exposure_terms(
    rule: Rule, at_risk: Real, distribution: LifetimeDistribution
) -> list[ScoreTerm]:
    """The kernel of a plan whose numbers at risk do not depend on the distribution."""
    return [exposure_term(distribution, rule, at_risk)]


def _doubly_censored_terms(
    rule: Rule, at_risk: Real, n: Real, left: Real, distribution: LifetimeDistribution
) -> list[ScoreTerm]:
    """What is watched after the first seen failure, and that failure's own score."""

    def first_seen(family: LifetimeDistribution, log_age: Array) -> Array:
        survivors = (n - left) * LogFunctions(family).log_survival(log_age)
        return (
            LogFunctions(family).log_hazard(log_age)
            + left * LogFunctions(family).log_cdf(log_age)
            + survivors
        )

    # The density is normalised by the rule itself, which is more exact than log-gamma at large n.
    log_density = rule.nodes + order.log_binomial(left, n, rule.nodes)
    log_density -= jax.nn.logsumexp(log_density, b=rule.weights)
    watched = exposure_term(distribution, rule, at_risk, from_origin=False)
    return [
        watched,
        ScoreTerm(first_seen, log_ages_at(distribution, rule), rule.weights, log_density, True),
    ]
