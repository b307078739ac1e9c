"""Simulate a test and estimate from it, many times over, without leaving the device."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.distributions.recorded import is_elementwise
from jaxlife.estimation.maximize import optimum_of
from jaxlife.models.family import family_template
from jaxlife.models.lifetime import Template
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.plans.base import Plan
from jaxlife.plans.progressive import PaddedProgressive, Progressive
from jaxlife.plans.source import Source
from jaxlife.runtime.arrays import Array, Floats, Integers, PyTree, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.float32 import in_float32, to_float32
from jaxlife.runtime.keys import replication_keys
from jaxlife.runtime.precision import run_kernel, widen
from jaxlife.simulation.sharding import Schedule, run_blocks

# No plan derives a key of its own with this number.
_SPARE_STREAM = 2**31 - 1
# Fewer lives than this would not repay compiling a table of quantiles.
_WORTH_A_TABLE = 2**17
# Likewise for a user's family, whose quantile is mostly a bisection.
_WORTH_A_USERS_TABLE = 2**13
# So many lives repay a kernel for one progressive plan alone, which has no unused rows.
_WORTH_A_KERNEL = 2**22

#: A user's own. It gives a dict of estimates, or an object with such ``params``.
Estimator: TypeAlias = Callable[[Lifetimes], object]


class Keyed(NamedTuple):
    """A measure that takes a random key of the replication's own, after the rows."""

    measure: Partial


def replicate(
    key: Array,
    distribution: LifetimeDistribution | Source,
    plan: Plan | PaddedProgressive,
    replications: int | Integers,
    measure: Partial | Keyed,
    schedule: Schedule,
    *,
    across_processes: bool = False,
    float32: bool = False,
    like_sizes: bool = False,
) -> Floats:
    """The vector ``measure(rows)`` of each simulated test, one in each column.

    ``replications`` counts the tests or lists their numbers. For ``like_sizes`` see ``drawn_from``.
    """
    listed = np.ndim(replications) > 0
    total = np.size(replications) if listed else int(replications)
    if total > 2**31:
        raise ValueError("at most 2**31 replications have distinct random keys")
    chunk = schedule.chunk(plan.n, total)
    # Several chunks to a call, where there are enough to go round, save time in Python.
    block = chunk * next((k for k in (32, 8) if total >= 16 * k * chunk), 1)
    effort = Effort.LIGHT if block == chunk else Effort.TUNED

    def compute(shared: PyTree, first: int) -> Array:
        numbers = np.arange(first, first + block, dtype=np.uint32)
        if listed:
            numbers = np.take(replications, numbers, mode="clip").astype(np.uint32)
        return replication_kernel(chunk, float32, *shared, numbers, effort=effort)

    shared = widen((key, *drawn_from(distribution, plan, total, like_sizes), measure))
    return run_blocks(compute, shared, total, block, schedule, across_processes=across_processes)


def drawn_from(
    members: PyTree, plan: Plan | PaddedProgressive, tests: Real, like_sizes: bool = False
) -> tuple[PyTree, Plan | PaddedProgressive]:
    """The two in the forms that give so many tests soonest, compiling included.

    With ``like_sizes``, tests may gain unused rows, so that like plans share a kernel.
    """
    if isinstance(members, Source) or isinstance(plan, PaddedProgressive):
        return members, plan
    lives = tests * plan.n
    least = _WORTH_A_USERS_TABLE if is_elementwise(type(members)) else _WORTH_A_TABLE
    source = plan.tabulated(members) if lives >= least else members
    shared = like_sizes and lives < _WORTH_A_KERNEL
    if shared and type(plan) is Progressive and not Structure(members).modes:
        return source, PaddedProgressive.of(plan)
    return source, plan


@cached_jit(static=2, effort=Effort.TUNED)
def replication_kernel(
    chunk: int,
    float32: bool,
    key: Array,
    distribution: LifetimeDistribution | Source,
    plan: Plan | PaddedProgressive,
    measure: Partial | Keyed,
    numbers: Array,
) -> Array:
    """The replications with these numbers."""
    if float32:
        distribution, plan, measure = to_float32((distribution, plan, measure))

    def of_test(own: Array) -> Array:
        rows = plan.draw(own, distribution)
        if isinstance(measure, Keyed):
            return measure.measure(rows, jax.random.fold_in(own, _SPARE_STREAM))
        return measure(rows)

    with in_float32(float32):
        return jax.lax.map(of_test, replication_keys(key, numbers), batch_size=chunk).T


