"""Jeffreys' prior: the root of the determinant of the expected information."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import free_names
from jaxlife.distributions.fitting import Params
from jaxlife.estimation.single import solve
from jaxlife.estimation.status import Status
from jaxlife.information.expected import information_kernel
from jaxlife.numerics.compiling import with_static


def jeffreys_prior(family: Family, fixed: Params, data: Lifetimes) -> Partial:
    """The prior's log density, once the posterior is known to be proper."""
    free, refusal = free_names(family, fixed), "Jeffreys' prior is refused: "
    if data.plan is None:
        raise ValueError(
            refusal + "it depends on the test's plan, and these data have none. Build them with "
            "Lifetimes.complete, type_i, type_ii or progressive."
        )
    if family._origin_name in free:
        raise ValueError(
            refusal + "a threshold's information is infinite for shapes up to 2, so it is improper."
        )
    if others := [name for name in free if name not in (family._scale_name, family._spread_name)]:
        raise ValueError(
            refusal + f"the likelihood need not vanish as {', '.join(others)} goes to its limits, "
            "so the posterior may be improper. Give priors by name."
        )
    # With the shape known and an end in time, the prior itself dies away toward long lives.
    bounded_by_prior = free == (family._scale_name,) and data.failures == 0
    if not bounded_by_prior and solve(family, fixed, data).status != Status.CONVERGED:
        raise ValueError(
            refusal + "the likelihood has no maximum, so nothing keeps the posterior from being "
            "improper. It needs more distinct failures, or priors of your own."
        )
    return with_static(_log_density, (free,), data.plan._terms_kernel())


def _log_density(
    free: tuple[str, ...], terms: Partial, distribution: LifetimeDistribution
) -> Array:
    matrix = information_kernel(free, distribution, terms)
    log_volume = jnp.log(jnp.diag(matrix)).sum()
    if len(free) == 2:
        log_volume += jnp.log1p(-(matrix[0, 1] / matrix[0, 0]) * (matrix[0, 1] / matrix[1, 1]))
    return log_volume / 2
