"""A baseline whose hazard, or whose odds of failure, are multiplied by a ratio."""

from collections.abc import Callable, Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.numerics.logspace import log_cdf_from, log_hazard_sum_from, softplus
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.precision import as_real


class OnBaseline(LifetimeDistribution):
    """A life with the ages and the support of another."""

    pytree_data_fields: tuple[str, ...] = ("baseline",)
    baseline: LifetimeDistribution

    @property
    def _whole_line(self) -> bool:
        return self.baseline._whole_line

    @property
    def _origin_name(self) -> str | None:  # type: ignore[override]
        return self.baseline._origin_name

    @property
    def _origin(self) -> Scalar:
        return self.baseline._origin

    @property
    def _ends(self) -> tuple[Real, Real]:
        return self.baseline._ends

    @property
    def _log_scale(self) -> Scalar:
        return self.baseline._log_scale

    @property
    def _lasts_for_ever(self) -> bool:
        return self.baseline._lasts_for_ever

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return self.baseline.support

    def log_survival(self, value: ArrayLike) -> Array:
        """The log of the probability of outliving ``value``.

        Args:
            value: The times.

        Returns:
            log S at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.ProportionalHazards(jl.Weibull(1000.0, 2.0), ratio=4.0)
            >>> print(f"{life.log_survival(500.0):.3f}")
            -1.000
        """
        return self._evaluate(self._log_survival, value, 0.0, self._log_survival_for_ever())

    def log_cdf(self, value: ArrayLike) -> Array:
        """The log of the probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            log F at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> life = jl.ProportionalHazards(jl.Weibull(1000.0, 2.0), ratio=4.0)
            >>> print(f"{life.log_cdf(500.0):.3f}")
            -0.459
        """
        ever = jnp.log(-jnp.expm1(self._log_survival_for_ever()))
        return self._evaluate(self._log_cdf, value, -np.inf, ever)

    def _log_survival_for_ever(self) -> Real:
        # The log of an age beyond which a plateau does not change, and that float32 still holds.
        return self._log_survival(jnp.array(80.0)) if self._lasts_for_ever else -np.inf


class _Scaled(OnBaseline):
    def __init__(
        self, baseline: LifetimeDistribution, ratio: Real, *, validate_args: bool | None = None
    ) -> None:
        self.baseline = as_lifetime(baseline)
        super().__init__(ratio=ratio, validate_args=validate_args)

    def _replace(self, changes: Mapping[str, Real]) -> Self:
        return type(self)(self.baseline, **{"ratio": self.ratio, **changes})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.baseline!r}, ratio={self.ratio})"


class ScaledHazard(_Scaled):
    """The reliability is the baseline's to the power ``ratio``."""

    arg_constraints = {"ratio": constraints.positive}

    def _log_hazard(self, log_age: Array) -> Array:
        return self.baseline._log_hazard(log_age) + jnp.log(self.ratio)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return self.baseline._log_cumulative_hazard(log_age) + jnp.log(self.ratio)

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        return self.baseline._log_quantile(log_hazard_sum - jnp.log(self.ratio))


class ScaledOdds(_Scaled):
    """The odds of having failed are ``ratio`` times the baseline's."""

    arg_constraints = {"ratio": constraints.positive}

    def _log_odds(self, log_age: Array) -> Array:
        return log_odds_from(self.baseline._log_cumulative_hazard(log_age)) + jnp.log(self.ratio)

    def _log_hazard(self, log_age: Array) -> Array:
        level, log_ratio = self.baseline._log_cumulative_hazard(log_age), jnp.log(self.ratio)
        whole = jnp.logaddexp(-jnp.exp(level), log_ratio + log_cdf_from(level))
        return self.baseline._log_hazard(log_age) + log_ratio - whole

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_hazard_sum_of_odds(self._log_odds(log_age))

    def _log_survival(self, log_age: Array) -> Array:
        return -softplus(self._log_odds(log_age))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        log_odds = log_odds_from(log_hazard_sum) - jnp.log(self.ratio)
        return self.baseline._log_quantile(log_hazard_sum_of_odds(log_odds))


def log_odds_from(log_hazard_sum: Array) -> Array:
    """Of having failed."""
    return log_cdf_from(log_hazard_sum) + jnp.exp(log_hazard_sum)


def log_hazard_sum_of_odds(log_odds: Array) -> Array:
    """The inverse of ``log_odds_from``."""
    return log_hazard_sum_from(-softplus(-log_odds), -softplus(log_odds))


