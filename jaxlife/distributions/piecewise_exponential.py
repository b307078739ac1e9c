"""A hazard that is constant between breaks."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions.base import Family
from jaxlife.distributions.knotted import Knotted, ascending, knotted_family, time_in_pieces
from jaxlife.runtime.arrays import Array, Floats, Scalar


class PiecewiseExponential(Knotted):
    r"""The hazard is ``rate_1`` up to the first break, ``rate_2`` up to the next, and so on.

    So :math:`S(t) = \exp(-\sum_j \lambda_j d_j(t))`, where :math:`d_j(t)` is the time spent in
    piece j. A failure on a break belongs to the piece that ends there.

    Args:
        *values: The rates in order.
        validate_args: Whether NumPyro checks the parameters and the values.
        **named: Or by name.

    Raises:
        TypeError: If the family was not made by ``of``, or a rate is missing.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.PiecewiseExponential.of([100])(0.01, 0.02)
        >>> print(f"{life.cumulative_hazard(150.0):.1f}")
        2.0
    """

    _has_cheap_quantile = True

    @classmethod
    def of(cls, breaks: Sequence[float]) -> Family:
        """The family with these breaks.

        Args:
            breaks: The times at which the hazard may change, in ascending order.

        Returns:
            A family with one more rate than there are breaks.

        Raises:
            ValueError: Unless the breaks ascend from above 0.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.PiecewiseExponential.of([1000, 5000]).arg_constraints)
            ['rate_1', 'rate_2', 'rate_3']
        """
        return knotted_family(PiecewiseExponential, ascending(breaks, "the breaks", 1))

    @classmethod
    def _ranges(cls, knots: tuple[float, ...] | int) -> Mapping[str, constraints.Constraint]:
        return {f"rate_{number}": constraints.positive for number in range(1, np.size(knots) + 2)}

    def _pieces(self) -> tuple[Floats, Array, Array]:
        """On a last axis: their ends, their rates, and the cumulative hazard at their starts."""
        ends, rates = np.array([0.0, *self._knots, np.inf]), jnp.asarray(self._stacked())
        earlier = np.tril(np.tile([*np.diff(ends[:-1]), 0.0], (len(ends) - 1, 1)), -1)
        return ends, rates, (rates[..., None, :] * earlier.astype(rates.dtype)).sum(axis=-1)

    @property
    def _log_scale(self) -> Scalar:
        return float(np.log(self._knots[0]))

    def _onset(self) -> tuple[float, Array]:
        return 1.0, jnp.log(self.rate_1)

    def _log_hazard(self, log_age: Array) -> Array:
        # The margin keeps a failure on a break in the earlier piece, though its log was rounded.
        age, (ends, rates, _) = jnp.exp(log_age)[..., None], self._pieces()
        breaks = ends[1:-1].astype(age.dtype) * (1 + 64 * jnp.finfo(age.dtype).eps)
        within = (age > breaks).sum(axis=-1, keepdims=True) == np.arange(len(breaks) + 1)
        return jnp.log((rates * within).sum(axis=-1))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        age, (ends, rates, _) = jnp.maximum(jnp.exp(log_age), self._knots[0] / 2), self._pieces()
        total = (rates * time_in_pieces(age, ends)).sum(axis=-1)
        return jnp.where(age < self._knots[0], jnp.log(self.rate_1) + log_age, jnp.log(total))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        first, (ends, rates, used) = log_hazard_sum - jnp.log(self.rate_1), self._pieces()
        left = jnp.exp(log_hazard_sum)[..., None] - used
        age = jnp.clip(left / rates, 0.0, np.diff(ends).astype(left.dtype)).sum(axis=-1)
        early = first < self._log_scale
        return jnp.where(early, first, jnp.log(jnp.where(early, 1.0, age)))

    def _moments(self) -> tuple[Array, Array]:
        """The mean and the mean square. Quadrature of the quantile would stumble at each break."""
        ends, rates, used = self._pieces()
        starts = ends[:-1].astype(rates.dtype)
        lengths, alive = np.diff(starts, append=starts[-1]), jnp.exp(-used)
        failed = jnp.where(lengths > 0, -jnp.expm1(-rates * lengths), 1.0)
        squares = 2 * ((starts + 1 / rates) * failed - lengths * (1 - failed))
        return (alive * failed / rates).sum(axis=-1), (alive * squares / rates).sum(axis=-1)

    def _mean_age(self) -> Array:
        return self._moments()[0]

    @property
    def variance(self) -> Array:
        mean, square = self._moments()
        return square - mean**2
