"""Expected information, by quadrature of the gradient of the log hazard.

A unit at risk contributes ``g gᵀ dH``, where ``g`` is that gradient. A plan says how many units
it has at risk, so one integral serves every family and every plan, and nothing cancels.
"""

import functools
from collections.abc import Callable, Iterable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_single
from jaxlife.distributions.consistency import warn_of_contradictions
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.proportional import ratio_kind
from jaxlife.errors import warn
from jaxlife.information.observed import parameter_vector, with_vector
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.planning_values import Population
from jaxlife.models.regression.equations import LinearPredictor
from jaxlife.models.regression.specification import LifeStress
from jaxlife.numerics.linear import SINGULAR, invert_scaled
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan, require_plan
from jaxlife.plans.exposure import ScoreTerm, log_hazard
from jaxlife.plans.type_i import exposure_until
from jaxlife.runtime.arrays import Array, Floats, PyTree, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import as_real, is_traced, run_kernel


def expected_information(distribution: Population, plan: Plan, fixed: Iterable[str] = ()) -> Array:
    """The Fisher information of the whole test, exact for its number of units.

    A regression's planning values go with an ``AcceleratedPlan``.
    An entry whose integral diverges is ``inf``, or NaN off the diagonal. That, or a singular
    matrix, also gives a warning unless the arguments are traced.

    Args:
        distribution: The true distribution, such as ``Weibull(1000.0, 2.0)``.
        plan: The test, such as ``TypeII(30, 22)``.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        A matrix over the free parameters, in constructor order.

    Raises:
        ValueError: If the parameters are arrays, if the plan might never end, or if there is no
            quadrature for the model, as under a random effect.

    Examples:
        >>> import jaxlife as jl
        >>> life, plan = jl.Weibull(1.0, 2.0), jl.TypeII(30, 22)
        >>> print(f"{jl.expected_information(life, plan)[0, 0]:.1f}")  # 22 (shape / scale)²
        88.0
    """
    require_plan(plan)
    members = plan.members(distribution)
    if not isinstance(plan, AcceleratedPlan):
        return checked_information(information_kernel, members, plan.terms_kernel(), fixed)
    law = _law(distribution, plan)
    free = law.free(fixed)
    matrix = _accelerated_information(law, plan, free)
    if reason := defect(matrix, None, free):
        warn(f"{reason}. Hold a parameter with fixed=, or change the plan.")
    return matrix


def _law(distribution: Population, plan: AcceleratedPlan) -> LifeStress:
    """The plan's ``members`` has refused anything else."""
    law = cast(LifeStress, distribution)
    if law.batch_column is not None:
        raise NoCovarianceError(
            "The expected information has no quadrature under a random effect; use study."
        )
    return law.with_levels_of(plan.conditions)


def _accelerated_information(
    law: LifeStress, plan: AcceleratedPlan, free: tuple[str, ...]
) -> Floats:
    """The sum over the groups, each of which sees the coefficients only through its own life."""
    values, total = np.array([law.params[name] for name in free]), np.zeros((len(free),) * 2)
    for place, group in enumerate(plan.plans):
        life = law.predictor(plan.conditions.rows(place), free)
        total += run_kernel(group_information, life, values, group.terms_kernel())
    return total


@cached_jit(effort=Effort.LIGHT)
def group_information(life: LinearPredictor, values: Array, terms: Partial) -> Array:
    """The information about a regression's free values from one plan at one condition."""
    member = life(values)
    if life.starts or any(map(ratio_kind, life.rows)):
        each = (_information_about(life, values, term) for term in terms(member))
        return jnp.asarray(sum(each))
    # By way of the family's own parameters, among which a threshold needs care.
    moving = tuple(name for name in Structure(member).names if name not in life.fixed)
    slopes = jax.jacfwd(lambda v: jnp.stack([life.params(v)[name] for name in moving]))(values)
    own = information_kernel(moving, member, terms)
    through = slopes[:, None, :, None] * slopes[None, :, None, :]
    return jnp.where(through == 0, 0.0, own[:, :, None, None] * through).sum(axis=(0, 1))


def limiting_information(
    distribution: LifetimeDistribution, fraction: Real, fixed: Iterable[str] = ()
) -> Array:
    """The information per unit of a large test that stops once ``fraction`` has failed.

    Args:
        distribution: The true distribution, such as ``Weibull(1000.0, 2.0)``.
        fraction: The share of the units that fail.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        A matrix over the free parameters, in constructor order.

    Raises:
        ValueError: If the fraction is not in (0, 1], or some units never fail.

    Examples:
        >>> import jaxlife as jl
        >>> print(jl.limiting_information(jl.Weibull(1.0, 1.0), 1.0).round(3))
        [[ 1.    -0.423]
         [-0.423  1.824]]
    """
    fraction = as_real(fraction)
    if np.ndim(fraction) or not (is_traced(fraction) or 0 < fraction <= 1):
        raise ValueError(f"the failed fraction must be one number in (0, 1], not {fraction}")
    require_single(distribution)
    if LogFunctions(distribution).lasts_for_ever:
        raise ValueError("some units never fail, so use expected_information with a TypeI plan")
    return checked_information(
        information_kernel, distribution, Partial(_limit_terms, fraction), fixed
    )


def _limit_terms(fraction: Real, distribution: LifetimeDistribution) -> list[ScoreTerm]:
    level = jnp.log(-jnp.log1p(-jnp.where(fraction < 1, fraction, 0.5)))
    return [exposure_until(distribution, jnp.where(fraction < 1, level, np.inf), 1.0)]


