"""Kang, Cho and Choi's estimators of a Weibull's scale and threshold when its shape is known."""

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.guards import refuse_weights, require_lifetimes, require_one
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.checks import fixed_values
from jaxlife.distributions.weibull3 import Weibull3
from jaxlife.errors import DataError, FitError, warn
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import is_traced, run_kernel

KINDS = ("I", "II", "III", "IV", "V")
# Gaps below the first failure, relative to the sample's range, from far to near.
_LOG_GAPS = np.concatenate([np.arange(10.0, -8.0, -0.25), -8 * 1.3 ** np.arange(17)])


class PointEstimate(NamedTuple):
    """``params`` holds ``scale`` and ``threshold``. While tracing, NaN stands for an error."""

    params: dict[str, Real]
    concentration: float

    @property
    def distribution(self) -> Weibull3:
        """The estimated distribution."""
        return Weibull3(self.params["scale"], self.concentration, self.params["threshold"])


def amle(data: Lifetimes, concentration: float) -> PointEstimate:
    """The explicit approximate MLE, for a complete or doubly Type II sample.

    Args:
        data: The lifetimes.
        concentration: The known shape.

    Returns:
        The ``params``, which are the scale and the threshold, and the ``distribution``.

    Raises:
        DataError: If the sample is of another kind, or has fewer than two distinct failure times.
        FitError: If the estimate does not exist, as at a shape of 1 with no failure hidden.

    Examples:
        >>> import jaxlife as jl
        >>> found = jl.amle(jl.datasets.ball_bearings(), 2.0)
        >>> print(f"{found.params['scale']:.1f}, {found.params['threshold']:.1f}")
        72.9, 9.7
    """
    shape = fixed_values(Weibull3, {"concentration": concentration})["concentration"]
    times, left, right = _order_statistics(data)
    if shape == 1 and left == 0:
        raise FitError(
            "The AMLE is undefined at shape 1 unless the first failure is hidden; "
            'use mmle(kind="II") or a shape other than 1.'
        )
    estimate = run_kernel(functools.partial(_amle, shape, left, right), times)
    return _checked(estimate, times, shape, "The AMLE's quadratic has no positive root")


def mmle(
    data: Lifetimes, concentration: float, kind: Literal["I", "II", "III", "IV", "V"] = "II"
) -> PointEstimate:
    """A modified MLE for a complete sample.

    Args:
        data: The lifetimes.
        concentration: The known shape.
        kind: What is matched in place of the threshold's likelihood equation: ``"I"``, the cdf of
            the minimum; ``"II"``, its mean; ``"III"``, the mean; ``"IV"``, the variance; ``"V"``,
            the median.

    Returns:
        The ``params``, which are the scale and the threshold, and the ``distribution``.

    Raises:
        DataError: If the sample is not complete, or has fewer than two distinct failure times.
        FitError: If the equation has no root, or for ``"III"`` at a shape of 1.

    Examples:
        >>> import jaxlife as jl
        >>> found = jl.mmle(jl.datasets.ball_bearings(), 2.0)
        >>> print(f"{found.params['scale']:.1f}, {found.params['threshold']:.1f}")
        77.9, 3.5
    """
    shape = fixed_values(Weibull3, {"concentration": concentration})["concentration"]
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    times, left, right = _order_statistics(data)
    if left or right:
        raise DataError("the MMLEs need a complete sample; for a censored one use amle")
    if shape == 1 and kind == "III":
        raise FitError("MMLE III is undefined at shape 1, where every threshold solves it.")
    estimate = run_kernel(functools.partial(_mmle, shape, kind), times)
    return _checked(estimate, times, shape, f"MMLE {kind} has no root below the first failure")


def _order_statistics(data: Lifetimes) -> tuple[Array, int, int]:
    """The seen failure times in order, and how many units are hidden below and above them."""
    require_lifetimes(data)
    if is_traced(data):
        if not isinstance(plan := data.plan, TypeII):
            raise TypeError("traced data must come from a Complete or TypeII plan")
        times: Array = jnp.sort(jnp.where(data.lower == data.upper, data.lower, np.inf))
        times, left, right = times[: plan.failures - plan.left], plan.left, plan.n - plan.failures
    else:
        data = require_one(data)
        refuse_weights(data, "this estimator")
        exact, counted = data.lower == data.upper, data.count > 0
        times = np.sort(np.repeat(data.lower[exact], data.count[exact].astype(int)))
        if len(times) and times[0] == times[-1]:
            times = times[:1]
        right, left = data.survivors, data.failures - int(data.count[exact].sum())
        hidden = (data.lower == 0) & (data.upper == times[:1].sum())
        watched = (data.upper == np.inf) & (data.lower == times[-1:].sum())
        if (
            data.entry is not None
            or data.cutoff is not None
            or Kind.INTERVALS in data.kinds
            or not (exact | hidden | watched)[counted].all()
        ):
            raise DataError("this estimator needs a complete or (doubly) Type II sample")
    if len(times) < 2:
        raise DataError("this estimator needs at least two distinct failure times")
    return times, left, right


