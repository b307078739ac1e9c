"""The inverse Gaussian family."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.by_tails import ByTails
from jaxlife.numerics.logspace import (
    LOG_HALF,
    LOG_SQRT_2PI,
    expm1,
    log1mexp,
    softplus,
)
from jaxlife.numerics.normal_tails import log_hazard_gain, log_normal_tails
from jaxlife.runtime.arrays import Array, Real


class InverseGaussian(ByTails):
    r"""When drifting wear first reaches a limit: mean μ, variance :math:`\mu^3/\lambda`.

    Its density is :math:`f(t) = \sqrt{\lambda / (2 \pi t^3)} \exp(-\lambda (t - \mu)^2 / (2 \mu^2
    t))`.

    Args:
        loc: The mean life μ.
        concentration: λ, which is a time too.
        validate_args: Whether NumPyro checks the parameters and the values.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.InverseGaussian(2.0, 4.0).variance:.1f}")
        2.0
    """

    arg_constraints = {"loc": constraints.positive, "concentration": constraints.positive}
    _lead_name = "loc"
    loc: Array
    concentration: Array

    def __init__(
        self, loc: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc=loc, concentration=concentration, validate_args=validate_args)

    def _standardize(self, log_age: Array) -> tuple[Array, Array, Array]:
        """The normal score ``z``, half the step to its mirror image's, and the log of dz/dt."""
        log_root = (jnp.log(self.concentration) - log_age) / 2
        root = jnp.exp(log_root)
        return root * expm1(log_age - jnp.log(self.loc)), root, log_root - log_age

    def _tails(self, log_age: Array) -> tuple[Array, Array, Array]:
        """With R the normal's Mills ratio, F and S are φ(z) times R(∓z) ± R(z + 2 root)."""
        z, root, log_pace = self._standardize(log_age)
        lower, upper, hazard, reversed_hazard = log_normal_tails(z)
        mirrored = log_normal_tails(z + 2 * root).log_hazard
        kept = log1mexp(-log_hazard_gain(z, 2 * root, mirrored - hazard))
        late = upper + kept < LOG_HALF
        early = lower + softplus(reversed_hazard - mirrored)
        log_cdf = jnp.where(late, log1mexp(jnp.where(late, upper + kept, -1.0)), early)
        return log_cdf, upper + kept, log_pace + hazard - kept

    def _log_prob(self, log_age: Array) -> Array:
        z, _, log_pace = self._standardize(log_age)
        return log_pace - z * z / 2 - LOG_SQRT_2PI

    def _log_hazard(self, log_age: Array) -> Array:
        return self._tails(log_age)[2]

    def _mean_age(self) -> Array:
        return jnp.broadcast_to(self.loc, self._parameter_shape())

    @property
    def variance(self) -> Array:
        return jnp.asarray(self.loc**3 / self.concentration)

    @property
    def _log_scale(self) -> Real:
        return jnp.log(self.loc)
