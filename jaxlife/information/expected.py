"""Expected information, by quadrature of the gradient of the log hazard.

A unit at risk contributes ``g gᵀ dH``, where ``g`` is that gradient. A plan says how many units
it has at risk, so one integral serves every family and every plan, and nothing cancels.
"""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_single
from jaxlife.distributions.interface import Form, Law
from jaxlife.errors import warn
from jaxlife.information.observed import parameter_vector, with_vector
from jaxlife.models.guides import guide_for
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.linear import SINGULAR, invert_scaled
from jaxlife.numerics.precision import Floats, Numeric, as_real, is_traced, run_kernel
from jaxlife.plans.base import Plan, ScoreTerm, require_plan
from jaxlife.plans.type_i import exposure_until


def expected_information(
    distribution: LifetimeDistribution, plan: Plan, fixed: Iterable[str] = ()
) -> Numeric:
    """The Fisher information of the whole test, exact for its number of units.

    An entry whose integral diverges is ``inf``, or NaN off the diagonal. That, or a singular
    matrix, also gives a warning unless the arguments are traced.

    >>> from jaxlife import Exponential, TypeII
    >>> print(expected_information(Exponential(2.0), TypeII(30, 22)).round(9))
    [[5.5]]
    """
    require_plan(plan)
    return checked_information(information_kernel, distribution, plan.terms_kernel(), fixed)


def limiting_information(
    distribution: LifetimeDistribution, fraction: Any, fixed: Iterable[str] = ()
) -> Numeric:
    """The information per unit of a large test that stops once ``fraction`` has failed."""
    fraction = as_real(fraction)
    if np.ndim(fraction) or not (is_traced(fraction) or 0 < fraction <= 1):
        raise ValueError(f"the failed fraction must be one number in (0, 1], not {fraction}")
    return checked_information(
        information_kernel, distribution, Partial(_limit_terms, fraction), fixed
    )


def _limit_terms(fraction: Numeric, distribution: LifetimeDistribution) -> list[ScoreTerm]:
    level = jnp.log(-jnp.log1p(-jnp.where(fraction < 1, fraction, 0.5)))
    return [exposure_until(distribution, jnp.where(fraction < 1, level, np.inf), 1.0)]


def checked_information(
    compute: Any, distribution: LifetimeDistribution, settings: Any, fixed: Iterable[str]
) -> Numeric:
    """Run an information kernel, and warn if its last matrix has no inverse."""
    require_single(distribution)
    free = free_names(type(distribution), fixed)
    matrix = run_kernel(functools.partial(compute, free), distribution, settings)
    if not is_traced(matrix):
        last = matrix.reshape(-1, len(free), len(free))[-1]
        if reason := defect(last, distribution, free):
            warn(f"{reason}. Hold a parameter with fixed=, or change the plan.")
    return matrix


def planned_covariance(
    distribution: LifetimeDistribution, plan: Plan, free: tuple[str, ...]
) -> Floats:
    """The inverse of the expected information, or a ``NoCovarianceError`` that says why not."""
    return _covariance(distribution, plan.terms_kernel(), free)


def limiting_covariance(
    distribution: LifetimeDistribution, fraction: float, free: tuple[str, ...]
) -> Floats:
    """As ``planned_covariance``, for one unit of a large test."""
    return _covariance(distribution, Partial(_limit_terms, fraction), free)


def _covariance(
    distribution: LifetimeDistribution, terms: Partial, free: tuple[str, ...]
) -> Floats:
    matrix = run_kernel(functools.partial(information_kernel, free), distribution, terms)
    if reason := defect(matrix, distribution, free):
        raise NoCovarianceError(f"{reason}, so it gives no variance.")
    return invert_scaled(matrix)


class NoCovarianceError(ValueError):
    """The expected information is infinite or singular."""


def defect(matrix: Floats, distribution: LifetimeDistribution, free: tuple[str, ...]) -> str | None:
    """Why an information matrix has no usable inverse, if it has none."""
    diagonal, names = np.diag(matrix), np.array(free)
    if np.isposinf(diagonal).any():
        problem = f"The information about {', '.join(names[np.isposinf(diagonal)])} is infinite"
    elif not np.isfinite(matrix).all():
        problem = "The information is undefined, because the family's log functions overflow"
    elif (diagonal <= 0).any():
        problem = (
            "The information is singular: the test says nothing of "
            f"{', '.join(names[diagonal <= 0])}"
        )
    else:
        values, vectors = np.linalg.eigh(matrix / np.outer(np.sqrt(diagonal), np.sqrt(diagonal)))
        if values[0] > SINGULAR:
            return None
        tied = " and ".join(names[np.abs(vectors[:, 0]) > 0.05])
        problem = f"The information is singular: the test cannot tell apart {tied}"
    reason = guide_for(type(distribution)).irregularity(Law(distribution).params, free)
    return f"{problem} ({reason})" if reason else problem


@kernel(static=1, effort=Effort.LIGHT)
def information_kernel(
    free: tuple[str, ...], distribution: LifetimeDistribution, terms: Partial
) -> Array:
    """The sum over a plan's terms."""
    return jnp.asarray(
        sum(term_information(free, distribution, term) for term in terms(distribution))
    )


def term_information(
    free: tuple[str, ...], distribution: LifetimeDistribution, term: ScoreTerm
) -> Array:
    """The weighted sum of outer products of the gradient, at fixed times."""
    counted = (term.weight > 0) & (term.log_weight > -np.inf)
    log_weight = term.log_weight + jnp.log(jnp.where(counted, term.weight, 1.0))
    log_root = jnp.where(counted, log_weight, -np.inf) / 2
    # jacfwd maps the tangents over all nodes at once.
    gradient = jax.jacfwd(
        lambda v: term.log_function(with_vector(distribution, free, v), term.log_age)
    )(parameter_vector(distribution, free))
    lost = ~jnp.isfinite(gradient) & (log_root < log_root.max() - 18)[:, None]
    scaled = jnp.where(lost | ~counted[:, None], 0.0, gradient) * jnp.exp(log_root)[:, None]
    if Form(distribution).origin not in free:
        return _outer_sum(scaled)

    # Moving the origin at a fixed time changes the log age at the rate -1 / age.
    place = np.arange(len(free)) == free.index(Form(distribution).origin)
    at_age = functools.partial(term.log_function, distribution)
    slope = jax.jvp(at_age, (term.log_age,), (jnp.ones_like(term.log_age),))[1]
    log_pull = log_root - term.log_age
    # An integrand that has not died away at the farthest node has no finite integral.
    infinite = term.from_origin & (log_pull[0] > log_pull.max() - 12) & counted[0]
    undefined = infinite & (log_root[0] + log_pull[0] > (log_root + log_pull).max() - 24)
    # Those entries are replaced below; the cap only keeps their overflow out of the others.
    cap = 0.4 * np.log(jnp.finfo(log_pull.dtype).max)
    pull = jnp.exp(jnp.where(infinite, jnp.minimum(log_pull, cap), log_pull))
    matrix = _outer_sum(scaled - (jnp.where(counted, slope, 0.0) * pull)[:, None] * place[None])
    matrix = jnp.where(undefined & np.logical_xor.outer(place, place), np.nan, matrix)
    return jnp.where(infinite & np.outer(place, place), np.inf, matrix)


def _outer_sum(vectors: Array) -> Array:
    return jnp.matmul(vectors.T, vectors, precision="highest")
