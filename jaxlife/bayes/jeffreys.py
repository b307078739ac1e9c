"""Jeffreys' prior: the root of the determinant of the expected information."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Form
from jaxlife.estimation.front_door import solve
from jaxlife.information.expected import information_kernel
from jaxlife.models.family import FamilyModel
from jaxlife.models.status import Status
from jaxlife.numerics.compiling import with_static


def jeffreys_prior(model: FamilyModel) -> Partial:
    """The prior's log density, once the posterior is known to be proper."""
    family, data = model.family, model.data
    free, refusal = model.free, "Jeffreys' prior is refused: "
    if Form(family).recipe is not None:
        raise ValueError(
            refusal + "for a composite the posterior may be improper. Give priors by name."
        )
    if data.plan is None:
        raise ValueError(
            refusal + "it depends on the test's plan, and these data have none. Build them with "
            "Lifetimes.complete, type_i, type_ii or progressive."
        )
    if Form(family).origin in free:
        raise ValueError(
            refusal + "a threshold's information is infinite for shapes up to 2, so it is improper."
        )
    if others := [name for name in free if name not in (Form(family).scale, Form(family).spread)]:
        raise ValueError(
            refusal + f"the likelihood need not vanish as {', '.join(others)} goes to its limits, "
            "so the posterior may be improper. Give priors by name."
        )
    # With the shape known and an end in time, the prior itself dies away toward long lives.
    bounded_by_prior = free == (Form(family).scale,) and data.failures == 0
    if not bounded_by_prior and solve(model).status != Status.CONVERGED:
        raise ValueError(
            refusal + "the likelihood has no maximum, so nothing keeps the posterior from being "
            "improper. It needs more distinct failures, or priors of your own."
        )
    return with_static(_log_density, (free,), data.plan.terms_kernel())


def _log_density(
    free: tuple[str, ...], terms: Partial, distribution: LifetimeDistribution
) -> Array:
    matrix = information_kernel(free, distribution, terms)
    log_volume = jnp.log(jnp.diag(matrix)).sum()
    if len(free) == 2:
        log_volume += jnp.log1p(-(matrix[0, 1] / matrix[0, 0]) * (matrix[0, 1] / matrix[1, 1]))
    return log_volume / 2
