"""Where a posterior lies and how widely, roughly, from its modes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.bayes.bulk.members import Member
from jaxlife.bayes.density import Density
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.estimation.newton import maximize_from
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort

_MOST_STEPS = 40
# Where the curvature says nothing: coordinates are scaled so that 1 is a moderate step.
_FALLBACK_VARIANCE, _LARGEST_VARIANCE = 0.25, 400.0


class Location(NamedTuple):
    """A centre and a covariance: of the heaviest mode, and of all modes together."""

    mode: Floats | Array
    near: Floats | Array
    centre: Floats | Array
    whole: Floats | Array


@cached_jit(effort=Effort.LIGHT)
def locations(build: Partial, members: Lifetimes | Member) -> Location:
    """Of each member."""
    return jax.vmap(lambda member: _location(build(member).density))(members)


def _location(density: Density) -> Location:
    def search(start: Array) -> tuple[Array, Array, Array]:
        found = maximize_from(
            density.derivatives,
            start,
            np.inf,
            max_steps=_MOST_STEPS,
        )
        root = jnp.linalg.cholesky(found.covariance).diagonal()
        sound = (root > 0).all() & (found.covariance.diagonal() < _LARGEST_VARIANCE).all()
        spread = jnp.where(sound, found.covariance, _FALLBACK_VARIANCE * np.eye(len(start)))
        log_mass = (
            jnp.log(jnp.where(sound, root, _FALLBACK_VARIANCE**0.5)).sum() + found.log_likelihood
        )
        return found.params, spread, jnp.where(jnp.isfinite(log_mass), log_mass, -np.inf)

    points, spreads, log_masses = jax.lax.map(search, density.initial_points())
    # A light mode counts for more than its mass, so that a grid still reaches it.
    weights, best = jax.nn.softmax(log_masses / 2), jnp.argmax(log_masses)
    points = jnp.where(weights[:, None] > 0, points, 0.0)
    centre = weights @ points
    apart = (points - centre)[:, :, None] * (points - centre)[:, None]
    return Location(points[best], spreads[best], centre, jnp.tensordot(weights, spreads + apart, 1))
