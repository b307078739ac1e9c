"""From a family, data and priors to a density, a place to start, and a check on the priors."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.bayes.family_target import FamilyTarget
from jaxlife.bayes.jeffreys import jeffreys_prior
from jaxlife.bayes.priors import resolve_priors
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Params
from jaxlife.errors import DataError
from jaxlife.estimation.front_door import solve
from jaxlife.models.family import FamilyModel
from jaxlife.models.status import Status
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.precision import Floats


def build_target(model: FamilyModel, priors: Mapping[str, Any] | str | None) -> FamilyTarget:
    """The posterior density under these priors."""
    data = model.data
    if not (data.count * (data.upper < np.inf) + data.count * data.lower).any():
        raise DataError("no unit has been watched for any time")
    if isinstance(priors, str) and priors == "jeffreys":
        return FamilyTarget(model, model.free, {}, {}, (), jeffreys_prior(model))
    if not isinstance(priors, Mapping | None):
        raise ValueError(f'priors must be a dict by name or "jeffreys", not {priors!r}')
    resolved = resolve_priors(model.family, model.free, priors or {}, model.chart.landmarks)
    return FamilyTarget.of(model, resolved)


def centre_and_widths(target: FamilyTarget) -> tuple[Floats, Floats]:
    """Where sampling starts, which is the MLE if there is one, and the unit of each coordinate."""
    model = target.model
    optimum = solve(model)
    peak = dict(zip(model.free, optimum.params, strict=True))
    centre = np.asarray(_centre(target, peak if optimum.status == Status.CONVERGED else None))
    # NumPyro's estimate of the mass matrix is biased for variances far below 1.
    return centre, np.full(len(centre), 1 / np.sqrt(1.0 + model.data.failures))


@kernel()
def _centre(target: FamilyTarget, peak: Params | None) -> Array:
    return target.point(target.chart.params(target.model.starts()[0]) if peak is None else peak)


def prior_led(target: FamilyTarget, draws: LifetimeDistribution) -> list[str]:
    """The names whose posterior is hardly narrower than their prior."""
    if not target.priors:
        return []
    places = np.asarray(_prior_cdfs(target, draws))
    # Draws that only repeat the prior are uniform on its cdf.
    wide = places.std(axis=1) * np.sqrt(12) > 0.75
    return [name for name, is_wide in zip(target.names, wide, strict=True) if is_wide]


@kernel()
def _prior_cdfs(target: FamilyTarget, draws: LifetimeDistribution) -> Array:
    def cdf(name: str, values: Array) -> Array:
        try:
            return target.priors[name].cdf(values)
        except (NotImplementedError, ImportError):
            return jnp.zeros_like(values)

    return jnp.stack(
        [cdf(*pair) for pair in zip(target.names, target.subjects(draws), strict=True)]
    )
