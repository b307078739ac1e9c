"""The Weibull likelihood's derivatives in closed form, for fits with no parameter fixed."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.vector_log import vector_expm1, vector_log
from jaxlife.runtime.arrays import Array, PyTree, Real, Scalar
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.precision import array_module

# Failures closer than this to the last time, in logs, differ from it only by rounding.
TIED = 1e-12
# A last step this small leaves an error of its cube in the shape, and its square in the variance.
LAST_STEP = 1e-5
_MAX_STEPS = 60
# No two floats are this far apart in logs.
WIDEST_LOG_RATIO = 1500.0
# A log time so early that it carries no hazard, but whose powers are finite.
REMOTE = -1e15
# Beyond this log cumulative hazard, failure within any interval is certain.
_CERTAIN = 100.0


#: Sums over a data set of what a function makes of log times, failures and units.
Total: TypeAlias = Callable[[Callable[[Array, Array, Array], PyTree]], PyTree]


class ClosedFit(NamedTuple):
    """The end of the search in the shape: a maximum if ``settled`` and not ``unbounded``."""

    params: Array
    covariance: Array
    log_likelihood: Array
    failures: Array
    unbounded: Array
    settled: Array


class Cumulants(NamedTuple):
    """Of log time, with each unit weighted by its cumulative hazard; and those weights' sum."""

    weight: Array
    mean: Array
    variance: Array
    third: Array

    @classmethod
    def of(cls, sums: Sequence[Scalar], stretch: Real) -> "Cumulants":
        """From the sums of ``weighted_powers``, with log time multiplied by ``stretch``."""
        weight = sums[0]
        first, second, third = (s / weight * stretch**k for k, s in enumerate(sums[1:], 1))
        return cls(weight, first, second - first**2, third - 3 * first * second + 2 * first**3)


class _Search(NamedTuple):
    """A trial shape, the step that it suggests, and a bracket of the root."""

    steps: Scalar
    shape: Array
    step: Array
    low: Array
    high: Array
    at_shape: Cumulants

    @property
    def settled(self) -> Array:
        last = LAST_STEP if self.step.dtype == jnp.float64 else LAST_STEP**0.5
        return jnp.abs(self.step) <= last * self.shape


def weighted_powers(x: Array, units: Array, concentration: Array, highest: int = 3) -> list[Array]:
    """Each row's cumulative hazard, up to a factor, times the powers of its log time."""
    weight = computed_once(units * jnp.exp(concentration * x))
    return list(itertools.accumulate([x] * highest, operator.mul, initial=weight))


def first_shape(failed_share: Real) -> Scalar:
    """A close start, in the unit of log time in which the failures' mean is -1."""
    return 1 + 0.6 * failed_share**2


def fit_right_censored(total: Total, log_last: Array) -> ClosedFit:
    """Solve for the shape, with the scale at its closed-form best.

    ``total`` sums over log times less ``log_last``, failures and units. A maximum exists exactly
    when some failure precedes the last time.
    """
    failed, failed_logs, units = total(lambda x, failures, units: (failures, failures * x, units))
    unbounded = failed_logs >= -TIED * failed
    # In this unit of log time the failures' mean is -1, and the shape is between 1 and about 40.
    unit = jnp.where(unbounded, 1.0, -failed_logs / failed)
    stretch = 1 / unit

    def cumulants(shape: Array) -> Cumulants:
        own_stretch = stretch.astype(shape.dtype)

        def moments(x: Array, _: Array, units: Array) -> list[Array]:
            if x.dtype != shape.dtype:
                x, units = computed_once((x.astype(shape.dtype), units.astype(shape.dtype)))
            return weighted_powers(x, units, (shape * own_stretch)[None])

        return Cumulants.of(total(moments), own_stretch)

    # Far from the root half the digits are plenty, and over twice as fast.
    rough = first_shape(failed / units).astype(jnp.float32)
    for _ in range(2):
        rough += halley_step(rough, cumulants(rough))

    def unsettled(search: _Search) -> Array:
        return (~search.settled & ~unbounded).any() & (search.steps < _MAX_STEPS)

    zero = jnp.zeros_like(unit)
    nothing = Cumulants(zero, zero, zero, zero)
    first = _Search(0, zero, rough.astype(unit.dtype), zero, zero + np.inf, nothing)
    last = jax.lax.while_loop(unsettled, functools.partial(_advance, cumulants), first)
    figures = figures_at(last.shape, last.step, last.at_shape, failed, unit, log_last)
    # A simulated failure at or before time 0 has no density, and lies beyond every true log.
    return ClosedFit(*figures, failed, unbounded, last.settled & (unit < WIDEST_LOG_RATIO))


