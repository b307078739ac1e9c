"""The gamma distribution's log tails, with derivatives of any order in its shape too.

JAX's ``gammainc`` has one derivative in the shape, and underflows in the tails. Here a unit gamma
variable of shape 1 / q² is written ``exp(q w) / q²``, after Prentice. The density of ``w`` is
log-concave, and turns smoothly into the normal's as ``q`` passes through 0. So one Gauss rule,
from ``w`` outward, gives the ratio of the tail to the density for every shape.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxlife.numerics.logspace import LOG_HALF, LOG_SQRT_2PI, log1mexp, log_cdf_from, log_exprel
from jaxlife.numerics.staging import elementwise, jit, kept
from jaxlife.runtime.precision import Numeric

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(39)
# The rule runs until the density has fallen by this much, in logs.
_DEPTH = 36.0
_STIRLING = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156
_MOST_STEPS = 60


class Tails(NamedTuple):
    """Of ``w``."""

    log_cdf: Array
    log_survival: Array
    log_hazard: Array


def _horner(coefficients: Iterable[Any], x: Array) -> Any:
    """A polynomial, from its highest power down."""
    return functools.reduce(lambda total, term: total * x + term, coefficients)


def _remainder(order: int, y: Array) -> Array:
    small = jnp.abs(y) < 0.5
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, y)
    terms = (math.perm(n + order, order) / math.factorial(n + order + 2) for n in range(13, -1, -1))
    series = _horner(terms, near)
    # Each derivative of exp(y) / y**2, and of the line that is taken from it, in powers of 1 / y.
    inverse, sign = 1 / far, (-1) ** order
    powers = [math.comb(order, n) * (-1) ** n * math.factorial(n + 1) for n in range(order, -1, -1)]
    rising = jnp.exp(far) * _horner(powers, inverse)
    line = sign * math.factorial(order) * inverse**order * (order + 1 + far)
    return jnp.where(small, series, (rising - line) * inverse * inverse)


@functools.cache
def _derivative_of_remainder(order: int) -> Callable[[Array], Array]:
    """Each is written out, in a quarter of the code that autodiff would make of the series."""
    function = jax.custom_jvp(jax.jit(functools.partial(_remainder, order)))
    function.defjvp(
        lambda y, move: (function(*y), move[0] * _derivative_of_remainder(order + 1)(*y))
    )
    return function


@elementwise
def exp_remainder(y: Numeric) -> Array:
    """``(exp(y) - 1 - y) / y**2``, smooth through 0."""
    return _derivative_of_remainder(0)(y)


@elementwise
def stirling_error(inverse: Array) -> Array:
    """What Stirling's formula leaves of ``log Γ(1 / inverse)``."""
    # A small shape is raised by 10. The derivatives of ``gammaln`` would take seconds to compile.
    large = inverse < 0.1
    shape = 1 / jnp.where(large, 1.0, inverse)
    near = jnp.where(large, inverse, 1 / (shape + 10))
    series = _horner(_STIRLING[::-1], near**2)
    pairs = shape * (shape + 10)
    product = (pairs + 9) * (pairs + 16) * (pairs + 21) * (pairs + 24) * (shape + 5)
    shift = (shape + 9.5) * jnp.log(shape + 10) - (shape + 0.5) * jnp.log(shape) - 10
    return near * series + jnp.where(large, 0.0, shift - jnp.log(product))


def log_density(q: Numeric, w: Array) -> Array:
    """Of ``w``, which has its mode at 0."""
    return -LOG_SQRT_2PI - stirling_error(q * q) - w * w * exp_remainder(q * w)


@jit
def log_tails(q: Numeric, w: Array) -> Tails:
    """The tail that leads away from the mode is integrated, and the other is what it leaves."""
    upper, density = w > 0, log_density(q, w)
    way = jnp.where(upper, 1.0, -1.0)
    q, w = jnp.broadcast_arrays(way * q, way * w)
    ratio = _known(0, 0)(q, w, _by_quadrature(*jax.lax.stop_gradient((q, w))))
    outer = density + ratio
    inner = log1mexp(outer)
    hazard = jnp.where(upper, -ratio, density - inner)
    return Tails(jnp.where(upper, inner, outer), jnp.where(upper, outer, inner), hazard)


