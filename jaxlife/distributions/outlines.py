"""The outline of a life: times between which it is smooth, so that quadrature misses no gap."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxlife.numerics.quadrature import Rule, panels
from jaxlife.runtime.arrays import Array, Real

# Panels end where each piece of a life reaches these log cumulative hazards.
_LEVELS = np.r_[-24.0:-6:3, -6:4.5:1]
_NODES_IN_PANEL = 10
# From a function at a panel's nodes to the last two terms of its Legendre series.
_LAST_TERMS = np.linalg.inv(
    legendre.legvander(legendre.leggauss(_NODES_IN_PANEL)[0], _NODES_IN_PANEL - 1)
)[-2:]
# A life of unknown form is searched between these log cumulative hazards. Every fourth begins a
# panel. Where it levels off before the last, it is searched for so much further in log age.
# No halving of them gives a round level: a fixed edge that tied with the centre or the end of a
# moment's rule would take the derivative from that.
_SPAN, _FADING = np.arange(-12.96, 3.1, 0.5), 5.0
# A step in the hazard takes about 25 of the panels to reach this error.
_MOST_PANELS, _TOLERANCE = 96, 1e-11
# In log age. Within a gap there is no density to miss, but a power of the age still grows.
_WIDEST = 2.0


class Life(Protocol):
    """What outlines, areas and moments ask of a distribution."""

    @property
    def _whole_line(self) -> bool: ...

    def _parameter_shape(self) -> tuple[int, ...]: ...

    def _locate(self, time: Real, log_time: Real) -> tuple[Array, Array]: ...

    def _log_cumulative_hazard(self, log_age: Array) -> Array: ...

    def _log_prob(self, log_age: Array) -> Array: ...

    def _log_survival(self, log_age: Array) -> Array: ...

    def _log_quantile(self, log_hazard_sum: Array) -> Array: ...

    def _time_of(self, log_age: Array) -> Array: ...

    def _outline_at(self, log_hazard_sums: Array) -> list[Array]: ...


def log_pace(life: Life, log_age: Real) -> Real:
    """The log of the rate at which time passes with log age."""
    return jnp.zeros_like(log_age) if life._whole_line else log_age


def outline_of(life: Life) -> Array:
    """Along a first axis, and then shaped as the parameters are."""
    shape = life._parameter_shape()
    levels = jnp.reshape(_LEVELS, (-1, *[1] * len(shape)))
    last = (jnp.moveaxis(each, 0, -1) for each in life._outline_at(levels))
    times = jnp.concatenate([jnp.broadcast_to(t, (*shape, t.shape[-1])) for t in last], axis=-1)
    return jnp.moveaxis(times, -1, 0)


def rule_between(edges: Array) -> Rule:
    """With as many nodes as the panels of an outline need."""
    return panels(edges, _NODES_IN_PANEL)


def searched_outline(life: Life, log_hazard_sums: Array) -> list[Array]:
    """For formulas that may hide a gap between two populations, a step, or a plateau."""
    shape = jnp.broadcast_shapes(jnp.shape(log_hazard_sums), (1, *life._parameter_shape()))
    levels = jnp.broadcast_to(log_hazard_sums, shape)
    span = _SPAN.reshape(-1, *[1] * (levels.ndim - 1)) * jnp.ones_like(levels[0])
    # One call, since each compiles a bisection.
    ages, own = jnp.split(life._log_quantile(jnp.concatenate([span, levels])), [len(_SPAN)])
    first = jnp.where(ages[0] < np.inf, ages[0], 0.0)
    last = jnp.where(ages < np.inf, ages, first).max(axis=0)
    last += _FADING * (last - first if life._whole_line else 1.0) * (ages[-1] == np.inf)
    held, coarse = jax.lax.stop_gradient((life, jnp.where(ages < np.inf, ages, last)[::4]))
    edges = _halved_until_exact(held, coarse)
    return [life._time_of(jnp.where(own < np.inf, own, last)), life._time_of(edges)]


class _Panels(NamedTuple):
    """In log age, along a first axis in no order. Only the first ``used`` of them have a width."""

    starts: Array
    ends: Array
    errors: Array
    used: Array


def _halved_until_exact(life: Life, edges: Array) -> Array:
    """The edges, and more wherever the density misses a panel's chance or has a rough log."""
    places = np.arange(_MOST_PANELS).reshape(-1, *[1] * (edges.ndim - 1))

    def halve_worst(old: _Panels) -> _Panels:
        worst = old.errors.argmax(axis=0, keepdims=True)
        start, end = (jnp.take_along_axis(each, worst, axis=0) for each in (old.starts, old.ends))
        middle = (start + end) / 2
        early, late = _errors(life, jnp.concatenate([start, middle, end])).astype(edges.dtype)

        def placed(values: Array, first: Array, second: Array) -> Array:
            return jnp.where(places == worst, first, jnp.where(places == old.used, second, values))

        return _Panels(
            starts=placed(old.starts, start, middle),
            ends=placed(old.ends, middle, end),
            errors=placed(old.errors, early, late),
            used=old.used + 1,
        )

    def going(state: _Panels) -> Array:
        return (state.used < _MOST_PANELS) & (state.errors > _TOLERANCE).any()

    count = len(edges) - 1
    padded = edges[np.minimum(np.arange(_MOST_PANELS + 1), count)]
    untried = jnp.where(places < count, np.inf, jnp.zeros_like(padded[1:]))
    first = _Panels(padded[:-1], padded[1:], untried, jnp.asarray(count))
    return jnp.concatenate([jax.lax.while_loop(going, halve_worst, first).starts, edges[-1:]])


def _errors(life: Life, edges: Array) -> Array:
    """Of each panel's chance. One in a tail counts for more, since a figure may rest on it."""
    rule, rounding = rule_between(edges), 64 * jnp.finfo(edges.dtype).eps
    by_panel = -1, _NODES_IN_PANEL, *edges.shape[1:]
    logs = (life._log_prob(rule.nodes) + log_pace(life, rule.nodes)).reshape(by_panel)
    chances = (rule.weights.reshape(by_panel) * jnp.exp(logs)).sum(axis=1)
    alive = jnp.exp(life._log_survival(edges))
    missed = abs(chances + jnp.diff(alive, axis=0)) - rounding
    # Where one population takes over from another, the density is smooth but a score is not.
    roughness = (jnp.tensordot(_LAST_TERMS, logs, (1, 1), precision="highest") ** 2).sum(axis=0)
    missed = jnp.fmax(missed, chances * jnp.minimum(roughness, 1.0))
    errors = missed / jnp.sqrt(jnp.minimum(1 - alive[1:], alive[:-1]) + rounding)
    least = 0.0 if life._whole_line else _TOLERANCE * jnp.diff(edges, axis=0) / _WIDEST
    return jnp.fmax(errors, least)
