"""The gamma in a batch: the general search, with fewer rows and a far better start.

Its failures count only by their number, their mean and the mean of their logs, so two rows stand
for them all. The start is the maximum by the tail's power series, which is cheap but can lose its
digits. The general search then takes one step of its own to confirm that, or as many as it needs.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Points
from jaxlife.estimation.batched import WORTH_ROUGH_STEPS, climb, traced_search
from jaxlife.estimation.search import concluded
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.optimum import Optimum
from jaxlife.numerics.blocks import batching_last
from jaxlife.numerics.incomplete_gamma import exp_remainder, stirling_error
from jaxlife.numerics.linear import solve_modified
from jaxlife.numerics.logspace import LOG_SQRT_2PI
from jaxlife.runtime.arrays import Array, PyTree
from jaxlife.runtime.effort import computed_once

_MOST_STEPS, _LONGEST, _AT_REST = 10, 0.8, 2e-5
# So many terms reach a shape of a few hundred.
_TERMS_AT_ONCE, _MOST_TERMS, _NEGLIGIBLE = 8, 160, 1e-12


def traced_optimum(likelihood: FamilyLikelihood) -> Optimum:
    """For one member of a batch."""
    rows = likelihood.rows
    assert rows.failures is not None
    shorter = rows._replace(failures=_sufficient(rows.failures), signed=None, whole=None)
    likelihood = dataclasses.replace(likelihood, rows=shorter)
    (usual,) = likelihood.initial_points()
    plain = rows.right_censored and rows.survivors is not None
    if len(usual) < 2 or not plain or usual.dtype != np.float64:
        return traced_search(likelihood)
    first = likelihood.values(usual)
    better = likelihood.locate(batching_last(_by_series)(shorter.failures, rows.survivors, first))
    lost = jnp.isnan(better).any()
    found = climb(likelihood, jnp.where(lost, usual, better), only_start=lost)
    return concluded(found, likelihood.report(found.params), likelihood.failures)


def _sufficient(failures: Points) -> Points:
    used, count = failures.weight > 0, failures.weight.sum()
    shares = failures.weight / jnp.where(count > 0, count, 1.0)
    centre = (shares * jnp.where(used, failures.log_time, 0.0)).sum()
    gaps = jnp.where(used, failures.log_time - centre, 0.0)
    # The hyperbolic cosine of the two rows' gap, less 1.
    excess = (shares * gaps**2 * exp_remainder(gaps)).sum()
    gap = 2 * jnp.arcsinh(jnp.sqrt(excess / 2))
    log_time = computed_once(centre + gap * np.array([-1.0, 1.0], gap.dtype))
    return Points(jnp.exp(log_time), log_time, jnp.full(2, count / 2))


def _by_series(failures: Points, survivors: Points, first: Array) -> Array:
    """The shape and the rate where Newton's steps come to rest, or NaN. The batch is last."""
    if first[0].size < WORTH_ROUGH_STEPS:
        return jnp.full_like(first, np.nan)

    def advance(carry: PyTree) -> PyTree:
        steps, point, last = carry
        gradient, hessian = computed_once(_slopes(failures, survivors, point))
        step, definite = solve_modified(-hessian, gradient)
        size = jnp.maximum(abs(step[0]), abs(step[1]))
        moved = jnp.where(last < _AT_REST, point, point + step / jnp.maximum(size / _LONGEST, 1))
        return steps + 1, moved, jnp.where(last < _AT_REST, last, size + ~definite)

    # The logs of the shape and of one over the mean are nearly independent.
    start = jnp.log(jnp.stack([first[0], first[1] / first[0]]))
    _, point, last = jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_STEPS) & (carry[2] >= _AT_REST).any(),
        advance,
        (0, start, jnp.ones_like(start[0])),
    )
    return jnp.where(last < _AT_REST, jnp.exp(jnp.stack([point[0], point.sum(axis=0)])), np.nan)


def _slopes(failures: Points, survivors: Points, point: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian, by way of those in the shape k and the log rate v."""
    shape, log_rate = jnp.exp(point[0]), point.sum(axis=0)
    log_gamma, digamma, trigamma = computed_once(_log_gamma(point[0]))
    log_x = survivors.log_time + log_rate
    x = computed_once(jnp.where(survivors.weight > 0, jnp.exp(log_x), 0.0))
    total, first, second = _series(shape, x)
    density = jnp.exp(shape * log_x - x - log_gamma)
    share = density * total / shape
    odds, hazard = computed_once((share / (1 - share), density / (1 - share)))
    log_slope = log_x - digamma - 1 / shape - first
    by_shape = odds * log_slope
    of_survivors = (
        by_shape,
        hazard,
        odds * (log_slope**2 - trigamma + 1 / shape**2 + second - first**2) + by_shape**2,
        hazard * (log_x - digamma + by_shape),
        hazard * (shape - x + hazard),
    )
    log_failed = failures.log_time + log_rate
    failed = jnp.exp(log_failed)
    of_failures: PyTree = log_failed - digamma, shape - failed, -trigamma, 1.0, -failed
    k, v, kk, kv, vv = (
        (failures.weight * own).sum(axis=0)
        - jnp.where(survivors.weight > 0, survivors.weight * other, 0.0).sum(axis=0)
        for own, other in zip(of_failures, of_survivors, strict=True)
    )
    mixed = shape * kv + vv
    bend = shape * (k + shape * kk + kv) + mixed
    return jnp.stack([shape * k + v, v]), jnp.array([[bend, mixed], [mixed, vv]])


def _log_gamma(log_shape: Array) -> tuple[Array, Array, Array]:
    """With its two derivatives by the shape."""
    shape, one = jnp.exp(log_shape), jnp.ones_like(log_shape)
    (rest, slope), (_, bend) = jax.jvp(
        lambda k: jax.jvp(lambda k: stirling_error(1 / k), (k,), (one,)), (shape,), (one,)
    )
    return (
        (shape - 0.5) * log_shape - shape + LOG_SQRT_2PI + rest,
        log_shape - 0.5 / shape + slope,
        (1 + 0.5 / shape) / shape + bend,
    )


def _series(shape: Array, x: Array) -> tuple[Array, Array, Array]:
    """The sum of xⁿ / ((k + 1) ... (k + n)), and over it the sizes of its two derivatives by k."""

    def advance(carry: PyTree) -> PyTree:
        done, term, harmonic, squares, total, first, second = carry
        places = done + np.arange(1.0, _TERMS_AT_ONCE + 1).reshape(-1, *[1] * shape.ndim)
        for inverse in computed_once(1 / (shape + places)):
            term, harmonic, squares = term * x * inverse, harmonic + inverse, squares + inverse**2
            total, first = total + term, first + term * harmonic
            second += term * (harmonic**2 + squares)
        return done + _TERMS_AT_ONCE, term, harmonic, squares, total, first, second

    one, zero = jnp.ones_like(x), jnp.zeros_like(shape)
    _, term, _, _, total, first, second = jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_TERMS) & (carry[1] > _NEGLIGIBLE * carry[4]).any(),
        advance,
        (0, one, zero, zero, one, 0 * one, 0 * one),
    )
    total = jnp.where(term > _NEGLIGIBLE * total, np.nan, total)
    return total, first / total, second / total
