"""The gamma distribution's log tails, with derivatives of any order in its shape too.

JAX's ``gammainc`` has one derivative in the shape, and underflows in the tails. Here a unit gamma
variable of shape 1 / q² is written ``exp(q w) / q²``, after Prentice. The density of ``w`` is
log-concave, and turns smoothly into the normal's as ``q`` passes through 0. So one Gauss rule,
from ``w`` outward, gives the ratio of the tail to the density for every shape.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlife.numerics.blocks import column_sums
from jaxlife.numerics.logspace import (
    LOG_HALF,
    LOG_SQRT_2PI,
    log1mexp,
    log_cdf_from,
    log_exprel,
    polynomial,
)
from jaxlife.numerics.staging import Orders, jit, kept, with_derivatives
from jaxlife.runtime.arrays import Array, PyTree
from jaxlife.runtime.effort import computed_once

_GAUSS = np.polynomial.legendre.leggauss(39)
# The rule on (0, 1), and a last node at its end.
_SHARES, _WEIGHTS = np.append((_GAUSS[0] + 1) / 2, 1.0), np.append(_GAUSS[1] / 2, 0.0)
# The rule runs until the density has fallen by this much, in logs.
_DEPTH = 36.0
_EXPONENTIAL = [1 / math.factorial(n) for n in range(18, 3, -1)]
_STIRLING = np.array([1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_POWERS = np.arange(13, 0, -2)
_MOST_STEPS = 60


class Tails(NamedTuple):
    """Of ``w``."""

    log_cdf: Array
    log_survival: Array
    log_hazard: Array


@jax.jit
def _remainders(y: Array) -> Orders[Array]:
    small = jnp.abs(y) < 1
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, y)
    # What is left of the exponential's series from its fourth, third and second powers.
    # Dividing by 1 keeps XLA from repeating the series within each of its uses.
    fourth = polynomial(_EXPONENTIAL, near) / far
    third = 1 / 6 + near * fourth
    second = 1 / 2 + near * third
    inverse, rise = 1 / far, jnp.exp(far)
    first = (rise - 1) * inverse
    value = (first - 1) * inverse
    slope = (first - 2 * value) * inverse
    bend = ((rise - first) * inverse - 3 * slope) * inverse
    return (
        jnp.where(small, second, value),
        jnp.where(small, second - 2 * third, slope),
        jnp.where(small, second - 4 * third + 6 * fourth, bend),
    )


#: ``(exp(y) - 1 - y) / y**2``, smooth through 0.
exp_remainder = with_derivatives(_remainders)


@with_derivatives
def stirling_error(inverse: Array) -> Orders[Array]:
    """What Stirling's formula leaves of ``log Γ(1 / inverse)``."""
    # A small shape is raised by 10. The derivatives of ``gammaln`` would take seconds to compile.
    large = inverse < 0.1
    shape = 1 / jnp.where(large, 1.0, inverse)
    near = jnp.where(large, inverse, 1 / (shape + 10))
    value = near * polynomial(_STIRLING, near**2)
    slope = polynomial(_STIRLING * _POWERS, near**2)
    bend = near * polynomial((_STIRLING * _POWERS * (_POWERS - 1))[:-1], near**2)

    # What raising it adds, and the derivatives of that in the shape.
    between = shape[..., None] + np.arange(1, 10, dtype=shape.dtype)
    log_gain = jnp.log(shape * near)
    shift = -(shape + 0.5) * log_gain - jnp.log(between.prod(-1) * near**9) - 10
    shift_slope = -log_gain - (near + inverse) / 2 - (1 / between).sum(-1)
    shift_bend = near - inverse + (near**2 + inverse**2) / 2 + (1 / between**2).sum(-1)
    total_slope = shift_slope - near**2 * slope
    total_bend = shift_bend + near**3 * (2 * slope + near * bend)
    return (
        jnp.where(large, value, value + shift),
        jnp.where(large, slope, -(shape**2) * total_slope),
        jnp.where(large, bend, shape**3 * (2 * total_slope + shape * total_bend)),
    )


