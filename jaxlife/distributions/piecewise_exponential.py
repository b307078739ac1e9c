"""A hazard that is constant between breaks."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions.base import Family
from jaxlife.distributions.knotted import Knotted, ascending, knotted_family
from jaxlife.runtime.arrays import Array, Real, Scalar


class PiecewiseExponential(Knotted):
    """The hazard is ``rate_1`` up to the first break, ``rate_2`` up to the next, and so on.

    A failure on a break belongs to the piece that ends there.

    >>> print(f"{PiecewiseExponential.of([100])(0.01, 0.02).cumulative_hazard(150.0):.1f}")
    2.0
    """

    _has_cheap_quantile = True

    @classmethod
    def of(cls, breaks: Sequence[float]) -> Family:
        """The family with these ``breaks``, which are times in ascending order."""
        return knotted_family(PiecewiseExponential, ascending(breaks, "the breaks", 1))

    @classmethod
    def _ranges(cls, knots: Any) -> Mapping[str, constraints.Constraint]:
        return {f"rate_{number}": constraints.positive for number in range(1, len(knots) + 2)}

    def _pieces(self) -> list[tuple[float, float, Real]]:
        """The start, the length and the rate of each."""
        starts = [0.0, *self._knots]
        lengths = np.diff([*starts, np.inf]).tolist()
        return list(zip(starts, lengths, self._params().values(), strict=True))

    @property
    def _log_scale(self) -> Scalar:
        return float(np.log(self._knots[0]))

    def _onset(self) -> tuple[float, Array]:
        return 1.0, jnp.log(self.rate_1)

    def _log_hazard(self, log_age: Array) -> Array:
        # The margin keeps a failure on a break in the earlier piece, though its log was rounded.
        age = jnp.exp(log_age)
        rate, margin = self.rate_1, 1 + 64 * jnp.finfo(age.dtype).eps
        for start, _, later in self._pieces()[1:]:
            rate = jnp.where(age > start * margin, later, rate)
        return jnp.log(rate)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        age = jnp.maximum(jnp.exp(log_age), self._knots[0] / 2)
        total = sum(
            rate * jnp.clip(age - start, 0.0, length) for start, length, rate in self._pieces()
        )
        return jnp.where(age < self._knots[0], jnp.log(self.rate_1) + log_age, jnp.log(total))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        first = log_hazard_sum - jnp.log(self.rate_1)
        left, age = jnp.exp(log_hazard_sum), jnp.zeros(())
        for _, length, rate in self._pieces():
            age += jnp.clip(left / rate, 0.0, length)
            left = left - rate * length if length < np.inf else left
        early = first < self._log_scale
        return jnp.where(early, first, jnp.log(jnp.where(early, 1.0, age)))

    def _moments(self) -> tuple[Array, Array]:
        """The mean and the mean square. Quadrature of the quantile would stumble at each break."""
        alive, mean, square = jnp.ones(()), jnp.zeros(()), jnp.zeros(())
        for start, length, rate in self._pieces():
            failed = -jnp.expm1(-rate * length) if length < np.inf else 1.0
            beyond = length * (1 - failed) if length < np.inf else 0.0
            mean += alive * failed / rate
            square += 2 * alive * ((start + 1 / rate) * failed - beyond) / rate
            alive *= 1 - failed
        return mean, square

    def _mean_age(self) -> Array:
        return self._moments()[0]

    @property
    def variance(self) -> Array:
        mean, square = self._moments()
        return square - mean**2
