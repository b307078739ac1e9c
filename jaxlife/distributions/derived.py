"""Numerical stand-ins for the closed forms that a family does not have."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlife.runtime import unstable
from jaxlife.runtime.arrays import Array

LogFunction = Callable[[Array], Array]
_Inputs = tuple[list[Array], Array]

# No root is sought beyond this, whose square float32 still holds.
_REACH = 1e18
_STEP = 1 / 16
# In log cumulative hazard a moment's integrand is smooth and dies at both ends, so the
# trapezoid rule converges geometrically.
_MOMENT_NODES = np.arange(-42.0, 24.0, _STEP)


class _Bracket(NamedTuple):
    """Two floats on either side of a root, each as its rank among all floats."""

    low: Array
    high: Array
    #: The function less its target at each. NaN until the end has moved, or where it breaks down.
    low_miss: Array
    high_miss: Array
    #: The last ``low`` at which the function had risen.
    risen: Array


def _bisection(increasing: LogFunction, target: Array) -> tuple[Array, Array]:
    """The least float at which a function reaches ``target``, and by how much it passes it."""
    bits = jnp.finfo(target.dtype).bits
    last = np.array(_REACH, target.dtype).view(f"int{bits}")

    def float_at(rank: Array) -> Array:
        size = jax.lax.bitcast_convert_type(jnp.abs(rank), target.dtype)
        return jnp.where(rank < 0, -size, size)

    def halve(_: int, old: _Bracket) -> _Bracket:
        middle = (old.low >> 1) + (old.high >> 1) + (old.low & old.high & 1)
        miss = (increasing(float_at(middle)) - target).astype(target.dtype)
        # A formula that breaks down far out does so on the side it was pushed to.
        below = jnp.where(jnp.isnan(miss), middle < 0, miss < 0)
        return _Bracket(
            low=jnp.where(below, middle, old.low),
            high=jnp.where(below, old.high, middle),
            low_miss=jnp.where(below, miss, old.low_miss),
            high_miss=jnp.where(below, old.high_miss, miss),
            risen=jnp.where(below & ~(miss <= old.low_miss + 1e-9), middle, old.risen),
        )

    end, unknown = jnp.full(target.shape, last), jnp.full_like(target, np.nan)
    found = jax.lax.fori_loop(0, bits, halve, _Bracket(-end, end, unknown, unknown, -end))
    root, unreached = float_at(found.high), jnp.isnan(found.high_miss)
    # A formula may also break down on a plateau, long after it has stopped rising.
    flat = (root > 1) & (root > 1.001 * float_at(found.risen))
    root = jnp.where(unreached & (flat | (found.high == last)), np.inf, root)
    return jnp.where(unreached & jnp.isnan(found.low_miss), np.nan, root), found.high_miss


def bisect(increasing: LogFunction, target: Array) -> Array:
    """The least log age at which a function reaches ``target``, elementwise, or else ``inf``."""
    return _bisection(increasing, jnp.asarray(target))[0]


def invert(
    increasing: LogFunction, target: Array, typical: ArrayLike, root: Array | None = None
) -> Array:
    """Solve ``increasing(x) = target`` elementwise, with exact derivatives of every order.

    The ``root`` is found by bisection unless it is given. Where there is none, the derivatives are
    0, and the function is asked about a ``typical`` argument instead.
    """
    # Tracing makes arguments of all that the function closes over, so that a rule can move them.
    traced = jax.make_jaxpr(lambda x: increasing(x))(target)
    jaxpr, constants = traced.jaxpr, list(traced.consts)

    def miss(x: Array, constants: list[Array], target: Array) -> Array:
        return unstable.run_program(jaxpr, constants, x)[0] - target

    if root is None:
        held, level = jax.lax.stop_gradient((constants, target))
        root, excess = _bisection(lambda x: miss(x, held, level), jnp.zeros_like(target))
        solved = excess < 1e-3
    else:
        solved = jnp.isfinite(root)
    point = jax.lax.stop_gradient(jnp.where(solved, root, typical).astype(target.dtype))
    return jnp.where(solved, _implicit(miss)(point, (constants, target)), root)


def _implicit(miss: Callable[..., Array]) -> Callable[[Array, _Inputs], Array]:
    """The identity on a root of ``miss(root, *inputs)``, which moves as that root does."""

    def rule(primals: tuple[Array, _Inputs], moves: tuple[Array, _Inputs]) -> tuple[Array, Array]:
        root, inputs = moving(*primals), primals[1]
        slope = jax.jvp(lambda x: miss(x, *inputs), (root,), (jnp.ones_like(root),))[1]
        shift = jax.jvp(functools.partial(miss, root), inputs, moves[1])[1]
        rising = (slope > 0) & (slope < np.inf)
        return root, jnp.where(rising, -shift, 0.0) / jnp.where(rising, slope, 1.0)

    identity = jax.custom_jvp(lambda root, inputs: root)
    identity.defjvp(rule)
    # Reverse mode drops a bare rule from a caller's ``lax.scan``, and the next derivative is wrong.
    moving = jax.checkpoint(identity, policy=jax.checkpoint_policies.everything_saveable)
    return moving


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


def sum_with_tail(body: Array, tail: Array, log_age: Array) -> Array:
    """Of a body and the terms of a far tail, which have these log ages.

    It is also ``inf`` if it rests on the last age of a formula with no digits left, such as 1 - F.
    """
    terms = jnp.concatenate([body[None], tail])
    total = sum_or_infinity(terms, jnp.concatenate([jnp.zeros_like(log_age[:1]), log_age]))
    stuck = jnp.where(log_age == log_age[-1], tail, 0.0).sum(axis=0)
    return jnp.where(stuck > 0.01 * total, np.inf, total)


def _moment(terms: Array, log_age: Array) -> Array:
    """The sum over ``moment_rule``."""
    far = np.searchsorted(_MOMENT_NODES, 3.0)
    return sum_with_tail(terms[:far].sum(axis=0), terms[far:], log_age[far:])


def mean_of_age(log_quantile: LogFunction, shape: tuple[int, ...]) -> Array:
    """The mean, by quadrature of the quantile function."""
    log_age, log_weight = moment_rule(log_quantile, shape)
    return _moment(jnp.exp(log_age + log_weight), log_age)


def variance_of_age(log_quantile: LogFunction, shape: tuple[int, ...]) -> Array:
    """The variance, summed about the mean so that a narrow distribution loses no digits."""
    log_age, log_weight = moment_rule(log_quantile, shape)
    mean = sum_or_infinity(jnp.exp(log_age + log_weight), log_age)
    terms = (jnp.exp(log_age + log_weight / 2) - mean * jnp.exp(log_weight / 2)) ** 2
    return _moment(terms, log_age)


def variance_of_time(quantile: LogFunction, shape: tuple[int, ...]) -> Array:
    """Likewise, for a distribution on the whole line."""
    times, log_weight = moment_rule(quantile, shape)
    weight = jnp.exp(log_weight)
    times = jnp.where(weight > 0, times, 0.0)
    return (weight * (times - (weight * times).sum(axis=0)) ** 2).sum(axis=0)