def _slope(q: Array, w: Array) -> Array:
    """Of minus the log density."""
    return w * (1 + q * w * exp_remainder(q * w))


def _reach(q: Array, w: Array, depth: Numeric) -> Array:
    """A little more than the distance beyond ``w >= 0`` at which the density is so much lower."""
    bend, slope = jnp.exp(q * w), _slope(q, w)
    reach = 2 * depth / (slope + jnp.sqrt(slope**2 + 2 * bend * depth))
    rate = jnp.where(q > 1e-6, q, 1.0)
    reach = jnp.where(q > 1e-6, jnp.log1p(rate * (depth * rate + reach) / bend) / rate, reach)
    curve = bend * reach * exp_remainder(q * reach)
    return reach + (depth - reach * (slope + curve)) / (slope + bend * reach + q * reach * curve)


def _integral(q: Array, w: Array, reach: Array) -> Array:
    """The log of the upper tail over the density, at ``w >= 0``."""
    q, reach, bend, slope = kept((q, reach, jnp.exp(q * w), _slope(q, w)))
    shares = np.append((_NODES + 1) / 2, 1.0).reshape(-1, *[1] * w.ndim).astype(w.dtype)
    steps = reach * shares
    heights = jnp.exp(-steps * (slope + bend * steps * exp_remainder(q * steps)))
    # Beyond the rule the density is negligible, or falls at a constant rate.
    last = reach * (slope + bend * _slope(q, reach))
    weights = np.append(_WEIGHTS / 2, 0.0).reshape(shares.shape).astype(w.dtype)
    return jnp.log(reach) + jnp.log((heights * jnp.where(shares < 1, weights, 1 / last)).sum(0))


@jit
def _log_ratio(q: Array, w: Array) -> Array:
    # Past this the ratio is q / exp(q w) to every digit, and its squares would soon overflow.
    steep = q * w > (60.0 if w.dtype == np.float64 else 18.0)
    rate, near = jnp.where(steep, q, 1.0), jnp.where(steep, 1.0, w)
    held, start = jax.lax.stop_gradient((jnp.where(steep, 1.0, q), near))
    reach = jnp.minimum(_reach(held, start, _DEPTH), _DEPTH / jnp.maximum(-held, 1e-30))
    return jnp.where(steep, jnp.log(rate) - q * w, _integral(jnp.where(steep, 1.0, q), near, reach))


def _along(function: Callable[..., Array], way: Any) -> Callable[..., Array]:
    """The derivative of a function of ``q`` and ``w``."""
    return lambda *point: jax.jvp(
        function, point, tuple(part + jnp.zeros_like(point[0]) for part in way)
    )[1]


@jit
def _by_quadrature(q: Array, w: Array) -> dict[tuple[int, int], Array]:
    """The log ratio's derivatives up to the second, by their orders in ``q`` and ``w``."""
    ways = np.eye(2, dtype=w.dtype)
    slopes = jax.vmap(lambda way: _along(_log_ratio, way)(q, w))(ways)
    bends = jax.vmap(lambda a, b: _along(_along(_log_ratio, a), b)(q, w))(
        ways[[0, 0, 1]], ways[[0, 1, 1]]
    )
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
    return dict(zip(orders, [_log_ratio(q, w), *slopes, *bends], strict=True))


@functools.cache
def _known(by_q: int, by_w: int) -> Callable[..., Array]:
    """One of those, given them all, so that differentiating it only looks up the next.

    Reverse mode would otherwise keep every node of the rule for every row.
    """

    def value(q: Array, w: Array, found: dict[tuple[int, int], Array]) -> Array:
        if (by_q, by_w) in found:
            return found[by_q, by_w]
        higher: Any = _log_ratio
        return functools.reduce(_along, [(1, 0)] * by_q + [(0, 1)] * by_w, higher)(q, w)

    def rule(primals: Any, moves: Any) -> Any:
        total = jnp.zeros_like(primals[0])
        for move, orders in zip(moves, [(by_q + 1, by_w), (by_q, by_w + 1)], strict=False):
            if not isinstance(move, SymbolicZero):
                total += move * _known(*orders)(*primals)
        return function(*primals), total

    function: Any = jax.custom_jvp(value)
    function.defjvp(rule, symbolic_zeros=True)
    return function


@jit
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
