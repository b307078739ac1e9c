"""From a family, data and priors to a density, a place to start, and a check on the priors."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxlife.bayes.family_target import FamilyTarget
from jaxlife.bayes.priors.jeffreys import jeffreys_prior
from jaxlife.bayes.priors.stated import PriorsAtDraws, b_life_share, priors_at_draws, resolve_priors
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Params
from jaxlife.estimation.maximize import solve
from jaxlife.models.family import FamilyModel
from jaxlife.models.quantities import Quantile, values_at
from jaxlife.models.status import Status
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats


def build_target(model: FamilyModel, priors: Mapping[str, Any] | str | None) -> FamilyTarget:
    """The posterior density under these priors."""
    if isinstance(priors, str) and priors == "jeffreys":
        return FamilyTarget(model.likelihood, tuple(model.sites), {}, {}, (), jeffreys_prior(model))
    if not isinstance(priors, Mapping | None):
        raise ValueError(f'priors must be a dict by name or "jeffreys", not {priors!r}')
    resolved = resolve_priors(
        model.family, tuple(model.sites), priors or {}, model.likelihood.parameterization.summary
    )
    return FamilyTarget.of(model.likelihood, resolved)


def centre_and_widths(model: FamilyModel, target: FamilyTarget) -> tuple[Floats, Floats]:
    """Where sampling starts, which is the MLE if there is one, and the unit of each coordinate."""
    optimum = solve(model)
    peak = dict(zip(model.sites, optimum.params, strict=True))
    centre = np.asarray(_centre(target, peak if optimum.status == Status.CONVERGED else None))
    # NumPyro's estimate of the mass matrix is biased for variances far below 1.
    return centre, np.full(len(centre), 1 / np.sqrt(1.0 + model.data.failures))


@cached_jit()
def _centre(target: FamilyTarget, peak: Params | None) -> Array:
    return target.point(
        target.parameterization.params(target.model.initial_points()[0]) if peak is None else peak
    )


def judge_priors(
    target: FamilyTarget, stated: Container[str], draws: LifetimeDistribution
) -> PriorsAtDraws:
    """What the draws show of their priors. Jeffreys' has no width to vary."""
    if not target.priors:
        return PriorsAtDraws([], {})
    subjects = {
        name: getattr(draws, name)
        if (share := b_life_share(name)) is None
        else values_at(Quantile(), draws, np.array([share]))[0]
        for name in target.priors
    }
    return priors_at_draws(target.priors, stated, subjects)