def samples(
    key: Array, plan: Plan, distribution: LifetimeDistribution, numbers: Array
) -> Lifetimes:
    """The batch of the tests with these numbers, on the host."""
    compute = functools.partial(
        _samples, effort=Effort.for_elements(max(plan.n * len(numbers), 2**13))
    )
    source, drawn = drawn_from(distribution, plan, len(numbers), like_sizes=True)
    batch = run_kernel(compute, key, drawn, source, numbers)
    if isinstance(drawn, PaddedProgressive):
        batch = jax.tree.map(lambda column: column[:, drawn.units != 0], batch)
    return batch.following(plan.recorded_as)


@cached_jit()
def _samples(
    key: Array,
    plan: Plan | PaddedProgressive,
    distribution: LifetimeDistribution | Source,
    numbers: Array,
) -> Lifetimes:
    keys = replication_keys(key, numbers)
    return jax.vmap(lambda each: plan.draw(each, distribution).lifetimes())(keys)


def likelihood_measure(template: Template, shares: Floats) -> Partial:
    """The estimates, then the quantiles at ``shares``, then the status."""
    return Partial(_by_likelihood, template, shares)


def simulate_estimates(
    key: Array,
    distribution: LifetimeDistribution,
    free: tuple[str, ...],
    plan: Plan,
    replications: int,
) -> tuple[dict[str, Floats], int]:
    """The MLEs of the simulated tests that have one, and how many have none."""
    fixed = {
        name: value for name, value in LogFunctions(distribution).params.items() if name not in free
    }
    measure = likelihood_measure(family_template(type(distribution), fixed), np.zeros(0))
    table = replicate(key, distribution, plan, replications, measure, Schedule())
    kept = table[-1] == Status.CONVERGED
    return dict(zip(free, table[:-1, kept], strict=True)), replications - int(kept.sum())


def _by_likelihood(template: Template, shares: Array, rows: Rows) -> Array:
    return estimates_and_lives(template, shares, optimum_of(template.likelihood(rows)))


def estimates_and_lives(template: Template, shares: Array, optimum: Optimum) -> Array:
    """One test's column: the parameters, the B-lives at the ``shares``, and the status."""
    lives = template.predictor(optimum.params).icdf(shares) if len(shares) else shares
    return with_status(jnp.concatenate([optimum.params, lives]), optimum.status)


def with_status(values: Array, status: Array) -> Array:
    """The values, NaN unless the status is ``CONVERGED``, followed by the status."""
    return jnp.append(jnp.where(status == Status.CONVERGED.value, values, np.nan), status)


def named_estimates(
    estimator: Estimator, rows: Rows, plan: Plan | None
) -> tuple[Params, LifetimeDistribution | None]:
    """What a user's estimator returns for one simulated test, and any distribution."""
    result = estimator(rows.lifetimes().following(plan and plan.recorded_as))
    values = getattr(result, "params", result)
    if not isinstance(values, Mapping) or not values or any(map(np.ndim, values.values())):
        raise TypeError(
            "an estimator must return a dict of scalars, or an object with such .params"
        )
    named = {name: jnp.asarray(value, float) for name, value in values.items()}
    return named, getattr(result, "distribution", None)


def estimator_measure(estimator: Estimator, plan: Plan, shares: Floats) -> Partial:
    """A user's estimates, any quantiles, then the status, which is failed unless all are finite."""

    def measure(rows: Rows) -> Array:
        named, fitted = named_estimates(estimator, rows, plan)
        lives = fitted.icdf(shares) if fitted is not None and len(shares) else shares
        values = jnp.append(jnp.stack([*named.values()]), lives)
        finite = jnp.isfinite(values).all()
        return with_status(
            values, jnp.where(finite, Status.CONVERGED.value, Status.UNDEFINED.value)
        )

    return Partial(measure)
