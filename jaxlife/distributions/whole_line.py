"""What the location-scale families on the whole line share."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.runtime.arrays import Array, Real


class LocationScale(LifetimeDistribution):
    """A time that is ``loc`` plus ``scale`` times a standard variable, and so may be negative."""

    support = constraints.real
    _whole_line = True
    _lead_name = "loc"
    loc: Array
    scale: Array

    def __init__(
        self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc=loc, scale=scale, validate_args=validate_args)

    def _standardize(self, time: Array) -> Array:
        return jnp.asarray(time - self.loc) / self.scale

    @property
    def _log_scale(self) -> Real:
        return self.loc

    def _location_plus(self, multiple: Array | float) -> Array:
        return jnp.asarray(self.loc + self.scale * multiple)

    def _variance_of(self, standard: float) -> Array:
        return jnp.broadcast_to(standard * self.scale**2, self._parameter_shape())
