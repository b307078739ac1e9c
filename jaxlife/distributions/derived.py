"""Numerical stand-ins for the closed forms that a family does not have."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.runtime.precision import Numeric

LogFunction = Callable[[Array], Array]

_STEP = 1 / 16
# In log cumulative hazard a moment's integrand is smooth and dies at both ends, so the
# trapezoid rule converges geometrically.
_MOMENT_NODES = np.arange(-42.0, 24.0, _STEP)


def bisect(increasing: LogFunction, target: Array) -> Array:
    """The least log age at which a function reaches ``target``, elementwise."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        value = jax.lax.stop_gradient(increasing(jnp.sinh(middle)) - target)
        # A formula that breaks down far out does so on the side it was pushed to.
        below = jnp.where(jnp.isnan(value), middle < 0, value < 0)
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    reach = jnp.full(target.shape, 30.0, jnp.result_type(target, float))
    return jnp.sinh(jax.lax.fori_loop(0, 62, halve, (-reach, reach))[1])


def invert(increasing: LogFunction, target: Array) -> Array:
    """Solve ``increasing(log_age) = target`` elementwise, with exact derivatives."""
    root = bisect(increasing, target)
    value, slope = jax.jvp(increasing, (root,), (jnp.ones_like(root),))
    sound = (jnp.abs(value - target) < 1e-3) & (slope > 0) & jnp.isfinite(slope)
    # Two Newton steps from the root leave it in place and carry its first three derivatives.
    polished = jnp.where(sound, root, 0.0)
    for _ in range(2):
        value, slope = jax.jvp(increasing, (polished,), (jnp.ones_like(root),))
        polished -= jnp.where(sound, value - target, 0.0) / jnp.where(sound, slope, 1.0)
    beyond = jnp.where((value < target) & (root > 1e12), np.inf, root)
    return jnp.where(sound, polished, beyond)


def with_derivatives(
    increasing: LogFunction, held: LogFunction, root: Array, target: Array
) -> Array:
    """A root of ``increasing = target``, given two derivatives. ``held`` passes on none."""
    level = jax.lax.stop_gradient(target)
    value, slope = jax.jvp(held, (root,), (jnp.ones_like(root),))
    sound = (
        (jnp.abs(value - level) < 1e-3) & (slope * (1 + jnp.abs(root)) > 1e-9) & jnp.isfinite(slope)
    )

    def chord(point: Array, _: None) -> tuple[Array, None]:
        # Each step along the slope at the root leaves it in place, and gains it one derivative.
        miss = jnp.where(sound, increasing(point) - target, 0.0)
        return point - miss / jnp.where(sound, slope, 1.0), None

    beyond = jnp.where((value < level - 1e-3) & (root > 1e12), np.inf, root)
    polished = jax.lax.scan(chord, jnp.where(beyond < np.inf, root, 0.0), length=2)[0]
    return jnp.where(sound, polished, beyond)


def log_integral(log_function: LogFunction, width: Array) -> Array:
    """The log integral of a function, given by its log, from 0 to a small ``width``."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    shares = jnp.asarray((nodes.reshape((3,) + (1,) * width.ndim) + 1) / 2, width.dtype)
    values = log_function(width * shares)
    middle = jax.lax.stop_gradient(values[1])
    total = sum(float(weight) / 2 * jnp.exp(values[i] - middle) for i, weight in enumerate(weights))
    return jnp.log(width) + middle + jnp.log(total)


def moment_rule(log_quantile: LogFunction, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Log ages along a first axis, and the log of each one's weight."""
    nodes = jnp.asarray(_MOMENT_NODES.reshape((-1,) + (1,) * len(shape)))
    return log_quantile(nodes), nodes - jnp.exp(nodes) + float(np.log(_STEP))


def sum_or_infinity(terms: Array, log_age: Array) -> Array:
    """The sum, or ``inf`` where the terms have not died away by the end of the numbers."""
    last = (jnp.arange(len(terms)) == len(terms) - 1).reshape((-1,) + (1,) * (terms.ndim - 1))
    remote = last | (log_age > 0.7 * np.log(jnp.finfo(terms.dtype).max))
    total = terms.sum(axis=0)
    settled = jnp.where(remote, terms, 0.0).sum(axis=0) <= 1e-9 * total
    return jnp.where(settled | jnp.isnan(log_age[len(terms) // 2]), total, np.inf)


def mean_of_age(log_quantile: LogFunction, shape: tuple[int, ...]) -> Numeric:
    """The mean, by quadrature of the quantile function."""
    log_age, log_weight = moment_rule(log_quantile, shape)
    return sum_or_infinity(jnp.exp(log_age + log_weight), log_age)


def variance_of_age(log_quantile: LogFunction, shape: tuple[int, ...]) -> Numeric:
    """The variance, summed about the mean so that a narrow distribution loses no digits."""
    log_age, log_weight = moment_rule(log_quantile, shape)
    mean = mean_of_age(log_quantile, shape)
    terms = (jnp.exp(log_age + log_weight / 2) - mean * jnp.exp(log_weight / 2)) ** 2
    return sum_or_infinity(terms, log_age)


def variance_of_time(quantile: LogFunction, shape: tuple[int, ...]) -> Numeric:
    """Likewise, for a distribution on the whole line."""
    times, log_weight = moment_rule(quantile, shape)
    weight = jnp.exp(log_weight)
    times = jnp.where(weight > 0, times, 0.0)
    return (weight * (times - (weight * times).sum(axis=0)) ** 2).sum(axis=0)