def log_density(q: ArrayLike, w: Array) -> Array:
    """Of ``w``, which has its mode at 0."""
    return -LOG_SQRT_2PI - stirling_error(q * q) - w * w * exp_remainder(q * w)


@jit
def log_tails(q: ArrayLike, w: Array) -> Tails:
    """The tail that leads away from the mode is integrated, and the other is what it leaves."""
    upper, density = w > 0, log_density(q, w)
    way = jnp.where(upper, 1.0, -1.0)
    ratio = _log_ratio(*jnp.broadcast_arrays(way * q, way * w))
    outer = density + ratio
    inner = log1mexp(outer)
    hazard = jnp.where(upper, -ratio, density - inner)
    return Tails(jnp.where(upper, inner, outer), jnp.where(upper, outer, inner), hazard)


def _reach(q: Array, slope: ArrayLike, bend: ArrayLike, depth: ArrayLike) -> Array:
    """A little more than the distance outward at which the log density is ``depth`` lower.

    ``slope`` and ``bend`` are those of minus the log density at the start.
    """
    reach = 2 * depth / (slope + jnp.sqrt(slope**2 + 2 * bend * depth))
    rate = jnp.where(q > 1e-6, q, 1.0)
    reach = jnp.where(q > 1e-6, jnp.log1p(rate * (depth * rate + reach) / bend) / rate, reach)
    curve = bend * reach * exp_remainder(q * reach)
    return reach + (depth - reach * (slope + curve)) / (slope + bend * reach + q * reach * curve)


class _Ratio(NamedTuple):
    """The log of the upper tail over the density, at ``w >= 0``, and its derivatives."""

    value: Array
    by_q: Array
    by_w: Array
    by_qq: Array
    by_qw: Array
    by_ww: Array


def _by_quadrature(q: Array, w: Array) -> _Ratio:
    """The ratio is the integral of ``exp(-fall)``, so its derivatives are moments of the fall's.

    Those in ``w`` have closed forms too, but far out these cancel to nothing.
    """
    y = q * w
    rest, rest_slope, rest_bend = _remainders(y)
    slope, bend = w * (1 + y * rest), jnp.exp(y)
    slope_q, slope_qq = w**2 * (rest + y * rest_slope), w**3 * (2 * rest_slope + y * rest_bend)
    reach = _reach(*jax.lax.stop_gradient((q, slope, bend)), _DEPTH)
    # For a negative q the log density turns straight, and the last node stands for all beyond it.
    straight = q * reach < -_DEPTH
    rate = jnp.where(straight, -q, 1.0)
    reach = jax.lax.stop_gradient(jnp.where(straight, _DEPTH / rate, reach))
    reach, slope, slope_q, slope_qq = map(computed_once, (reach, slope, slope_q, slope_qq))

    shares, weights = (c.reshape(-1, *[1] * w.ndim).astype(w.dtype) for c in (_SHARES, _WEIGHTS))
    step, beyond = reach * shares, straight & (shares == 1)
    rest, rest_slope, rest_bend = map(computed_once, _remainders(q * step))
    square = bend * step * step
    curve, curve_q = square * rest, square * step * rest_slope
    mass = jnp.where(beyond, rate / reach, weights) * jnp.exp(-step * slope - curve)
    last_q = jnp.where(beyond, 1 / rate, 0.0)
    fall_q = step * slope_q + w * curve + curve_q + last_q
    fall_qq = step * slope_qq + w * (w * curve + 2 * curve_q) + square * step**2 * rest_bend
    fall_w = bend * step + q * curve
    fall_qw = w * fall_w + curve + q * curve_q

    total = column_sums(computed_once(mass))

    def mean(values: Array) -> Array:
        return column_sums(computed_once(mass * values)) / total

    by_q, by_w = -mean(fall_q), -mean(fall_w)
    return _Ratio(
        jnp.log(reach * total),
        by_q,
        by_w,
        mean(fall_q**2 - fall_qq - last_q**2) - by_q**2,
        mean(fall_q * fall_w - fall_qw) - by_q * by_w,
        mean(fall_w * (fall_w - q)) - by_w**2,
    )


