"""The maximum product of spacings of each simulated test, as ``fit`` would give it."""

import functools

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.checks import free_names
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError
from jaxlife.estimation.maximize import optimum_of
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference.spacings import PROFILE, TITLE, limit_method, maximize_spacings
from jaxlife.limits.estimate import one_sided, tail_probability
from jaxlife.limits.wald import wald_limits
from jaxlife.models import spacings
from jaxlife.models.choice import checked_model, family_in, identically_distributed
from jaxlife.models.family import family_template
from jaxlife.models.lifetime import Template
from jaxlife.models.quantities import Parameter, Quantity
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import with_static
from jaxlife.simulation.repeated_tests import replicate, samples, with_status
from jaxlife.studies.coverage import CoverageTrial, Outcomes
from jaxlife.studies.simulated import Asked, Estimates, Simulated

# So many tests show which kinds of row a plan gives.
_EXAMPLES = 16


def _require_spacings(study: Simulated) -> None:
    reason: str | None = "it orders one sample from one distribution, so it takes no covariates"
    if identically_distributed(study.family):
        tests = samples(study.key, study.plan, study.members, np.arange(_EXAMPLES))
        models = (checked_model(study.family, study.fixed, data) for data in tests)
        reason = next(filter(None, map(spacings.obstacle, models)), None)
    if reason:
        raise ValueError(f"The {TITLE} does not apply: {reason}.")


def _template(study: Simulated) -> Template:
    return spacings.spacings_template(family_template(family_in(study.family), study.fixed))


def estimates(study: Simulated, asked: Asked, level: float, side: str, count: int) -> Estimates:
    """For the first ``count`` tests, with Wald's limits: on the log, unless times have a sign."""
    _require_spacings(study)
    family = family_in(study.family)
    free, linked = free_names(family, study.fixed), not Structure(family).signed
    asked = {name: (Parameter.of(family, free, name), 0.0) for name in free} | asked
    quantities, points = zip(*asked.values(), strict=True)
    given = _template(study), np.array(points), -ndtri(tail_probability(level, side))
    measure = with_static(_with_limits, (quantities, linked), *given)
    table = replicate(study.key, study.members, study.plan, count, measure, study.schedule)
    value, lower, upper = {}, {}, {}
    for name, quantity, own in zip(
        asked, quantities, table[:-1].reshape(-1, 3, count), strict=True
    ):
        ends = quantity.range(family)
        limits = one_sided(tuple(np.clip(own[1:], *ends)), ends, side)
        value[name] = own[0]
        lower[name], upper[name] = (np.where(np.isnan(own[0]), np.nan, each) for each in limits)
    return Estimates(
        value, lower, upper, table[-1].astype(np.int8), "log_wald" if linked else "wald"
    )


def _with_limits(
    quantities: tuple[Quantity, ...],
    linked: bool,
    template: Template,
    points: Array,
    z: Array,
    rows: Rows,
) -> Array:
    """Each quantity and its two limits, then the status."""
    optimum, life = optimum_of(template.likelihood(rows)), template.predictor
    root, found = jnp.linalg.cholesky(optimum.covariance), []
    for quantity, at in zip(quantities, points, strict=True):
        limits = wald_limits(quantity, linked, life, optimum.params, root, at[None], z)
        found.append(jnp.append(quantity.value(life(optimum.params), at), limits))
    return with_status(jnp.concatenate(found), optimum.status)


class _SpacingsTrial(CoverageTrial):
    """The same trial, with the product of spacings as each test's likelihood."""

    def _maximum(self, data: Lifetimes) -> Maximum | None:
        try:
            found = maximize_spacings(checked_model(self.study.family, self.study.fixed, data))
        except FitError:
            return None
        held = isinstance(self.quantity, Parameter) and self.quantity.name not in found.params
        return None if held else found.of_spacings

    @functools.cached_property
    def _template(self) -> Template:
        return _template(self.study)


def outcomes(
    study: Simulated, of: str, at: float | None, level: float, method: str, side: str, count: int
) -> Outcomes:
    """Of the limits that a fit by spacings gives."""
    own = limit_method(method, family_in(study.family), study.fixed, study.quantity(of, at)[0])
    if own not in ("profile", "wald", "log_wald"):
        raise ValueError(f"the {TITLE} has auto, profile, wald and log_wald limits, not {method!r}")
    found = _SpacingsTrial(study, of, at, level, own, side).outcomes(count)
    found.method[found.method == "profile"] = PROFILE
    return found
