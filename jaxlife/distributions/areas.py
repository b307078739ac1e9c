"""Areas under a reliability that may have kinks, as where a stress or a hazard takes a step."""

from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.logspace import LOG_ZERO, log_cdf_from
from jaxlife.runtime.arrays import Array, Floats, Real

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
    """What areas and moments ask of a distribution."""

    @property
    def _whole_line(self) -> bool: ...

    def _parameter_shape(self) -> tuple[int, ...]: ...

    def _locate(self, time: Real, log_time: Real) -> tuple[Array, Array]: ...

    def _log_cumulative_hazard(self, log_age: Array) -> Array: ...

    def _log_prob(self, log_age: Array) -> Array: ...

    def _log_survival(self, log_age: Array) -> Array: ...

    def _log_quantile(self, log_hazard_sum: Array) -> Array: ...

    def _time_at(self, log_hazard_sum: Array) -> Array: ...


def even_outline(life: Life, log_hazard_sums: Array) -> list[Array]:
    """For formulas that may hide a gap between two populations, or a plateau."""
    shape = life._parameter_shape()
    levels = jnp.broadcast_to(
        log_hazard_sums, jnp.broadcast_shapes(jnp.shape(log_hazard_sums), (1, *shape))
    )
    span = _SPAN.reshape(-1, *[1] * (levels.ndim - 1)) * jnp.ones_like(levels[0])
    # One call, since each compiles a bisection.
    ages, own = jnp.split(life._log_quantile(jnp.concatenate([span, levels])), [len(_SPAN)])
    first = jnp.where(ages[0] < np.inf, ages[0], 0.0)
    last = jnp.where(ages < np.inf, ages, first).max(axis=0) + _FADING * (ages[-1] == np.inf)
    return [
        jnp.exp(jnp.where(own < np.inf, own, last)),
        jnp.exp(jnp.linspace(first, last, _EVEN_TIMES)),
    ]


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
    nodes, widths = gauss_panels(jnp.log(_panel_ends(held, horizon)))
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
    times = jnp.sort(jnp.concatenate([outline_of(life, shape), shares]), axis=0)
    return jnp.clip(times, horizon * _SHARES[0], horizon)


def outline_pieces(life: Life, log_hazard_sums: Array) -> list[Array]:
    """The life's own, or its quantiles if it is smooth and so has none."""
    return getattr(life, "_outline_at", lambda each: [life._time_at(each)])(log_hazard_sums)


def outline_of(life: Life, shape: tuple[int, ...], log_hazard_sums: Floats = _LEVELS) -> Array:
    """Times of this shape along a first axis, between which every piece of the life is smooth."""
    levels = jnp.reshape(log_hazard_sums, (-1, *[1] * len(shape)))
    last = (jnp.moveaxis(each, 0, -1) for each in outline_pieces(life, levels))
    times = jnp.concatenate([jnp.broadcast_to(t, (*shape, t.shape[-1])) for t in last], axis=-1)
    return jnp.moveaxis(times, -1, 0)


def gauss_panels(ends: Array) -> tuple[Array, Array]:
    """The nodes and the weights between these ends, all along a first axis."""
    axes, flat = (-1, *[1] * ends.ndim), (-1, *ends.shape[1:])
    halves = jnp.diff(ends, axis=0) / 2
    nodes = ends[:-1] + halves * (1 + _NODES.reshape(axes))
    return nodes.reshape(flat), (halves * _WEIGHTS.reshape(axes)).reshape(flat)
