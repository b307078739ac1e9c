"""The gamma distribution's log tails, with derivatives of any order in its shape too.

JAX's ``gammainc`` has one derivative in the shape, and underflows in the tails. Here a unit gamma
variable of shape 1 / q² is written ``exp(q w) / q²``, after Prentice. The density of ``w`` is
log-concave, and turns smoothly into the normal's as ``q`` passes through 0. So one Gauss rule,
from ``w`` outward, gives the ratio of the tail to the density for every shape.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlife.numerics.logspace import LOG_HALF, LOG_SQRT_2PI, log1mexp, log_cdf_from, log_exprel
from jaxlife.numerics.precision import Numeric

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The rule runs until the density has fallen by this much, in logs.
_DEPTH = 36.0
_STIRLING = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156
_MOST_STEPS = 60


class Tails(NamedTuple):
    """Of ``w``."""

    log_cdf: Array
    log_survival: Array
    log_hazard: Array


@jax.jit
def exp_remainder(y: Array) -> Array:
    """``(exp(y) - 1 - y) / y**2``, smooth through 0."""
    small = jnp.abs(y) < 0.5
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, y)
    terms = (1 / math.factorial(n) for n in range(15, 1, -1))
    series = functools.reduce(lambda total, term: total * near + term, terms, 0.0)
    return jnp.where(small, series, (jnp.exp(far) - 1 - far) / far / far)


@jax.jit
def stirling_error(inverse: Array) -> Array:
    """What Stirling's formula leaves of ``log Γ(1 / inverse)``."""
    small = inverse < 0.1
    near, shape = jnp.where(small, inverse, 0.0), 1 / jnp.where(small, 1.0, inverse)
    series = functools.reduce(lambda total, term: total * near**2 + term, _STIRLING[::-1], 0.0)
    direct = gammaln(shape) - (shape - 0.5) * jnp.log(shape) + shape - LOG_SQRT_2PI
    return jnp.where(small, near * series, direct)


def log_density(q: Numeric, w: Array) -> Array:
    """Of ``w``, which has its mode at 0."""
    return -LOG_SQRT_2PI - stirling_error(q * q) - w * w * exp_remainder(q * w)


@jax.jit
def log_tails(q: Numeric, w: Array) -> Tails:
    """The tail that leads away from the mode is integrated, and the other is what it leaves."""
    upper, density = w > 0, log_density(q, w)
    way = jnp.where(upper, 1.0, -1.0)
    ratio = _log_ratio(*jnp.broadcast_arrays(way * q, way * w))
    outer = density + ratio
    inner = log1mexp(outer)
    hazard = jnp.where(upper, -ratio, density - inner)
    return Tails(jnp.where(upper, inner, outer), jnp.where(upper, outer, inner), hazard)


def _reach(q: Array, w: Array, depth: Numeric) -> Array:
    """A little more than the distance beyond ``w >= 0`` at which the density is so much lower."""
    bend, slope = jnp.exp(q * w), w * (1 + q * w * exp_remainder(q * w))
    reach = 2 * depth / (slope + jnp.sqrt(slope**2 + 2 * bend * depth))
    rate = jnp.where(q > 1e-6, q, 1.0)
    reach = jnp.where(q > 1e-6, jnp.log1p(rate * (depth * rate + reach) / bend) / rate, reach)
    curve = bend * reach * exp_remainder(q * reach)
    return reach + (depth - reach * (slope + curve)) / (slope + bend * reach + q * reach * curve)