@jit
def _ratio(q: Array, w: Array) -> _Ratio:
    # Past this the ratio is q / exp(q w) to every digit, and its squares would soon overflow.
    steep = q * w > (60.0 if w.dtype == np.float64 else 18.0)
    rate = jnp.where(steep, q, 1.0)
    one = jnp.ones_like(q)
    limits = _Ratio(jnp.log(rate) - q * w, 1 / rate - w, -q, -1 / rate**2, -one, 0 * one)
    found = _by_quadrature(jnp.where(steep, 1.0, q), jnp.where(steep, 1.0, w))
    pairs = zip(limits, found, strict=True)
    return _Ratio(*(kept(jnp.where(steep, limit, each)) for limit, each in pairs))


# With these rules, reverse mode keeps six numbers for a row, and not every node.


@jax.custom_jvp
def _log_ratio(q: Array, w: Array) -> Array:
    return _ratio(q, w).value


@jax.custom_jvp
def _log_ratio_and_slopes(q: Array, w: Array) -> tuple[Array, ...]:
    return _ratio(q, w)[:3]


@_log_ratio.defjvp
def _first_order(point: tuple[Array, Array], moves: tuple[Array, Array]) -> tuple[Array, Array]:
    value, by_q, by_w = _log_ratio_and_slopes(*point)
    return value, by_q * moves[0] + by_w * moves[1]


@_log_ratio_and_slopes.defjvp
def _second_order(
    point: tuple[Array, Array], moves: tuple[Array, Array]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    ratio = _ratio(*point)
    slopes = (ratio.by_q, ratio.by_w), (ratio.by_qq, ratio.by_qw), (ratio.by_qw, ratio.by_ww)
    return ratio[:3], tuple(by_q * moves[0] + by_w * moves[1] for by_q, by_w in slopes)


@jit
def quantile(q: ArrayLike, log_hazard_sum: Array) -> Array:
    """The ``w`` at a log cumulative hazard, with no derivatives."""
    q, level = jax.lax.stop_gradient(jnp.broadcast_arrays(q, log_hazard_sum))
    log_cdf = log_cdf_from(level)
    way = jnp.where(log_cdf < LOG_HALF, -1.0, 1.0).astype(level.dtype)
    target, q = jnp.where(way < 0, log_cdf, -jnp.exp(level)), way * q
    tolerance = 1e-2 * float(jnp.finfo(level.dtype).eps) ** 0.5

    def advance(state: PyTree) -> PyTree:
        w, _, steps = state
        tails = log_tails(q, w)
        move = (tails.log_survival - target) * jnp.exp(-tails.log_hazard)
        return w + move, (jnp.abs(move) > tolerance * (1 + jnp.abs(w))).any(), steps + 1

    # By Chernoff's bound the start lies beyond the root, and from there Newton cannot overshoot.
    start = _reach(q, 0.0, 1.0, -target), jnp.array(True), jnp.array(0)
    w = jax.lax.while_loop(lambda s: s[1] & (s[2] < _MOST_STEPS), advance, start)[0]
    return way * jnp.where(target == -np.inf, np.inf, w)


def log_moment(q: Array, order: Array) -> Array:
    """The log of the mean of ``exp(order * w)``, which is infinite unless ``order * q > -1``."""
    exists = order * q > -1
    gain = jnp.log1p(jnp.where(exists, order * q, 0.0))
    main = order**2 * exp_remainder(-gain) * jnp.exp(gain - 2 * log_exprel(gain)) - gain / 2
    errors = stirling_error(q * q * jnp.exp(-gain)) - stirling_error(q * q)
    return jnp.where(exists, main + errors, np.inf)