def _checked(estimate: Array, times: Array, shape: float, missing: str) -> PointEstimate:
    scale, threshold = estimate
    if not is_traced(estimate):
        if not np.isfinite(estimate).all():
            raise FitError(f"{missing} for these data at shape {shape:g}; try another estimator.")
        scale, threshold = estimate.tolist()
        if threshold > times[0]:
            warn(
                f"The estimated threshold ({threshold:.6g}) lies above the first failure "
                f"({times[0]:.6g}), which it makes impossible. MMLE I and II never do this."
            )
    return PointEstimate({"scale": scale, "threshold": threshold}, shape)


@cached_jit(static=3, effort=Effort.BY_SIZE)
def _amle(shape: float, left: int, right: int, times: Array) -> Array:
    """Each score term is linearised about the expected order statistic as ``value + slope * z``."""
    seen = len(times)
    share = np.arange(left + 1, left + seen + 1) / (left + seen + right + 1)
    z = (-np.log1p(-share)) ** (1 / shape)
    hazard = shape * z ** (shape - 1)
    hazard_slope = (shape - 1) * hazard / z
    score, slope = (shape - 1) / z - hazard, -(shape - 1) / z**2 - hazard_slope
    reverse = hazard[0] * (1 - share[0]) / share[0]
    slope[0] += left * reverse * (score[0] - reverse)
    score[0] += left * reverse
    slope[-1] -= right * hazard_slope[-1]
    score[-1] -= right * hazard[-1]
    value = score - slope * z
    # About this centre the paper's W vanishes, and nothing large cancels.
    centre = (slope * times).sum() / slope.sum()
    linear, constant = (value * (times - centre)).sum(), (slope * (times - centre) ** 2).sum()
    scale = (jnp.sqrt(linear**2 - 4 * seen * constant) - linear) / (2 * seen)
    return jnp.where(
        scale > 0, jnp.stack([scale, centre + value.sum() / slope.sum() * scale]), np.nan
    )


@cached_jit(static=2, effort=Effort.BY_SIZE)
def _mmle(shape: float, kind: str, times: Array) -> Array:
    """Every kind says that the mean of ``(x - threshold)**shape`` is ``length**shape / c``."""
    n, unit = len(times), times[-1] - times[0]
    x = (times - times[0]) / unit
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    point, c = {
        "I": (x[0], math.log1p(1 / n)),
        "II": (x[0], first**shape / n),
        "III": (x.mean(), first**shape),
        "IV": (x.std(ddof=1), (second - first**2) ** (shape / 2)),
        "V": ((x[n // 2] + x[(n - 1) // 2]) / 2, math.log(2)),
    }[kind]

    def log_scale(gap: Array) -> Array:
        return jnp.log(1 + gap) + jnp.log(((jnp.abs(x + gap) / (1 + gap)) ** shape).mean()) / shape

    if shape != 2:
        gap = _farthest_root(
            lambda gap: log_scale(gap) - jnp.log(point + gap * (kind != "IV")) + math.log(c) / shape
        )
    elif kind == "IV":
        gap = jnp.sqrt(point**2 / c - x.var()) - x.mean()
    else:
        # A quadratic, whose smaller threshold is the right one, also above the first failure.
        a, k = x.mean() - point, 1 / c - 1
        gap = (a + jnp.sqrt(a**2 + k * (a**2 + x.var()))) / k - point
    return jnp.stack([unit * jnp.exp(log_scale(gap)), times[0] - unit * gap])


def _farthest_root(function: Callable[[Array], Array]) -> Array:
    grid = jnp.asarray(_LOG_GAPS.copy())
    signs = jax.vmap(lambda log_gap: function(jnp.exp(log_gap)) > 0)(grid)
    crossing = jnp.argmax(signs != signs[0])

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        far = (function(jnp.exp(middle)) > 0) == signs[0]
        return jnp.where(far, middle, bracket[0]), jnp.where(far, bracket[1], middle)

    root = jax.lax.fori_loop(0, 56, halve, (grid[crossing - 1], grid[crossing]))[0]
    return jnp.where(crossing > 0, jnp.exp(root), np.nan)
