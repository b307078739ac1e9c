"""The bias-corrected MLE of each simulated test, as ``Fit.bias_corrected`` would give it.

The MLE's own limits already allow for its bias, so they are this estimate's too. Log-Wald limits
about the corrected values come with ``estimates``, and cover less often than stated.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.special import ndtri

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import free_names
from jaxlife.distributions.interface import Params, Structure
from jaxlife.estimation.maximize import optimum_of
from jaxlife.inference.bias import LEAST_FAILURES, shape_estimate
from jaxlife.limits.estimate import one_sided, tail_probability
from jaxlife.models.choice import family_in, identically_distributed
from jaxlife.models.family import FamilyLikelihood, family_template
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.models.status import Status
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.keys import replication_keys
from jaxlife.simulation.repeated_tests import Keyed, likelihood_measure, replicate, with_status
from jaxlife.studies.coverage import CoverageTrial, Outcomes
from jaxlife.studies.simulated import Asked, Estimates, Simulated

# Where each test needs a factor of its own, so many tests add 0.4% to the variance of its shape.
_RESAMPLES = 256
_FEWEST_FOR_ALL = 2**18
_FACTOR_STREAM = 2**31 + 1


def obstacle(study: Simulated) -> str | None:
    """Why there is no correction, if there is none."""
    family, plan = family_in(study.family), study.plan
    structure = Structure(family)
    if identically_distributed(study.family) and structure.scale and not structure.whole_line:
        free = set(free_names(family, study.fixed))
        if structure.spread in free and free <= {structure.scale, structure.spread}:
            seen: Scalar = np.inf
            if plan.equivariant:
                seen = plan.expected_failures(study.members) - getattr(plan, "left", 0)
            enough = round(min(seen, LEAST_FAILURES)) >= LEAST_FAILURES
            return None if enough else "with under three failures the shape has no mean to correct"
    return "a bias correction needs one log-location-scale family with a free shape"


def estimates(study: Simulated, asked: Asked, level: float, side: str, count: int) -> Estimates:
    """For the first ``count`` tests."""
    if reason := obstacle(study):
        raise ValueError(reason)
    family = family_in(study.family)
    free = free_names(family, study.fixed)
    asked = {name: (Parameter.of(family, free, name), 0.0) for name in free} | asked
    quantities, points = zip(*asked.values(), strict=True)
    factor = _factor_for_all(study, len(study.estimates[free[0]]) if study.estimates else count)
    z = -ndtri(tail_probability(level, side))
    given = study.fixed, study.plan, factor, np.array(points), z
    measure = Keyed(with_static(_corrected, (family, quantities), *given))
    table = replicate(study.key, study.members, study.plan, count, measure, study.schedule)
    value, lower, upper = {}, {}, {}
    for name, quantity, own in zip(
        asked, quantities, table[:-1].reshape(-1, 3, count), strict=True
    ):
        limits = one_sided(tuple(np.sort(own[1:], axis=0)), quantity.range(family), side)
        value[name] = own[0]
        lower[name], upper[name] = (np.where(np.isnan(own[0]), np.nan, each) for each in limits)
    return Estimates(value, lower, upper, table[-1].astype(np.int8), "log_wald")


def outcomes(
    study: Simulated, of: str, at: float | None, level: float, method: str, side: str, count: int
) -> Outcomes:
    """Of the MLE's limits, in the tests that have a corrected estimate."""
    family = family_in(study.family)
    measure = likelihood_measure(family_template(family, study.fixed), np.zeros(0))
    table = replicate(study.key, study.members, study.plan, count, measure, study.schedule)
    free = free_names(family, study.fixed)
    corrected = np.isfinite(study.estimates[free[0]][:count])
    plain = dict(zip(free, np.where(corrected, table[:-1], np.nan), strict=True))
    trial = CoverageTrial(study._replace(estimates=plain), of, at, level, method, side)
    found = trial.outcomes(count)
    found.method[~corrected] = ""
    return found


def _factor_for_all(study: Simulated, replications: int) -> float | None:
    """Under a plan that stops by counts, the factor does not depend on the parameters."""
    if not study.plan.equivariant:
        return None
    family = family_in(study.family)
    structure = Structure(family)
    unit = {str(structure.scale): structure.scale_value(0.0), str(structure.spread): 1.0}
    key = jax.random.fold_in(study.key, np.uint32(_FACTOR_STREAM))
    shapes, status = replicate(
        key,
        family(**unit | study.fixed),
        study.plan,
        max(_FEWEST_FOR_ALL, 4 * replications),
        _shape_measure(family, study.fixed),
        study.schedule,
    )
    return float(1 / shapes[status == Status.CONVERGED].mean())


def _shape_measure(family: Family, fixed: Params) -> Partial:
    place = free_names(family, fixed).index(str(Structure(family).spread))
    return with_static(shape_estimate, (family, place), fixed)


def _own_factor(family: Family, fixed: Params, plan: Plan, params: Params, key: Array) -> Array:
    fitted, measure = family(**params, **fixed), _shape_measure(family, fixed)
    keys = replication_keys(key, jnp.arange(_RESAMPLES))
    shapes = jax.lax.map(lambda each: measure(plan.draw(each, fitted))[0], keys)
    factor = params[str(Structure(family).spread)] / jnp.nanmean(shapes)
    return jnp.where(jnp.isnan(shapes).mean() > 0.5, np.nan, factor)


def _corrected(
    family: Family,
    quantities: tuple[Quantity, ...],
    fixed: Params,
    plan: Plan,
    factor: Real | None,
    points: Array,
    z: Array,
    rows: Rows,
    key: Array,
) -> Array:
    """Each quantity and its two limits, then the status."""
    optimum, shape = (
        optimum_of(model := FamilyLikelihood.of(family, fixed, rows)),
        str(Structure(family).spread),
    )
    fitted = optimum.status == Status.CONVERGED.value
    # A test with no estimate still goes through the steps, and NaN would hold up its chunk.
    params = dict(
        zip(model.parameterization.free, jnp.where(fitted, optimum.params, 1.0), strict=True)
    )
    if factor is None:
        factor = _own_factor(family, fixed, plan, params, key)
    usable = jnp.isfinite(factor) & (model.failures >= LEAST_FAILURES)
    params[shape] *= jnp.where(usable, factor, 1.0)
    if len(params) > 1:
        refitted = optimum_of(FamilyLikelihood.of(family, {**fixed, shape: params[shape]}, rows))
        params[str(Structure(family).scale)] = refitted.params[0]
        usable &= refitted.status == Status.CONVERGED.value

    def links(values: Array) -> Array:
        life = family_template(family, fixed).predictor(values)
        return jnp.stack([q.link(life, at) for q, at in zip(quantities, points, strict=True)])

    slopes = jax.jacfwd(links)(optimum.params)
    errors = jnp.sqrt((slopes[:, :, None] * optimum.covariance * slopes[:, None]).sum(axis=(1, 2)))
    ends = links(jnp.stack([*params.values()]))[:, None] + z * errors[:, None] * np.array(
        [0, -1, 1]
    )
    values = jnp.concatenate([q.unlink(own) for q, own in zip(quantities, ends, strict=True)])
    usable &= ~jnp.isnan(values).any()
    return with_status(values, jnp.where(fitted & ~usable, Status.UNDEFINED.value, optimum.status))