def figures_at(
    shape: Scalar, step: Scalar, at_shape: Cumulants, failed: Scalar, unit: Scalar, log_last: Scalar
) -> tuple[Array, Array, Array]:
    """The parameters, their covariance and the log-likelihood, one last step beyond a shape."""
    weight, mean, variance, third = at_shape
    # The cumulants are the derivatives of the log weight, so they carry over the last step.
    anchor = vector_log(failed / weight) - step * (mean + step * variance / 2)
    mean, variance = mean + step * (variance + step * third / 2), variance + step * third
    shape += step
    concentration, scale = shape / unit, jnp.exp(log_last - anchor / shape * unit)
    # The log shape is uncorrelated with the log cumulative hazard at the weighted mean.
    log_shape_variance = 1 / (failed * (1 + shape**2 * variance))
    lever, spread = anchor + shape * mean, scale / concentration
    cross = scale * lever * log_shape_variance
    covariance = [
        [spread**2 * (1 / failed + lever**2 * log_shape_variance), cross],
        [cross, concentration**2 * log_shape_variance],
    ]
    per_failure = vector_log(concentration) + anchor - 1 - shape + unit - log_last
    return jnp.stack([scale, concentration]), jnp.array(covariance), failed * per_failure


def _advance(cumulants: Callable[[Array], Cumulants], search: _Search) -> _Search:
    # Where survivors vastly outnumber failures, Halley's steps alone can leap to and fro.
    leaps = ~search.settled & (jnp.abs(search.step) > (search.high - search.low) / 2)
    shape = jnp.where(leaps, (search.low + search.high) / 2, search.shape + search.step)
    at_shape = cumulants(shape)
    step = halley_step(shape, at_shape)
    low, high = jnp.where(step > 0, shape, search.low), jnp.where(step > 0, search.high, shape)
    return _Search(search.steps + 1, shape, step, low, high, at_shape)


def halley_step(shape: Real, at: Cumulants) -> Array:
    """Toward the root of ``shape * (mean + 1) = 1``, by a factor of 2 at most."""
    excess, slope = shape * (at.mean + 1) - 1, at.mean + 1 + shape * at.variance
    bend = excess * (2 * at.variance + shape * at.third) / (2 * slope**2)
    xp = array_module(shape)
    step = -excess / (slope * (1 - xp.clip(bend, -0.5, 0.5)))
    # The slope is sure to be positive only where the mean is above -1, as it is at the root.
    return xp.where(slope > 0, xp.clip(step, -shape / 2, shape), shape)


def interval_terms(
    anchor: Array, shape: Array, end: Array, width: Array, failures: Array, units: Array
) -> list[Array]:
    """Each row's log-likelihood, and its first and second derivatives in anchor and log shape.

    A row spans ``width`` in log time up to ``end``, and the anchor is the log cumulative hazard at
    log time 0. A width of 0 is a survivor or an exact failure, with the density of log time.
    """
    rise, gap = shape * end, shape * width
    level = jnp.minimum(anchor + rise, _CERTAIN)
    at_start = computed_once(units * jnp.exp(anchor + rise - gap))
    # The hazard within the interval, as a product, so that a narrow one keeps its digits.
    share = computed_once(-vector_expm1(-gap))
    within = computed_once(jnp.exp(level) * share)
    chance = computed_once(-vector_expm1(-within))
    # Both ratios tend to 1 as the interval closes.
    chance_ratio = computed_once(jnp.where(within > 0, chance / within, 1.0))
    widening = computed_once(jnp.where(gap > 0, gap * (1 - share) / share, 1.0))
    log_chance = level + vector_log(chance_ratio * jnp.where(gap > 0, share, shape))
    # Derivatives of the log chance by the log of the hazard within, and of that by the log shape.
    odds = computed_once((1 - chance) / chance_ratio)
    slope, bend = failures * odds, failures * odds * (1 - within - odds)
    lever, start = rise + widening, rise - gap
    return [
        failures * log_chance - at_start,
        slope - at_start,
        slope * lever - at_start * start,
        bend - at_start,
        bend * lever - at_start * start,
        bend * lever**2
        + slope * (lever - widening * (gap + widening))
        - at_start * start * (1 + start),
    ]
