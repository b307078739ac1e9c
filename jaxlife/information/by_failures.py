"""The information of every Type II test on the same units, in one pass."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_single
from jaxlife.distributions.interface import LogFunctions
from jaxlife.information.expected import checked_information, expected_information, term_information
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.numerics.quadrature import Rule, panels_with_tail
from jaxlife.plans.exposure import exposure_term
from jaxlife.plans.order_statistics import edges_up_to
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.progress import announced

# The first failures have long left tails and share one wide rule. Each later one is nearly
# normal, so a trapezoid rule about its own mean resolves it.
_SKEWED_RANKS = 32
_STANDARD_SCORES = np.arange(-12.0, 11.8, 0.25)


@announced("computing the information")
def information_by_failures(
    distribution: LifetimeDistribution, n: int, fixed: Iterable[str] = ()
) -> Array:
    """``expected_information`` for ``TypeII(n, m)``, stacked for m = 1 to n.

    Args:
        distribution: The true distribution, such as ``Weibull(1000.0, 2.0)``.
        n: The number of units on test.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        An array of n matrices, each over the free parameters in constructor order.

    Raises:
        ValueError: If the parameters are arrays, or ``fixed`` has an unknown name or all of them.

    Examples:
        >>> import jaxlife as jl
        >>> print(jl.information_by_failures(jl.Exponential(1.0), 3).ravel().round(6))
        [1. 2. 3.]
    """
    n = whole_number(n, "n", 1)
    require_single(distribution)
    if LogFunctions(distribution).is_uneven:
        # A life that may have gaps needs a finer rule than one failure's, so each test has its own.
        fixed = [fixed] if isinstance(fixed, str) else list(fixed)
        return np.stack(
            [expected_information(distribution, TypeII(n, m), fixed) for m in range(1, n + 1)]
        )
    skewed = min(n, _SKEWED_RANKS)
    rule = panels_with_tail(np.sort(np.concatenate([edges_up_to(n, 1), edges_up_to(n, skewed)])))
    spacings = 1 / (n - np.arange(n))
    mean, deviation = np.cumsum(spacings), np.sqrt(np.cumsum(spacings**2))
    later = np.arange(skewed + 1.0, n + 1), np.log(mean)[skewed:], (deviation / mean)[skewed:]
    return checked_information(
        _kernel, distribution, (rule, later, np.arange(1.0, skewed + 1)), fixed
    )


@cached_jit(static=1, effort=Effort.DEFAULT)
def _kernel(free: tuple[str, ...], distribution: LifetimeDistribution, settings: Array) -> Array:
    """Each failure adds the mean of ``g gᵀ`` at its own time."""
    shared, later, first_ranks = settings
    n = len(first_ranks) + len(later[0])

    def added_by(rank: Array, rule: Rule, from_origin: bool) -> Array:
        nodes = rule.nodes
        log_density = nodes + (rank - 1) * log_cdf_from(nodes) - (n - rank + 1) * jnp.exp(nodes)
        log_density -= jax.nn.logsumexp(log_density, b=rule.weights)
        term = exposure_term(distribution, rule, 1.0, from_origin)
        return term_information(free, distribution, term._replace(log_weight=log_density))

    def added_later(row: tuple[Array, Array, Array]) -> Array:
        rank, centre, width = row
        nodes = centre + width * _STANDARD_SCORES.copy()
        return added_by(rank, Rule(nodes, jnp.ones_like(nodes)), False)

    parts = [jax.vmap(lambda rank: added_by(rank, shared, True))(first_ranks)]
    if len(later[0]):
        parts.append(jax.lax.map(added_later, later, batch_size=min(len(later[0]), 4096)))
    return jnp.cumsum(jnp.concatenate(parts), axis=0)
