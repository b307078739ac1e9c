"""A spline for the log cumulative hazard.

After Royston and Parmar, *Flexible parametric proportional-hazards and proportional-odds models for
censored survival data*.
"""

import functools
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions.base import Family
from jaxlife.distributions.knotted import Knotted, ascending, knotted_family, time_in_pieces
from jaxlife.errors import DataError
from jaxlife.numerics.quantiles import unit_quantiles
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar
from jaxlife.runtime.precision import array_module, is_traced

_MOST_KNOTS = 20


class RoystonParmar(Knotted):
    r"""A bent Weibull line: :math:`S(t) = \exp(-e^{s(\log t)})`, with s a natural cubic spline.

    ``level`` is the value of s midway between the outer knots, in log time. Its slope is
    ``slope_1`` before the first knot and the last slope after the last; between them it is a
    quadratic spline whose B-spline coefficients are the slopes. With equal slopes it is a Weibull
    of that shape. The slope must stay above 0, or the hazard would not.

    Args:
        *values: The level, and then the slopes in order.
        validate_args: Whether NumPyro checks the parameters and the values.
        **named: Or by name.

    Raises:
        TypeError: If the family was not made by ``of`` with the knots' times, or a value is
            missing.
        ValueError: If the slopes would make the hazard negative.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.RoystonParmar.of([1.0, 10.0, 100.0])(level=0.0, slope_1=2.0, slope_2=2.0)
        >>> print(f"{life.cumulative_hazard(20.0):.1f}")
        4.0
    """

    _lead_name = "level"

    def __init__(self, *values: Real, validate_args: bool | None = None, **named: Real) -> None:
        super().__init__(*values, validate_args=validate_args, **named)
        if validate_args is not False and not is_traced(self) and not np.all(self._rises()):
            raise ValueError("with these slopes the hazard would go negative between the knots")

    @classmethod
    def of(cls, knots: int | Sequence[float]) -> Family:
        """The family with these knots.

        Args:
            knots: All their times, or the number of inner ones. Given a number, a fit puts the
                outer knots at the first and the last failure, and the inner ones at even quantiles
                of the failures' log times.

        Returns:
            A family with a level, and one more slope than there are inner knots.

        Raises:
            ValueError: Unless the times ascend from above 0, or the number is from 0 to 20.

        Examples:
            >>> import jaxlife as jl
            >>> list(jl.RoystonParmar.of(1).arg_constraints)
            ['level', 'slope_1', 'slope_2']
        """
        if np.ndim(knots):
            return knotted_family(RoystonParmar, ascending(knots, "the knots", 2))
        if knots not in range(_MOST_KNOTS + 1):
            raise ValueError(
                f"give 0 to {_MOST_KNOTS} inner knots, or a list of times, not {knots!r}"
            )
        return knotted_family(RoystonParmar, int(knots))  # type: ignore[arg-type]

    @classmethod
    def _ranges(cls, knots: tuple[float, ...] | int) -> Mapping[str, constraints.Constraint]:
        count = len(knots) - 1 if isinstance(knots, tuple) else knots + 1
        return dict.fromkeys(["level", *(f"slope_{i + 1}" for i in range(count))], constraints.real)

    @classmethod
    def _placed(cls, failures: Floats, units: Floats) -> Family:
        shares = np.linspace(0, 1, cls._knots + 2)
        if (
            not len(failures)
            or (np.diff(logs := unit_quantiles(np.log(failures), units, shares)) <= 0).any()
        ):
            raise DataError(
                f"the failures have too few distinct times for {cls._knots} inner knots; ask for "
                "fewer, or list the times of all the knots"
            )
        return cls.of(np.exp(logs).tolist())

    @property
    def _log_scale(self) -> Scalar:
        return float(np.log(self._knots[0]) + np.log(self._knots[-1])) / 2

    def _pieces(self) -> list[Array]:
        """The slope's three coefficients from the lowest, each with the pieces on a last axis."""
        slopes = self._stacked(1)[..., None, :]
        tables = _polynomials(self._knots).astype(slopes.dtype)
        return [(slopes * table).sum(axis=-1) for table in tables]

    def _rises(self) -> Array:
        xp, (constant, linear, square) = array_module(self), self._pieces()
        lengths = np.diff(np.log(self._knots)).astype(constant.dtype)
        turn = xp.clip(-linear / (2 * xp.where(square > 0, square, 1.0)), 0.0, lengths)
        lows = [constant + u * (linear + u * square) for u in (0.0, turn, lengths)]
        return xp.all(functools.reduce(xp.minimum, lows) > 0, axis=-1)

    def _height(self, log_age: Real) -> Array:
        """Above that at the first knot."""
        logs, last = np.log(self._knots), [*self._params().values()][-1]
        u, (constant, linear, square) = time_in_pieces(log_age, logs), self._pieces()
        before = self.slope_1 * jnp.minimum(log_age - logs[0].item(), 0.0)
        after = last * jnp.maximum(log_age - logs[-1].item(), 0.0)
        return before + (u * (constant + u * (linear / 2 + u * square / 3))).sum(axis=-1) + after

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        middle = jnp.full((), self._log_scale, jnp.result_type(log_age))
        level = self.level + self._height(log_age) - self._height(middle)
        # NaN turns a search or a sampler back.
        return level * jnp.where(self._rises(), 1.0, np.nan)

    def _log_hazard(self, log_age: Array) -> Array:
        u, (_, linear, square) = time_in_pieces(log_age, np.log(self._knots)), self._pieces()
        slope = self.slope_1 + (u * (linear + u * square)).sum(axis=-1)
        return jnp.log(slope) + self._log_cumulative_hazard(log_age) - log_age


@functools.cache
def _polynomials(times: tuple[float, ...]) -> Floats:
    """By power and by piece, what each slope adds. The end B-splines are paired to level off."""
    from scipy.interpolate import BSpline

    knots = np.log(times)
    weights = np.pad(np.eye(len(knots) - 1), ((1, 1), (0, 0)), "edge")
    splines = BSpline(np.pad(knots, 2, "edge"), weights, 2)
    return np.stack([splines(knots[:-1], n) / max(n, 1) for n in range(3)])