class SteppedHazard(OnBaseline):
    """The baseline's hazard times the current step's ratio. Steps lie along a last axis."""

    pytree_data_fields: tuple[str, ...] = ("starts", "log_ratios")

    def __init__(self, baseline: LifetimeDistribution, starts: Array, log_ratios: Array) -> None:
        self.baseline, self.starts, self.log_ratios = baseline, as_real(starts), log_ratios
        super().__init__()

    def _parameter_shape(self) -> tuple[int, ...]:
        steps = (np.shape(table)[:-1] for table in (self.starts, self.log_ratios))
        return jnp.broadcast_shapes(self.baseline._parameter_shape(), *steps)

    def _reshaped(self, change: Callable[[Scalar], Scalar], shape: tuple[int, ...]) -> Self:
        steps = map(jax.vmap(change, -1, -1), jnp.broadcast_arrays(self.starts, self.log_ratios))
        return type(self)(self.baseline._reshaped(change, shape), *steps)

    @property
    def _kink_times(self) -> list[Array]:
        return [self.starts]

    def _sums_at_starts(self) -> tuple[Array, Array]:
        """The baseline's cumulative hazard, and this life's."""
        starts = jnp.broadcast_to(self.starts, (*self._parameter_shape(), self.starts.shape[-1]))
        later = self.baseline.cumulative_hazard(jnp.moveaxis(starts[..., 1:], -1, 0))
        none = jnp.zeros_like(starts[..., :1], later.dtype)
        sums = jnp.concatenate([none, jnp.moveaxis(later, 0, -1)], axis=-1)
        gains = jnp.diff(sums) * jnp.exp(self.log_ratios[..., :-1])
        return sums, jnp.concatenate([none, jnp.cumsum(gains, axis=-1)], axis=-1)

    def _step_at(self, log_age: Array) -> Array:
        # The margin keeps a failure on a boundary in the earlier step, though its log was rounded.
        time = self._time_of(log_age)
        return (time[..., None] > self.starts[..., 1:] * (1 + 64 * jnp.finfo(time.dtype).eps)).sum(
            -1
        )

    def _log_hazard(self, log_age: Array) -> Array:
        return self.baseline._log_hazard(log_age) + in_step(self.log_ratios, self._step_at(log_age))

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        step, level = self._step_at(log_age), self.baseline._log_cumulative_hazard(log_age)
        base, own = (in_step(each, step) for each in self._sums_at_starts())
        return carried_over(level, base, own, in_step(self.log_ratios, step))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        sums = self._sums_at_starts()
        step = (jnp.exp(log_hazard_sum)[..., None] > sums[1][..., 1:]).sum(axis=-1)
        base, own = (in_step(each, step) for each in sums)
        level = carried_over(log_hazard_sum, own, base, -in_step(self.log_ratios, step))
        return self.baseline._log_quantile(level)


def in_step(table: Array, step: Array) -> Array:
    """From a table with the steps on its last axis."""
    return jnp.where(step[..., None] == jnp.arange(table.shape[-1]), table, 0.0).sum(axis=-1)


def carried_over(level: Array, start: Array, other_start: Array, log_ratio: Real) -> Array:
    """The log of another cumulative hazard, which since their starts has gained a multiple."""
    begun = other_start > 0
    gain = jnp.exp(jnp.where(begun, level, 0.0)) - start
    total = jnp.where(begun, other_start + jnp.exp(log_ratio) * gain, 1.0)
    return jnp.where(begun, jnp.log(total), level + log_ratio)


#: What a formula can be for beside a family's own parameters. No parameter's name has a space.
HAZARD_RATIO, ODDS_RATIO = "hazard ratio", "odds ratio"
RATIOS: dict[str, type[_Scaled]] = {HAZARD_RATIO: ScaledHazard, ODDS_RATIO: ScaledOdds}


def ratio_names(kind: str, modes: tuple[str, ...]) -> tuple[str, ...]:
    """Each recorded mode has a ratio of its own."""
    return tuple(f"{kind} of {mode}" for mode in modes) or (kind,)


def ratio_kind(name: str) -> str | None:
    """One of ``RATIOS``, unless the name is a parameter's."""
    return next(filter(name.startswith, RATIOS), None)


def ratio_mode(name: str) -> str:
    """Empty for the ratio of a whole life."""
    return name.partition(" of ")[2]
