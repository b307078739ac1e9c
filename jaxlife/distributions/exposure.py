"""A lifetime under a stress that changes in steps, by Nelson's cumulative exposure."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.runtime.arrays import Array, Real, Scalar


class Exposed(LifetimeDistribution):
    """A unit ages at the rate 1 / scale, and fails as ``unit``, whose scale is 1, does by that age.

    The steps lie along the last axis of ``starts`` and ``log_scales``.
    """

    pytree_data_fields = ("unit", "starts", "log_scales")

    def __init__(self, unit: LifetimeDistribution, starts: Array, log_scales: Array) -> None:
        self.unit, self.starts, self.log_scales = unit, starts, log_scales
        super().__init__()

    def _parameter_shape(self) -> tuple[int, ...]:
        steps = (np.shape(table)[:-1] for table in (self.starts, self.log_scales))
        return jnp.broadcast_shapes(self.unit._parameter_shape(), *steps)

    def _reshaped(self, change: Callable[[Scalar], Scalar], shape: tuple[int, ...]) -> "Exposed":
        steps = jnp.broadcast_arrays(self.starts, self.log_scales)
        return Exposed(self.unit._reshaped(change, shape), *map(jax.vmap(change, -1, -1), steps))

    @property
    def _log_scale(self) -> Real:
        return self.log_scales[..., 0]

    def _steps(self) -> tuple[Array, Array, Array]:
        """Each step's start and length, and its rate of ageing as a multiple of the first's."""
        starts = jnp.asarray(self.starts)
        lengths = jnp.diff(starts, append=jnp.full_like(starts[..., :1], np.inf))
        return starts, lengths, jnp.exp(self.log_scales[..., :1] - self.log_scales)

    def _exposure(self, log_age: Array) -> tuple[Array, Array]:
        """The log exposure by an age, and the log of the factor from its density to the age's."""
        starts, lengths, rates = self._steps()
        # The margin keeps a failure on a boundary in the earlier step, though its log was rounded.
        later = jnp.exp(log_age)[..., None] > starts * (1 + 64 * jnp.finfo(rates.dtype).eps)
        spent = jnp.where(later, jnp.minimum(jnp.exp(log_age)[..., None] - starts, lengths), 0.0)
        in_first = ~later[..., 1:].any(axis=-1)
        total = jnp.where(in_first, 1.0, (spent * rates).sum(axis=-1))
        current = later & ~jnp.concatenate([later[..., 1:], jnp.zeros_like(later[..., :1])], -1)
        log_rate = -jnp.where(in_first, self._log_scale, (current * self.log_scales).sum(axis=-1))
        return jnp.where(in_first, log_age, jnp.log(total)) - self._log_scale, log_rate

    @property
    def _kink_times(self) -> list[Array]:
        return [self.starts]

    def _outline_at(self, log_hazard_sums: Array) -> list[Array]:
        pieces = self.unit._outline_at(jnp.asarray(log_hazard_sums))
        times = (self._time_to(each * jnp.exp(self._log_scale)) for each in pieces)
        return [*times, *self._kink_outline]

    def _log_hazard(self, log_age: Array) -> Array:
        log_exposure, log_rate = self._exposure(log_age)
        return self.unit._log_hazard(log_exposure) + log_rate

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return self.unit._log_cumulative_hazard(self._exposure(log_age)[0])

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        wanted = jnp.exp(self.unit._log_quantile(log_hazard_sum) + self._log_scale)
        return jnp.log(self._time_to(wanted))

    def _time_to(self, wanted: Array) -> Array:
        """When a unit has aged as much as it would in so long a first step."""
        _, lengths, rates = self._steps()
        gains = jnp.where(lengths < np.inf, lengths, 0.0) * rates
        before = jnp.cumsum(gains, axis=-1) - gains
        return jnp.clip((wanted[..., None] - before) / rates, 0.0, lengths).sum(axis=-1)
