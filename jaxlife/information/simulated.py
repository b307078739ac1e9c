"""Expected information by Monte Carlo: the mean outer product of simulated scores."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_single
from jaxlife.distributions.interface import Structure
from jaxlife.information.expected import expected_information
from jaxlife.information.observed import score_kernel
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key, replication_keys
from jaxlife.runtime.padding import chunk_length
from jaxlife.runtime.precision import is_traced, run_kernel
from jaxlife.runtime.progress import announced


@announced("simulating the information")
def simulated_information(
    key: int | Array,
    distribution: LifetimeDistribution,
    plan: Plan,
    replications: int,
    fixed: Iterable[str] = (),
) -> tuple[Array, Array]:
    """The information of the whole test, and the standard error of each entry.

    Args:
        key: A JAX random key, or an integer seed.
        distribution: The true distribution, such as ``Weibull(1000.0, 2.0)``.
        plan: The test, such as ``TypeII(30, 22)``.
        replications: How many tests to simulate.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        Two matrices over the free parameters, in constructor order.

    Raises:
        ValueError: If the parameters are arrays, or the plan might never end.

    Examples:
        >>> import jaxlife as jl
        >>> plan = jl.TypeII(30, 22)
        >>> matrix, error = jl.simulated_information(0, jl.Exponential(2.0), plan, 1000)
        >>> print(abs(matrix - 5.5) < 5 * error)
        [[ True]]
    """
    require_single(distribution)
    require_plan(plan)
    plan.members(distribution)
    free = free_names(type(distribution), fixed)
    replications = whole_number(replications, "replications", 2)
    effort = Effort.for_elements(plan.n * replications)
    compute = functools.partial(simulated_kernel, free, replications, effort=effort)
    matrix, error = run_kernel(compute, as_key(key), distribution, plan)
    if Structure(distribution).origin in free:
        # A sample mean is finite even where the true one is not.
        held = [name for name in Structure(distribution).names if name not in free]
        exact = expected_information(distribution, plan, held)
        xp = jnp if is_traced(matrix, exact) else np
        matrix, error = (xp.where(xp.isfinite(exact), part, exact) for part in (matrix, error))
    return matrix, error


@cached_jit(static=2)
def simulated_kernel(
    free: tuple[str, ...],
    replications: int,
    key: Array,
    distribution: LifetimeDistribution,
    plan: Plan,
) -> tuple[Array, Array]:
    """Sums over chunks, so that memory does not grow with the replications."""
    chunk = chunk_length(plan.n, replications)

    def add(index: Array, sums: Array) -> Array:
        numbers = index * chunk + jnp.arange(chunk)
        scores = jax.vmap(lambda k: score_kernel(free, distribution, plan.draw(k, distribution)))(
            replication_keys(key, numbers)
        )
        scores = jnp.where((numbers < replications)[:, None], scores, 0.0)
        products = scores[:, :, None] * scores[:, None, :]
        return sums + jnp.stack([products.sum(axis=0), (products**2).sum(axis=0)])

    start = jnp.zeros((2, len(free), len(free)))
    mean, mean_square = jax.lax.fori_loop(0, -(-replications // chunk), add, start) / replications
    return mean, jnp.sqrt(jnp.maximum(mean_square - mean**2, 0.0) / (replications - 1))
