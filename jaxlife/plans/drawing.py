"""The pieces from which plans draw their tests."""

from __future__ import annotations

import jax.numpy as jnp

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.numerics.vector_log import in_a_batch, log1p, vector_log
from jaxlife.plans.source import Source
from jaxlife.runtime import threefry
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.float32 import traces_float32


def lifetimes_at(source: Source, log_hazard_sum: Array) -> Points:
    """One unit failing at each of these log cumulative hazards."""
    distribution = source.distribution
    with in_a_batch():
        log_age = computed_once(source.log_age_at(log_hazard_sum))
    if Structure(distribution).origin is None and not LogFunctions(distribution).whole_line:
        return Points(jnp.exp(log_age), log_age, jnp.ones_like(log_age))
    return Points.at(LogFunctions(distribution).time_of(log_age), jnp.ones_like(log_age))


def exponential_draws(key: Array, n: int) -> Array:
    """Standard exponential draws, never 0 and never infinite."""
    if traces_float32():
        uniform, rest = threefry.uniform_and_rest(key, n)
        with in_a_batch():
            return -jnp.where(rest < 0.5, log1p(-rest), jnp.log(uniform))
    return -vector_log(threefry.open_uniform(key, n))


def independent_lifetimes(key: Array, source: Source, n: int) -> Points:
    """The lifetimes of ``n`` units, in no order."""
    return lifetimes_at(source, vector_log(exponential_draws(key, n)))


def censor(lifetimes: Points, limit: Real, log_limit: Real) -> Rows:
    """The record of units that are watched until a limit."""
    failed = lifetimes.time <= limit
    time = jnp.where(failed, lifetimes.time, limit)
    log_time = jnp.where(failed, lifetimes.log_time, log_limit)
    weight = failed * lifetimes.weight
    rows = Rows(Points(time, log_time, weight), Points(time, log_time, lifetimes.weight - weight))
    if jnp.ndim(limit):
        return rows
    # Survivors that share a time are one row. With none, it lies where nothing can overflow.
    left = (lifetimes.weight - weight).sum(keepdims=True)
    last = jnp.where(left > 0, limit, time[0]), jnp.where(left > 0, log_limit, log_time[0])
    return Rows(
        rows.failures, Points(*last, left), signed=rows.signed_exits(), whole=rows.lifetimes()
    )
