"""Areas under a reliability that may have kinks, as where a stress or a hazard takes a step."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.outlines import Life, outline_of, rule_between
from jaxlife.numerics.logspace import LOG_ZERO, log_cdf_from
from jaxlife.runtime.arrays import Array, Real

# Panels end at the life's outline, and at these shares of the horizon. So within each, the
# reliability is smooth in log time, be the life sharp or flat.
_SHARES = np.exp(np.r_[-60.0:-4:7, -4:0.5:1])
# In log cumulative hazard: where the reliability underflows, and how far below the rest is nothing.
_NONE_LEFT, _NEGLIGIBLE = 7.0, 60.0


def area_until(life: Life, horizon: Real) -> Array:
    """From the time 0."""
    levels, weights = _rule(life, horizon)
    return (weights * jnp.exp(-jnp.exp(levels))).sum(axis=0)


def log_odds_of_area(life: Life, horizon: Real) -> Array:
    """That area over the rest up to the horizon, which has digits however few units fail."""
    levels, weights = _rule(life, horizon)
    alive = (weights * jnp.exp(-jnp.exp(levels))).sum(axis=0)
    return jnp.log(alive) - jax.nn.logsumexp(log_cdf_from(levels), axis=0, b=weights)


def _rule(life: Life, horizon: Real) -> tuple[Array, Array]:
    """The log cumulative hazard at each node along a first axis, and the node's weight."""
    held = jax.lax.stop_gradient(life)
    nodes, widths, _ = rule_between(jnp.log(_panel_ends(held, horizon)))
    times = jnp.exp(nodes)
    # Where none has failed or none is left, a slope could be 0 times infinity.
    rough = jax.lax.stop_gradient(_levels(held, times))
    idle = (rough > _NONE_LEFT) | (rough < jnp.minimum(rough.max(axis=0), 0.0) - _NEGLIGIBLE)
    typical = jnp.take_along_axis(times, jnp.abs(rough).argmin(axis=0, keepdims=True), axis=0)
    levels = _levels(life, jnp.where(idle, typical, times))
    return jnp.where(idle, jnp.clip(rough, LOG_ZERO, _NONE_LEFT), levels), widths * times


def _levels(life: Life, times: Array) -> Array:
    inside, log_age = life._locate(times, jnp.log(times))
    return jnp.where(inside, life._log_cumulative_hazard(log_age), -np.inf)


def _panel_ends(life: Life, horizon: Real) -> Array:
    """In order, along a first axis."""
    shape = life._parameter_shape()
    shares = horizon * _SHARES.reshape(-1, *[1] * len(shape)) * jnp.ones(shape)
    times = jnp.sort(jnp.concatenate([outline_of(life), shares]), axis=0)
    return jnp.clip(times, horizon * _SHARES[0], horizon)
