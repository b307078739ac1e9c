"""The generalised gamma family."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.distributions.derived import invert
from jaxlife.distributions.roles import LogLocation
from jaxlife.numerics import incomplete_gamma
from jaxlife.numerics.logspace import log_hazard_sum_from
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array


class GammaForm(ByTails):
    """The log functions of a log age that is a location plus a spread times Prentice's ``w``."""

    @property
    def _prentice(self) -> tuple[Array, Array, Array]:
        """The location, the spread and ``q``."""
        raise NotImplementedError

    def _tails(self, log_age: Array) -> incomplete_gamma.Tails:
        location, spread, q = self._prentice
        return incomplete_gamma.log_tails(q, jnp.asarray(log_age - location) / spread)

    def _log_prob(self, log_age: Array) -> Array:
        location, spread, q = kept(self._prentice)
        density = incomplete_gamma.log_density(q, jnp.asarray(log_age - location) / spread)
        return density - jnp.log(spread) - log_age

    def _log_hazard(self, log_age: Array) -> Array:
        return self._tails(log_age).log_hazard - jnp.log(self._prentice[1]) - log_age

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        location, spread, q = self._prentice
        root = incomplete_gamma.quantile(q, jnp.asarray(log_hazard_sum))
        target = jnp.broadcast_to(jnp.asarray(log_hazard_sum, root.dtype), root.shape)

        def level_at(w: Array) -> Array:
            return log_hazard_sum_from(*incomplete_gamma.log_tails(q, w)[:2])

        return location + spread * invert(level_at, target, typical=0.0, root=root)

    def _mean_age(self) -> Array:
        location, spread, q = self._prentice
        return jnp.exp(location + incomplete_gamma.log_moment(q, spread))

    def _onset(self) -> tuple[Array | float, Array | float]:
        location, spread, q = self._prentice
        rising = jnp.where(q > 0, q, 1.0)
        log_rate = incomplete_gamma.log_density(rising, jnp.zeros(())) + 1 / rising**2
        return jnp.where(q > 0, 1 / (spread * rising), np.inf), log_rate + jnp.log(
            rising
        ) - location


class GeneralizedGamma(LogLocation, GammaForm):
    r"""Prentice's family: :math:`\exp(Q w) / Q^2` is a unit gamma of shape :math:`1/Q^2`.

    There :math:`w = (\log t - \mu)/\sigma`, with μ the ``loc`` and σ the ``scale``. It is the
    lognormal at ``q`` = 0, the Weibull at 1, the Fréchet at -1, and the gamma at ``q`` = σ.

    Args:
        loc: The location μ of log time.
        scale: Its spread σ.
        q: The shape Q, which may be any real number.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.GeneralizedGamma(0.0, 1.0, 1.0).mean:.2f}")  # a unit exponential
        1.00
    """

    arg_constraints = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "q": constraints.real,
    }
    loc: Array
    scale: Array
    q: Array

    def __init__(
        self, loc: ArrayLike, scale: ArrayLike, q: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc=loc, scale=scale, q=q, validate_args=validate_args)

    @property
    def _prentice(self) -> tuple[Array, Array, Array]:
        return self.loc, self.scale, self.q
