"""A lifetime within two limits, which is what NumPyro's ``TruncatedDistribution`` makes of ours."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.combinators.combination import refuse_negative_threshold
from jaxlife.numerics.logspace import log_cdf_from, log_hazard_sum_from
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, as_real, is_traced, log_of_time
from jaxlife.runtime.unstable import add_coercion


class Truncated(LifetimeDistribution):
    """The base distribution, given a life between ``low`` and ``high``. Either may be ``None``."""

    pytree_data_fields = ("components", "low", "high")

    def __init__(
        self, base_dist: LifetimeDistribution, low: Real | None = None, high: Real | None = None
    ) -> None:
        self.low, self.high = (None if end is None else as_real(end) for end in (low, high))
        refuse_negative_threshold(base_dist)
        self.components = (base_dist,)
        super().__init__()
        if not is_traced(self._ends) and not np.all(np.less(*self._ends)):
            raise ValueError("a truncated distribution needs low < high, within its support")

    @property
    def base_dist(self) -> LifetimeDistribution:
        return self.components[0]

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        first, last = self._ends
        if self.high is None:
            return constraints.greater_than(first)
        unbounded = self.low is None and self._whole_line
        return constraints.less_than(last) if unbounded else constraints.interval(first, last)

    @property
    def _ends(self) -> tuple[Real, Real]:
        first, last = self.base_dist._ends
        if self.low is not None:
            first = array_module(first, self.low).maximum(first, self.low)
        return first, last if self.high is None else self.high

    @property
    def _lasts_for_ever(self) -> bool:
        return self.high is None and self.base_dist._lasts_for_ever

    @property
    def _whole_line(self) -> bool:
        return bool(self.base_dist._whole_line)

    @property
    def _log_scale(self) -> Real:
        return self._log_quantile(jnp.zeros(()))

    def _log_mass(self, start: Real | None, end: Real | None) -> Array:
        """The base's, between two times. ``None`` is the end of its support."""
        base = self.base_dist
        if start is None:
            return base.log_cdf(np.inf if end is None else end)
        if end is None:
            return base.log_survival(start)
        usable = (start < end) & (end < np.inf)
        typical = jax.lax.stop_gradient(base._time_of(base._log_scale))
        low, high = (
            jnp.where(usable, start, typical),
            jnp.where(usable, end, typical + 1 + jnp.abs(typical)),
        )
        between = base._log_between((low, log_of_time(low)), (high, log_of_time(high)), high - low)
        return jnp.where(usable, between, jnp.where(start < end, base.log_survival(start), -np.inf))

    def _within(self, log_age: Array) -> Array:
        return jnp.clip(self._time_of(log_age), *self._ends)

    def _log_cdf(self, log_age: Array) -> Array:
        return self._log_mass(self.low, self._within(log_age)) - self._log_mass(self.low, self.high)

    def _log_survival(self, log_age: Array) -> Array:
        return self._log_mass(self._within(log_age), self.high) - self._log_mass(
            self.low, self.high
        )

    def _log_prob(self, log_age: Array) -> Array:
        time, within = self._time_of(log_age), self._within(log_age)
        # A value at a limit may have left it by the rounding of its log.
        inside = jnp.abs(time - within) <= 64 * jnp.finfo(within.dtype).eps * jnp.abs(within)
        log_prob = self.base_dist.log_prob(within) - self._log_mass(self.low, self.high)
        return jnp.where(inside, log_prob, -np.inf)

    def _log_hazard(self, log_age: Array) -> Array:
        alive = self._log_survival(log_age)
        return jnp.where(alive == -np.inf, -np.inf, self._log_prob(log_age) - alive)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        log_cdf, alive = self._log_cdf(log_age), self._log_survival(log_age)
        inside = (log_cdf > -np.inf) & (alive > -np.inf)
        found = log_hazard_sum_from(*(jnp.where(inside, each, -1.0) for each in (log_cdf, alive)))
        return jnp.where(inside, found, jnp.where(log_cdf > -np.inf, np.inf, -np.inf))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        ends = (jnp.clip(end[0], *self._ends) for end in (lower, upper))
        return self._log_mass(*ends) - self._log_mass(self.low, self.high)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        base, mass = self.base_dist, self._log_mass(self.low, self.high)
        log_cdf, alive = mass + log_cdf_from(log_hazard_sum), mass - jnp.exp(log_hazard_sum)
        if self.low is not None:
            log_cdf = jnp.logaddexp(log_cdf, base.log_cdf(self.low))
        if self.high is not None:
            alive = jnp.logaddexp(alive, base.log_survival(self.high))
        time = jnp.clip(base._time_at(log_hazard_sum_from(log_cdf, alive)), *self._ends)
        return time if self._whole_line else log_of_time(time)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.clip(super().sample(key, sample_shape), *self._ends)


_LIMITS = {
    dist.LeftTruncatedDistribution: ("low",),
    dist.RightTruncatedDistribution: ("high",),
    dist.TwoSidedTruncatedDistribution: ("low", "high"),
}


def _in_place_of_numpyros(
    kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Truncated | None:
    """NumPyro's own classes assume a symmetric base, and refuse any but a few of their own."""
    if kind not in _LIMITS:
        return None
    given = dict(zip(("base_dist", *_LIMITS[kind]), args, strict=False)) | kwargs
    if not isinstance(given.get("base_dist"), LifetimeDistribution):
        return None
    defaults = inspect.signature(kind).parameters
    return Truncated(
        given["base_dist"], **{n: given.get(n, defaults[n].default) for n in _LIMITS[kind]}
    )


def serve_numpyro() -> None:
    """Let ``TruncatedDistribution`` take ours, through the hook that NumPyro has for this."""
    add_coercion(_in_place_of_numpyros)
