"""Jeffreys' prior: the root of the determinant of the expected information."""

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.estimation.maximize import solve
from jaxlife.information.expected import information_kernel
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import with_static


def jeffreys_prior(model: LifetimeModel) -> Partial:
    """The prior's log density, once the posterior is known to be proper."""
    structure, data = Structure(model.family), model.data
    free, refusal = tuple(model.sites), "Jeffreys' prior is refused: "
    if structure.origin in free:
        raise ValueError(
            refusal + "a threshold's information is infinite for shapes up to 2, so it is improper."
        )
    if others := [name for name in free if name not in (structure.scale, structure.spread)]:
        raise ValueError(
            refusal + f"the likelihood need not vanish as {', '.join(others)} goes to its limits, "
            "so the posterior may be improper. Give priors by name."
        )
    if data.plan is None:
        raise ValueError(
            refusal + "it depends on the test's plan, and these data have none. Build them with "
            "Lifetimes.complete, type_i, type_ii or progressive."
        )
    # With the shape known and an end in time, the prior itself dies away toward long lives.
    bounded_by_prior = free == (structure.scale,) and data.failures == 0
    if not bounded_by_prior and solve(model).status != Status.CONVERGED:
        raise ValueError(
            refusal + "the likelihood has no maximum, so nothing keeps the posterior from being "
            "improper. It needs more distinct failures, or priors of your own."
        )
    density = _carried_over if is_equivariant(model) else _log_density
    return with_static(density, (free,), data.plan.terms_kernel())


def is_equivariant(model: LifetimeModel) -> bool:
    """Whether one member's information gives every other's, so that the prior costs nothing."""
    structure, plan = Structure(model.family), model.data.plan
    return bool(
        plan is not None and plan.equivariant and structure.scale and not structure.whole_line
    )


def _carried_over(
    free: tuple[str, ...], terms: Partial, distribution: LifetimeDistribution
) -> Array:
    """Each of the location and the spread of log life is measured in units of that spread."""
    structure, params = Structure(distribution), LogFunctions(distribution).params
    unit = {structure.scale: structure.scale_value(0.0), structure.spread: 1.0}
    standard = LogFunctions(distribution).replaced(
        {n: value for n, value in unit.items() if n is not None}
    )

    def log_stretch(values: Params) -> Array:
        spread = (
            1.0 if structure.spread is None else structure.spread_value(values[structure.spread])
        )
        ways = {
            n: structure.log_scale_of if n == structure.scale else structure.spread_value
            for n in free
        }
        slopes = [jax.grad(way)(jnp.asarray(values[n], float)) for n, way in ways.items()]
        return jnp.log(abs(jnp.stack(slopes)) / spread).sum()

    at_standard = _log_density(free, terms, standard) - log_stretch(LogFunctions(standard).params)
    return at_standard + log_stretch(params)


def _log_density(
    free: tuple[str, ...], terms: Partial, distribution: LifetimeDistribution
) -> Array:
    matrix = information_kernel(free, distribution, terms)
    log_volume = jnp.log(jnp.diag(matrix)).sum()
    if len(free) == 2:
        log_volume += jnp.log1p(-(matrix[0, 1] / matrix[0, 0]) * (matrix[0, 1] / matrix[1, 1]))
    return log_volume / 2
