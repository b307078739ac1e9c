"""NumPyro's own distributions, as lifetimes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxlife import distributions as ours
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.own_support import bounds_of
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import log_of_time


def _inverse_gamma(given: dist.InverseGamma) -> LifetimeDistribution:
    spread = 1 / jnp.sqrt(given.concentration)
    return ours.GeneralizedGamma(jnp.log(given.rate / given.concentration), spread, -spread)


# By exact class, since a subclass may have other mathematics.
_TWINS: dict[type, Callable[[dist.Distribution], LifetimeDistribution]] = {
    dist.Chi2: lambda given: ours.Gamma(given.df / 2, 0.5),
    dist.Exponential: lambda given: ours.Exponential(given.rate),
    dist.Gamma: lambda given: ours.Gamma(given.concentration, given.rate),
    dist.Gompertz: lambda given: ours.Gompertz(given.concentration * given.rate, given.rate),
    dist.InverseGamma: _inverse_gamma,
    dist.LogNormal: lambda given: ours.LogNormal(given.loc, given.scale),
    dist.Normal: lambda given: ours.Normal(given.loc, given.scale),
    dist.Weibull: lambda given: ours.Weibull(given.scale, given.concentration),
}


def as_lifetime(given: dist.Distribution) -> LifetimeDistribution:
    """Ours as it is; NumPyro's as its twin with exact tails, or else by way of its ``cdf``."""
    if isinstance(given, LifetimeDistribution):
        return given
    if isinstance(given, dist.ExpandedDistribution):
        return as_lifetime(given.base_dist).expand(given.batch_shape)
    if not isinstance(given, dist.Distribution) or given.event_shape or given.is_discrete:
        raise TypeError(
            "expected a jaxlife distribution with its parameters, such as "
            "jaxlife.Weibull(1000.0, 2.0), or a continuous NumPyro distribution of one number, "
            f"but got {given!r}"
        )
    if type(given) in _TWINS:
        return _TWINS[type(given)](given)
    try:
        jax.eval_shape(lambda: given.cdf(given.support.feasible_like(jnp.zeros(given.batch_shape))))
    except NotImplementedError:
        raise TypeError(
            f"NumPyro's {type(given).__name__} has no cdf, so it gives a survivor no probability"
        ) from None
    return ByCdf(given, given.batch_shape)


class ByCdf(LifetimeDistribution):
    """A NumPyro distribution with a ``cdf``. Its survival is 1 less that, so it ends in rounding.

    NumPyro's formulas hold only inside the support, so they are never asked about anywhere else.
    """

    pytree_data_fields = ("given",)
    _whole_line = True
    _has_unknown_form = True

    def __init__(self, given: dist.Distribution, batch_shape: tuple[int, ...]) -> None:
        self.given = given
        super().__init__(batch_shape)

    @dist.constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self.given.support

    @property
    def _ends(self) -> tuple[Real, Real]:
        return bounds_of(self.given.support)

    @property
    def _log_scale(self) -> Real:
        return self.given.support.feasible_like(jnp.zeros(self.given.batch_shape))

    @property
    def _inner_lives(self) -> tuple[()]:
        # One of ours within NumPyro's may have other axes, and another measure of time.
        return ()

    def _parameter_shape(self) -> tuple[int, ...]:
        return self.batch_shape

    def _reshaped(self, change: Callable[[Real], Real], shape: tuple[int, ...]) -> "ByCdf":
        # Its own arrays may have further axes. They broadcast as they are.
        return ByCdf(self.given, shape)

    def _within(self, function: Callable[[Array], Array], time: Real, inside: Array) -> Array:
        return function(jnp.where(inside, time, jax.lax.stop_gradient(self._log_scale)))

    def _cdf(self, time: Array) -> Array:
        first, last = self._ends
        inside = (time > first) & (time < last)
        outside = jnp.where(jnp.isnan(time), np.nan, jnp.where(time >= last, 1.0, 0.0))
        found = jnp.where(inside, self._within(self.given.cdf, time, inside), outside)
        return found + jnp.zeros(self.batch_shape, found.dtype)

    def _log_prob(self, time: Array) -> Array:
        inside = self.given.support.check(time)
        found = jnp.where(inside, self._within(self.given.log_prob, time, inside), -np.inf)
        return found + jnp.zeros(self.batch_shape, found.dtype)

    def _log_cdf(self, time: Array) -> Array:
        return log_of_time(self._cdf(time))

    def _log_survival(self, time: Array) -> Array:
        failed = self._cdf(time)
        return jnp.where(failed >= 1, -np.inf, jnp.log1p(-jnp.where(failed >= 1, 0.0, failed)))

    def _log_hazard(self, time: Array) -> Array:
        alive = self._log_survival(time)
        return jnp.where(alive == -np.inf, -np.inf, self._log_prob(time) - alive)

    def _log_cumulative_hazard(self, time: Array) -> Array:
        return log_of_time(-self._log_survival(time))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return jnp.clip(self._solved_quantile(log_hazard_sum), *self._ends)

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        return log_of_time(self._cdf(upper[0]) - self._cdf(lower[0]))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.given.expand(self.batch_shape).sample(key, sample_shape)

    def _mean_age(self) -> Array:
        return jnp.broadcast_to(self.given.mean, self.batch_shape)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.given.variance, self.batch_shape)
