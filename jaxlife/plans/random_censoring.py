"""Tests in which each unit leaves at a random time of its own."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro.distributions import Distribution

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.data.validation import refuse
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.distributions.interface import LogFunctions, ends_of
from jaxlife.numerics.logspace import log_cdf_from, swap_tails
from jaxlife.numerics.quadrature import panels, panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.base import Plan
from jaxlife.plans.declared import exact_failures
from jaxlife.plans.drawing import censor, independent_lifetimes
from jaxlife.plans.exposure import ScoreTerm, duration_over_time, exposure_term, outline_times
from jaxlife.plans.source import Source
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.float32 import drawn_in_float64
from jaxlife.runtime.precision import is_traced, log_of_time

_TAILS = np.array([1e-14, 1e-11, 1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.15, 0.3])
_SHARES = np.concatenate([[0.0], _TAILS, [0.5], 1 - _TAILS[::-1], [1.0]])


class RandomCensoring(Plan):
    """Each unit is withdrawn at a random time, independent of its life.

    Args:
        n: The number of units on test.
        distribution: Of that time: one of jaxlife's, or one of NumPyro's that has a ``cdf``.

    Raises:
        TypeError: If the distribution is not a continuous one.
        ValueError: If it allows negative times, or its parameters are arrays.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.RandomCensoring(30, jl.Weibull(1000.0, 2.0))
        >>> print(f"{plan.expected_failures(jl.Weibull(1000.0, 2.0)):.1f}")
        15.0
    """

    _fields = ("n", "distribution")
    _continuous = ("distribution",)

    def __init__(self, n: int, distribution: Distribution) -> None:
        self.n = whole_number(n, "n", 1)
        if not isinstance(distribution, Distribution) or distribution.is_discrete:
            raise TypeError(f"censoring times need a continuous distribution, not {distribution!r}")
        if distribution.shape():
            raise ValueError("the censoring distribution must have scalar parameters")
        if not is_traced(distribution) and ends_of(distribution.support)[0] < 0:
            raise ValueError("the censoring distribution allows negative times")
        as_lifetime(distribution)
        self.distribution = distribution

    def _of_failures(self, failures: Array, mode: object) -> Lifetimes:
        raise TypeError("random withdrawals do not follow from the failures, so declare the rows")

    def _require_rows(self, data: Lifetimes) -> None:
        exact_failures(data)
        low, high = ends_of(self.distribution.support)
        outside = (data.lower > high) | ((data.upper == np.inf) & (data.lower < low))
        refuse((data.count > 0) & outside, lambda i: "the censoring times rule this row out")

    def _draw_times(self, key: Array, source: Source) -> Rows:
        life_key, exit_key = jax.random.split(key)
        exits = drawn_in_float64(lambda: self.distribution.sample(exit_key, (self.n,)))
        return censor(independent_lifetimes(life_key, source, self.n), exits, log_of_time(exits))

    def terms_kernel(self) -> Partial:
        return Partial(
            _terms, float(self.n), order.edges_up_to(1, 1), as_lifetime(self.distribution)
        )

    def duration_kernel(self) -> Partial:
        return Partial(
            _duration,
            float(self.n),
            order.edges_up_to(self.n, self.n),
            as_lifetime(self.distribution),
        )


def _exit_times(censoring: Distribution) -> Array:
    """Times that outline the censoring, the ends of its support among them."""
    return jax.lax.stop_gradient(censoring).icdf(_SHARES.copy())


def _edges(
    usual: Array, censoring: Distribution, distribution: LifetimeDistribution, top: Real
) -> Array:
    held = jax.lax.stop_gradient(distribution)
    times = _exit_times(censoring)
    levels = order.log_hazard_sum_at(held, jnp.where(times < np.inf, times, 1.0))
    levels = jnp.where((times < np.inf) & ~jnp.isnan(levels), levels, top)
    middle = jnp.where(levels > order.NEVER, levels, np.inf)[len(levels) // 2 :].min()
    ladder = jnp.minimum(middle, 0.0) - 3.0 * jnp.arange(16)
    return jnp.sort(jnp.clip(jnp.concatenate([usual, levels, ladder]), ladder[-1], top))


def _terms(
    n: Real, usual: Array, censoring: Distribution, distribution: LifetimeDistribution
) -> list[ScoreTerm]:
    term = exposure_term(
        distribution, panels_with_tail(_edges(usual, censoring, distribution, usual[-1])), n
    )
    remaining = censoring.log_survival(LogFunctions(distribution).time_of(term.log_age))
    return [term._replace(log_weight=term.log_weight + remaining)]


def _duration(
    n: Real, usual: Array, censoring: Distribution, distribution: LifetimeDistribution
) -> Array:
    def log_running(log_on_test: Array) -> Array:
        """The log chance that at least one unit is still on test."""
        between = (log_on_test < 0) & (log_on_test > -np.inf)
        level = swap_tails(jnp.log(-jnp.where(between, log_on_test, -1.0)))
        return jnp.where(between, log_cdf_from(jnp.log(n) + level), log_on_test)

    far = order.far_edges(usual)
    edges = _edges(far, censoring, distribution, far[-1])
    if LogFunctions(distribution).is_uneven:
        times = jnp.append(outline_times(distribution, edges), _exit_times(censoring))
        return duration_over_time(
            distribution,
            lambda t: log_running(censoring.log_survival(t) + distribution.log_survival(t)),
            times,
        )
    rule, start = panels(edges), LogFunctions(distribution).time_at(edges[0])
    on_test = censoring.log_survival(LogFunctions(distribution).time_at(rule.nodes)) - jnp.exp(
        rule.nodes
    )
    later = order.time_running(distribution, edges[0], rule, log_running(on_test)) - start
    # Before any unit can fail, withdrawals alone may end the test.
    early = panels(jnp.minimum(jnp.append(0.0, _exit_times(censoring)), start))
    running = jnp.exp(log_running(censoring.log_survival(early.nodes)))
    return later + (early.weights * running).sum() + jnp.minimum(start, 0.0)