def _integral(q: Array, w: Array, reach: Array) -> Array:
    """The log of the upper tail over the density, at ``w >= 0``."""
    bend, slope = jnp.exp(q * w), w * (1 + q * w * exp_remainder(q * w))
    shares = np.append((_NODES + 1) / 2, 1.0).reshape(-1, *[1] * w.ndim).astype(w.dtype)
    steps = reach * shares
    heights = jnp.exp(-steps * (slope + bend * steps * exp_remainder(q * steps)))
    # Beyond the rule the density is negligible, or falls at a constant rate.
    last = reach * (slope + bend * reach * (1 + q * reach * exp_remainder(q * reach)))
    weights = np.append(_WEIGHTS / 2, 0.0).reshape(shares.shape).astype(w.dtype)
    return jnp.log(reach) + jnp.log((heights * jnp.where(shares < 1, weights, 1 / last)).sum(0))


def _plain_log_ratio(q: Array, w: Array) -> Array:
    # Past this the ratio is q / exp(q w) to every digit, and the squares of that would overflow.
    steep = q * w > (60.0 if w.dtype == np.float64 else 18.0)
    rate, near = jnp.where(steep, q, 1.0), jnp.where(steep, 1.0, w)
    held, start = jax.lax.stop_gradient((jnp.where(steep, 1.0, q), near))
    reach = jnp.minimum(_reach(held, start, _DEPTH), _DEPTH / jnp.maximum(-held, 1e-30))
    return jnp.where(steep, jnp.log(rate) - q * w, _integral(jnp.where(steep, 1.0, q), near, reach))


def _by_slopes(function: Callable[[Array, Array], Array], orders: int) -> Callable[..., Array]:
    """The function, with derivatives that are taken forward once and then only multiplied.

    Reverse mode would otherwise keep every node of the rule for every row.
    """
    function = jax.jit(function)
    if orders == 0:
        return function
    by_q, by_w = (
        _by_slopes(
            lambda q, w: jax.jvp(lambda x: function(x, w), (q,), (jnp.ones_like(q),))[1], orders - 1
        ),
        _by_slopes(
            lambda q, w: jax.jvp(lambda x: function(q, x), (w,), (jnp.ones_like(w),))[1], orders - 1
        ),
    )
    wrapped = jax.custom_jvp(function)
    wrapped.defjvps(
        lambda move, _, q, w: move * by_q(q, w), lambda move, _, q, w: move * by_w(q, w)
    )
    return wrapped


_log_ratio = _by_slopes(_plain_log_ratio, 2)


@jax.jit
def quantile(q: Numeric, log_hazard_sum: Array) -> Array:
    """The ``w`` at a log cumulative hazard, with no derivatives."""
    q, level = jax.lax.stop_gradient(jnp.broadcast_arrays(q, log_hazard_sum))
    log_cdf = log_cdf_from(level)
    way = jnp.where(log_cdf < LOG_HALF, -1.0, 1.0).astype(level.dtype)
    target, q = jnp.where(way < 0, log_cdf, -jnp.exp(level)), way * q
    tolerance = 1e-2 * float(jnp.finfo(level.dtype).eps) ** 0.5

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        w, _, steps = state
        tails = log_tails(q, w)
        move = (tails.log_survival - target) * jnp.exp(-tails.log_hazard)
        return w + move, (jnp.abs(move) > tolerance * (1 + jnp.abs(w))).any(), steps + 1

    # By Chernoff's bound the start lies beyond the root, and from there Newton cannot overshoot.
    start = _reach(q, jnp.zeros_like(q), -target), jnp.array(True), jnp.array(0)
    w = jax.lax.while_loop(lambda s: s[1] & (s[2] < _MOST_STEPS), advance, start)[0]
    return way * jnp.where(target == -np.inf, np.inf, w)


def log_moment(q: Numeric, order: Numeric) -> Array:
    """The log of the mean of ``exp(order * w)``, which is infinite unless ``order * q > -1``."""
    exists = order * q > -1
    gain = jnp.log1p(jnp.where(exists, order * q, 0.0))
    main = order**2 * exp_remainder(-gain) * jnp.exp(gain - 2 * log_exprel(gain)) - gain / 2
    errors = stirling_error(q * q * jnp.exp(-gain)) - stirling_error(q * q)
    return jnp.where(exists, main + errors, np.inf)
