"""Points of a posterior that no draw reaches, though an expectation can rest on them.

As a shape falls, a scale or the inverse of a B-life can rise faster than the posterior falls. The
draws then look as if their mean had settled.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxlife.bayes.batch_density import density_of
from jaxlife.bayes.density import Density
from jaxlife.bayes.priors.resolved import resolve
from jaxlife.bayes.priors.stated import Priors
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import host_loop, run_kernel

_POINTS = 4096
# Of the Cauchy scatter, in coordinates where 1 is a moderate change.
_SCATTER = 0.7
# Below the peak, in log density: where draws give out, and 12 standard deviations, as on a grid.
_SHALLOWEST, _DEEPEST = 12.0, 72.0


class FarTail(NamedTuple):
    """The points lie on the last axis."""

    #: How far each one's log density lies below the peak's; infinite for one that does not count.
    depths: Floats
    #: The parameters, or else some figures, at each.
    values: Floats

    @classmethod
    @host_loop()
    def of(cls, model: LifetimeModel, priors: Priors) -> "FarTail":
        """Scattered in the family's own coordinates, with any coefficients at their centre."""
        density = density_of(model, resolve(model, priors))
        centre, free = density.centre_and_basis(model)[0], model.likelihood.parameterization.free
        points = np.tile(centre, (_POINTS, 1))
        scatter = np.random.default_rng(0).standard_cauchy((_POINTS - 1, len(free)))
        points[1:, : len(free)] += _SCATTER * scatter
        heights, values = run_kernel(_heights_and_values, density, points)
        depths = np.max(heights, where=np.isfinite(heights), initial=-np.inf) - heights
        counted = (depths > _SHALLOWEST) & (depths < _DEEPEST)
        # The others may be no members of the family at all.
        values = np.where(counted[:, None], values, values[0])
        return cls(np.where(counted, depths, np.inf), values.T)


@cached_jit(effort=Effort.MODEST)
def _heights_and_values(density: Density, points: Array) -> tuple[Array, Array]:
    return jax.lax.map(lambda point: (density.log_density(point), density.values(point)), points)
