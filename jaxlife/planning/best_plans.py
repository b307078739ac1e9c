"""The best inspection times, and the best progressive removals."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_single
from jaxlife.errors import FitError
from jaxlife.information.expected import information_kernel, planned_covariance
from jaxlife.planning.precision import Estimand
from jaxlife.plans.base import Plan
from jaxlife.plans.inspection import Inspection
from jaxlife.plans.progressive import Progressive
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arguments import positive_time, whole_number
from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import array_module, run_kernel
from jaxlife.runtime.progress import announced

_EXHAUSTIVE = 2000


def _criterion(
    distribution: LifetimeDistribution, of: str, at: float | None, fixed: Iterable[str]
) -> tuple[tuple[str, ...], Floats | None]:
    """The free parameters, and in rows the gradients whose variances count. None means D."""
    if of in ("determinant", "trace"):
        require_single(distribution)
        free = free_names(type(distribution), fixed)
        return free, np.eye(len(free)) if of == "trace" else None
    estimand = Estimand(distribution, of, at, fixed)
    return estimand.free, estimand.gradient[None]


def _loss(covariance: Array, gradients: Array | None) -> Scalar:
    """The log of a variance, so that it weighs against the log of a cost."""
    xp = array_module(covariance)
    if gradients is None:
        return xp.linalg.slogdet(covariance)[1] / len(covariance)
    return xp.log((gradients @ covariance * gradients).sum())


@announced("searching for the best inspections")
def best_inspections(
    distribution: LifetimeDistribution,
    n: int,
    inspections: int,
    of: str = "determinant",
    at: float | None = None,
    *,
    end: float | None = None,
    fixed: Iterable[str] = (),
) -> Inspection:
    """The inspection times that estimate a quantity best.

    Args:
        distribution: The planning values, such as ``Weibull(1000.0, 2.0)``.
        n: The number of units on test.
        inspections: How many there are.
        of: A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``; or for all parameters
            at once ``"determinant"`` or ``"trace"``.
        at: The share of a quantile, or the time of a reliability.
        end: The latest time allowed.
        fixed: The names of parameters that the test need not estimate.

    Returns:
        The plan, with its ``times``.

    Raises:
        ValueError: If there are fewer inspections than free parameters, or no unit can fail by
            ``end``.
        FitError: If the search does not converge.

    Examples:
        >>> import jaxlife as jl
        >>> print(jl.best_inspections(jl.Exponential(0.001), 50, 1).times.round())
        [1594.]
    """
    from scipy.optimize import minimize

    free, gradient = _criterion(distribution, of, at, fixed)
    count, n = whole_number(inspections, "inspections", len(free)), whole_number(n, "n", 1)
    first, last = run_kernel(
        _cdf,
        distribution,
        np.array([0.0, np.inf if end is None else positive_time(end, "end")]),
    )
    if last <= first:
        raise ValueError("no unit can fail before end")
    span = np.array([first, min(last, 1 - 1e-9)])

    def loss(logs: Floats) -> tuple[float, Floats]:
        return run_kernel(
            functools.partial(_inspection_loss, free), logs, distribution, span, gradient
        )[0]

    # Each share failed is a fraction of the next, so box limits keep the times in order.
    limits = [(-12.0, -1e-4)] * (count - 1) + [(-12.0, 0.0)]
    ranks = np.arange(1.0, count + 1)
    starts = [power * np.log(ranks / np.append(ranks[1:], count + 0.2)) for power in (0.5, 1, 2, 4)]
    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    searches = [minimize(loss, start, jac=True, bounds=limits, options=options) for start in starts]
    best = min(searches, key=lambda search: search.fun if np.isfinite(search.fun) else np.inf)
    downhill = np.clip(best.x - 1e-3 * best.jac, *np.transpose(limits)) - best.x
    if not np.abs(downhill).max() < 1e-6:
        raise FitError("The search for the best inspection times did not converge.")
    times = run_kernel(
        functools.partial(_inspection_loss, free), best.x, distribution, span, gradient
    )[1]
    if end is not None and best.x[-1] == 0 and last == span[1]:
        times = np.append(times[:-1], end)
    plan = Inspection(n, times)
    planned_covariance(distribution, plan, free)
    return plan


@cached_jit(static=1, effort=Effort.LIGHT)
def _inspection_loss(
    free: tuple[str, ...],
    logs: Array,
    distribution: LifetimeDistribution,
    span: Array,
    gradient: Array,
) -> tuple[tuple[Array, Array], Array]:
    def loss(logs: Array) -> tuple[Array, Array]:
        times = distribution.icdf(
            span[0] + (span[1] - span[0]) * jnp.exp(jnp.cumsum(logs[::-1])[::-1])
        )
        information = information_kernel(free, distribution, Inspection(1, times).terms_kernel())
        size = jnp.sqrt(jnp.outer(jnp.diag(information), jnp.diag(information)))
        return _loss(jnp.linalg.inv(information / size) / size, gradient), times

    (value, times), slope = jax.value_and_grad(loss, has_aux=True)(logs)
    return (value, slope), times


@cached_jit()
def _cdf(distribution: LifetimeDistribution, times: Array) -> Array:
    return distribution.cdf(times)


@announced("searching for the best removals")
def best_removals(
    distribution: LifetimeDistribution,
    n: int,
    failures: int,
    of: str = "determinant",
    at: float | None = None,
    *,
    fixed: Iterable[str] = (),
    longest: float | None = None,
    cost: float = 0.0,
    cost_per_time: float = 0.0,
) -> Plan:
    """The progressive plan for ``n`` units and so many failures that estimates ``of`` best.

    Up to 2,000 possible plans are all tried. Beyond that the result is the best plan that
    withdraws all at once, improved until no transfer of units between two failures helps.

    Args:
        distribution: The planning values.
        n: The units that start.
        failures: How many are to be seen.
        of: ``"determinant"`` (D-optimal), ``"trace"`` (A-optimal), or one figure as in
            ``precision``, such as ``"quantile"``.
        at: The share of a quantile, or the time of a reliability.
        fixed: The names of parameters that the test need not estimate.
        longest: The most that the expected duration may be.
        cost: Of the test apart from its duration, with its units and failures.
        cost_per_time: Of its duration. The variance times the whole expected cost is then least.

    Returns:
        A ``Progressive`` plan.

    Raises:
        ValueError: If a cost is negative, or even the quickest plan takes longer than ``longest``.

    Examples:
        >>> import jaxlife as jl
        >>> jl.best_removals(jl.Weibull(1000.0, 2.0), 8, 3)
        Progressive(removals=(5, 0, 0))
    """
    if not (0 <= cost < np.inf and 0 <= cost_per_time < np.inf):
        raise ValueError(f"costs must be finite and not negative: {cost!r}, {cost_per_time!r}")
    timed = longest is not None or cost_per_time > 0
    longest = np.inf if longest is None else positive_time(longest, "longest")
    free, gradient = _criterion(distribution, of, at, fixed)
    counts = TypeII(n, failures)
    stages, removed = counts.failures, counts.n - counts.failures

    @functools.cache
    def loss(removals: tuple[int, ...]) -> float:
        plan = Progressive(removals)
        duration = float(plan.expected_duration(distribution)) if timed else 0.0
        if duration > longest:
            return math.inf
        price = math.log(cost + cost_per_time * duration) if cost_per_time else 0.0
        return _loss(planned_covariance(distribution, plan, free), gradient) + price

    # No plan is over sooner than that which keeps every unit to the end.
    if timed and not (soonest := float(counts.expected_duration(distribution))) < longest:
        raise ValueError(f"even the quickest plan is expected to take {soonest:.4g}")

    if math.comb(counts.n - 1, stages - 1) <= _EXHAUSTIVE:
        choices = itertools.combinations_with_replacement(range(stages), removed)
        return Progressive(min((tuple(map(c.count, range(stages))) for c in choices), key=loss))
    at_once = (tuple(removed * (i == stage) for i in range(stages)) for stage in range(stages))
    return Progressive(_descend(min(at_once, key=loss), loss))


def _descend(
    removals: tuple[int, ...], loss: Callable[[tuple[int, ...]], float]
) -> tuple[int, ...]:
    while (
        loss(better := min(_transfers(removals), key=loss, default=removals))
        < loss(removals) - 1e-10
    ):
        removals = better
    return removals


def _transfers(removals: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for source, sink in itertools.permutations(range(len(removals)), 2):
        held = removals[source]
        for moved in sorted({min(held, 1), held // 8, held // 2, held} - {0}):
            yield tuple(r + moved * ((i == sink) - (i == source)) for i, r in enumerate(removals))