def checked_information(
    compute: Callable[..., Array],
    distribution: LifetimeDistribution,
    settings: PyTree,
    fixed: Iterable[str],
) -> Array:
    """Run an information kernel, and warn if its last matrix has no inverse."""
    require_single(distribution)
    free = free_names(type(distribution), fixed)
    matrix = run_kernel(functools.partial(compute, free), distribution, settings)
    if not is_traced(matrix):
        warn_of_contradictions(distribution)
        last = matrix.reshape(-1, len(free), len(free))[-1]
        if reason := defect(last, distribution, free):
            warn(f"{reason}. Hold a parameter with fixed=, or change the plan.")
    return matrix


def planned_covariance(distribution: Population, plan: Plan, free: tuple[str, ...]) -> Floats:
    """The inverse of the expected information, or a ``NoCovarianceError`` that says why not."""
    members = plan.members(distribution)
    if not isinstance(plan, AcceleratedPlan):
        return _covariance(members, plan.terms_kernel(), free)
    return _inverse(_accelerated_information(_law(distribution, plan), plan, free), None, free)


def limiting_covariance(
    distribution: LifetimeDistribution, fraction: float, free: tuple[str, ...]
) -> Floats:
    """As ``planned_covariance``, for one unit of a large test."""
    return _covariance(distribution, Partial(_limit_terms, fraction), free)


def _covariance(
    distribution: LifetimeDistribution, terms: Partial, free: tuple[str, ...]
) -> Floats:
    matrix = run_kernel(functools.partial(information_kernel, free), distribution, terms)
    return _inverse(matrix, distribution, free)


def _inverse(
    matrix: Floats, distribution: LifetimeDistribution | None, free: tuple[str, ...]
) -> Floats:
    if reason := defect(matrix, distribution, free):
        raise NoCovarianceError(f"{reason}, so it gives no variance.")
    return invert_scaled(matrix)


class NoCovarianceError(ValueError):
    """The expected information is infinite or singular."""


def defect(
    matrix: Floats, distribution: LifetimeDistribution | None, free: tuple[str, ...]
) -> str | None:
    """Why an information matrix has no usable inverse, if it has none."""
    diagonal, names = np.diag(matrix), np.array(free)
    if np.isposinf(diagonal).any():
        problem = f"The information about {', '.join(names[np.isposinf(diagonal)])} is infinite"
    elif not np.isfinite(matrix).all():
        problem = "The information is undefined, because the family's log functions give NaN"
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
    if distribution is None:
        return problem
    reason = defaults_for(type(distribution)).irregularity(LogFunctions(distribution).params, free)
    return f"{problem} ({reason})" if reason else problem


@cached_jit(static=1, effort=Effort.LIGHT)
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
    moved, vector = (
        functools.partial(with_vector, distribution, free),
        parameter_vector(distribution, free),
    )
    structure = Structure(distribution)
    if any(name in free and name != structure.origin for name in structure.origins):
        raise NoCovarianceError(
            "The information about a component's threshold has no quadrature here; hold the "
            "threshold with fixed=."
        )
    if structure.origin not in free:
        return _information_about(moved, vector, term)
    counted, log_root, scaled = _scaled_gradients(moved, vector, term)

    # Moving the origin at a fixed time changes the log age at the rate -1 / age.
    place = np.arange(len(free)) == free.index(Structure(distribution).origin)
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


def _scaled_gradients(
    life: Callable[[Array], LifetimeDistribution], vector: Array, term: ScoreTerm
) -> tuple[Array, Array, Array]:
    """Which nodes count, the log of the root of each one's weight, and the gradients times that."""
    # A weight that is NaN must not pass for 0.
    counted = ~jnp.less_equal(term.weight, 0) & (term.log_weight != -np.inf)
    log_weight = term.log_weight + jnp.log(jnp.where(counted, term.weight, 1.0))
    log_root = jnp.where(counted, log_weight, -np.inf) / 2
    # jacfwd maps the tangents over all nodes at once.
    gradient = jax.jacfwd(lambda v: term.log_function(life(v), term.log_age))(vector)
    # A survival that is written as 1 - F has no digits left where the weight is this small.
    lost = ~jnp.isfinite(gradient) & (log_root < log_root.max() - 13)[:, None]
    scaled = jnp.where(lost | ~counted[:, None], 0.0, gradient) * jnp.exp(log_root)[:, None]
    return counted, log_root, scaled


def _information_about(
    life: Callable[[Array], LifetimeDistribution], vector: Array, term: ScoreTerm
) -> Array:
    """A term's information, and what the recorded mode of each of its failures adds."""
    law, terms = LogFunctions(life(vector)), [term]
    if law.modes and term.log_function is not log_hazard:
        raise NoCovarianceError(
            "The information of recorded modes needs every failure's time; for inspections or "
            "unseen failures use simulated_information."
        )
    for place, share in enumerate(law.log_shares(term.log_age) if law.modes else ()):
        terms.append(
            term._replace(
                log_function=functools.partial(_log_share, place),
                log_weight=term.log_weight + share,
            )
        )
    return jnp.asarray(sum(_outer_sum(_scaled_gradients(life, vector, t)[2]) for t in terms))


def _log_share(place: int, distribution: LifetimeDistribution, log_age: Array) -> Array:
    return LogFunctions(distribution).log_shares(log_age)[place]


def _outer_sum(vectors: Array) -> Array:
    return jnp.matmul(vectors.T, vectors, precision="highest")
