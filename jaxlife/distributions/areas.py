"""Areas under a reliability that may have kinks, as where a stress or a hazard takes a step."""

from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions import derived
from jaxlife.numerics.logspace import LOG_ZERO, log_cdf_from
from jaxlife.runtime.arrays import Array, Real

# Panels end where each piece of a life reaches these log cumulative hazards, and at these shares of
# the horizon. So within each, the reliability is smooth in log time, be the life sharp or flat.
_LEVELS = np.r_[-24.0:-6:3, -6:4.5:1]
_SHARES = np.exp(np.r_[-60.0:-4:7, -4:0.5:1])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# In log cumulative hazard: where the reliability underflows, and how far below the rest is nothing.
_NONE_LEFT, _NEGLIGIBLE = 7.0, 60.0
# A family of unknown form is outlined evenly in log time, between these log cumulative hazards.
_SPAN, _EVEN_TIMES = np.arange(-6.0, 3.1, 0.5), 48
# And where it levels off before the last of them, for so much further.
_FADING = 5.0


class Life(Protocol):
    """What this file asks of a distribution."""

    def _parameter_shape(self) -> tuple[int, ...]: ...

    def _locate(self, time: Real, log_time: Real) -> tuple[Array, Array]: ...

    def _log_cumulative_hazard(self, log_age: Array) -> Array: ...

    def _log_quantile(self, log_hazard_sum: Array) -> Array: ...

    def _time_at(self, log_hazard_sum: Array) -> Array: ...


def even_outline(life: Life, log_hazard_sums: Array) -> list[Array]:
    """For formulas that may hide a gap between two populations, or a plateau."""
    shape = life._parameter_shape()
    levels = jnp.broadcast_to(
        log_hazard_sums, jnp.broadcast_shapes(jnp.shape(log_hazard_sums), (1, *shape))
    )
    span = jnp.broadcast_to(_SPAN.reshape(-1, *[1] * len(shape)), (len(_SPAN), *levels.shape[1:]))
    # One call, since each compiles a bisection.
    ages, own = jnp.split(life._log_quantile(jnp.concatenate([span, levels])), [len(_SPAN)])
    first = jnp.where(ages[0] < np.inf, ages[0], 0.0)
    last = jnp.where(ages < np.inf, ages, first).max(axis=0) + _FADING * (ages[-1] == np.inf)
    return [
        jnp.exp(jnp.where(own < np.inf, own, last)),
        jnp.exp(jnp.linspace(first, last, _EVEN_TIMES)),
    ]


def mean_of_unknown_form(life: Life) -> Array:
    """Likewise. Only the far tail is left to the quantile function."""
    late = jax.lax.stop_gradient(life)._time_at(jnp.array(2.0))
    mean = mean_with_kinks(life, jnp.where(late < np.inf, late, 1.0))
    return jnp.where(late == np.inf, np.inf, mean)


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
    ends = jnp.log(_panel_ends(held, horizon))
    axes = (-1, *[1] * ends.ndim)
    halves = jnp.diff(ends, axis=0) / 2
    nodes = jnp.exp(ends[:-1] + halves * (1 + _NODES.reshape(axes)))
    times = nodes.reshape(-1, *ends.shape[1:])
    weights = (_WEIGHTS.reshape(axes) * halves * nodes).reshape(times.shape)
    # Where none has failed or none is left, a slope could be 0 times infinity.
    rough = jax.lax.stop_gradient(_levels(held, times))
    idle = (rough > _NONE_LEFT) | (rough < jnp.minimum(rough.max(axis=0), 0.0) - _NEGLIGIBLE)
    typical = jnp.take_along_axis(times, jnp.abs(rough).argmin(axis=0, keepdims=True), axis=0)
    levels = _levels(life, jnp.where(idle, typical, times))
    return jnp.where(idle, jnp.clip(rough, LOG_ZERO, _NONE_LEFT), levels), weights


def _levels(life: Life, times: Array) -> Array:
    inside, log_age = life._locate(times, jnp.log(times))
    return jnp.where(inside, life._log_cumulative_hazard(log_age), -np.inf)


def mean_with_kinks(life: Life, last_kink: Real) -> Array:
    """Of a life that starts at 0. Quadrature of its quantile function would be off at each kink."""
    last_kink = jnp.maximum(last_kink, 1e-30)
    # Past a sum of 700 the rest counts for nothing, and the quantile may overflow.
    so_far = jnp.minimum(jnp.exp(_levels(life, last_kink)), 700.0)
    beyond = derived.mean_of_age(
        lambda level: life._log_quantile(jnp.log(so_far + jnp.exp(level))), life._parameter_shape()
    )
    return area_until(life, last_kink) + jnp.exp(-so_far) * (beyond - last_kink)


def _panel_ends(life: Life, horizon: Real) -> Array:
    """In order, along a first axis."""
    shape = life._parameter_shape()
    levels, shares = (jnp.reshape(each, (-1, *[1] * len(shape))) for each in (_LEVELS, _SHARES))
    pieces = getattr(life, "_outline_at", lambda each: [life._time_at(each)])(levels)
    last = (jnp.moveaxis(each, 0, -1) for each in (*pieces, horizon * shares))
    times = jnp.concatenate([jnp.broadcast_to(t, (*shape, t.shape[-1])) for t in last], axis=-1)
    return jnp.clip(jnp.moveaxis(jnp.sort(times), -1, 0), horizon * _SHARES[0], horizon)
