"""The terms of expected information: how much is watched, at which ages."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.numerics.quadrature import Rule, interpolated, panels
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import log_of_time

# Log cumulative hazards that outline any one component.
_OUTLINE = np.array(
    [-40, -30, -22, -16, -12, -9, -7, -5, -3.5, -2.3, -1.3, -0.5, 0.2, 0.8, 1.4, 2, 2.6, 3.2, 3.8]
)
# Shares of the first time that outlines a life, at which earlier panels end.
_EARLY = np.exp([-40.0, -25, -14, -6])
# A panel with less weight is only rounding, and may lie just past the end of all lives.
_NO_WIDTH = 1e-15


class ScoreTerm(NamedTuple):
    """A part of the information: the weighted outer products of a log function's gradient.

    The weight at each log age is ``weight * exp(log_weight)``, so that neither a vanishing
    panel nor a remote tail is lost.
    """

    log_function: Callable[[LifetimeDistribution, Array], Array]
    log_age: Array
    weight: Array
    log_weight: Array
    #: The term is an integral that starts at the origin, where it may diverge.
    from_origin: bool = False


def log_hazard(distribution: LifetimeDistribution, log_age: Array) -> Array:
    """The log function of every term whose weights are expected failures."""
    return LogFunctions(distribution).log_hazard(log_age)


def log_ages_at(distribution: LifetimeDistribution, rule: Rule) -> Array:
    """The log ages of a rule's nodes."""
    nodes = jnp.asarray(rule.nodes)
    # Only a threshold gives the remote tail any weight, and a user's formulas may fail out there.
    reached = nodes if Structure(distribution).origin else jnp.maximum(nodes, nodes.max() - 100)
    return LogFunctions(distribution).log_quantile(reached)


def exposure_term(
    distribution: LifetimeDistribution, rule: Rule, at_risk: Real, from_origin: bool = True
) -> ScoreTerm:
    """The information from observing ``at_risk * survival`` units over the rule's range."""
    if LogFunctions(distribution).is_uneven:
        return _over_log_time(distribution, rule, at_risk)
    nodes = jnp.asarray(rule.nodes)
    log_age, log_weight = log_ages_at(distribution, rule), nodes - jnp.exp(nodes)
    return ScoreTerm(log_hazard, log_age, rule.weights * at_risk, log_weight, from_origin)


def _over_log_time(distribution: LifetimeDistribution, rule: Rule, at_risk: Real) -> ScoreTerm:
    """Where the cumulative hazard levels off or bends sharply, it is no axis to integrate on.

    So the rule's panels are carried over to log time, and cut wherever a component changes.
    """
    logs, edges = LogFunctions(distribution), jnp.asarray(rule.edges)
    own = logs.log_quantile(jnp.concatenate([edges[0] - np.array([40.0, 30, 20, 12, 6]), edges]))
    times = jax.lax.stop_gradient(jnp.concatenate(logs.outline_at(_OUTLINE)))
    parts: Array = times
    bottom = own[0]
    if not LogFunctions(distribution).whole_line:
        parts, bottom = log_of_time(times), jnp.maximum(own[0], -700)
    top = jnp.where(own[-1] < np.inf, own[-1], parts.max())
    fine = panels(jnp.sort(jnp.clip(jnp.concatenate([own, parts]), bottom, top)))
    watched = interpolated(
        rule, at_risk * jnp.ones(len(rule.nodes)), logs.log_cumulative_hazard(fine.nodes)
    )
    return ScoreTerm(
        log_hazard,
        fine.nodes,
        jnp.where(fine.weights < _NO_WIDTH, 0.0, fine.weights * watched),
        logs.log_density(fine.nodes) + logs.log_pace(fine.nodes),
    )


def outline_times(distribution: LifetimeDistribution, levels: Array) -> Array:
    """The times at some log cumulative hazards, and those at which any component changes."""
    logs, levels = LogFunctions(jax.lax.stop_gradient(distribution)), jax.lax.stop_gradient(levels)
    return jnp.concatenate(
        [logs.time_at(levels), *(logs.outline_at(_OUTLINE) if logs.is_uneven else ())]
    )


def duration_over_time(
    distribution: LifetimeDistribution,
    log_running: Callable[[Array], Array],
    times: Array,
    start: Real = -np.inf,
    end: Real = np.inf,
) -> Array:
    """A test's mean end, from the log chance that it runs at a time, which is 0 up to ``start``."""
    first = jnp.maximum(start, 0.0)
    mean = first + _integral_over_time(log_running, times, first, end)
    if not LogFunctions(distribution).whole_line:
        return mean

    def log_ended_before(lead: Array) -> Array:
        return log_of_time(-jnp.expm1(log_running(-lead)))

    return mean - _integral_over_time(log_ended_before, -times, 0.0, -start)


def _integral_over_time(
    log_function: Callable[[Array], Array], times: Array, start: Real, end: Real
) -> Array:
    """By panels in log time that end at these times. An infinite ``end`` is the last of them."""
    least = jnp.finfo(times.dtype).tiny / _EARLY[0]
    end = jnp.where(end < np.inf, end, jnp.where(times < np.inf, times, 0.0).max())
    end = jnp.maximum(end, least)
    first = jnp.clip(jnp.where(times > 0, times, np.inf).min(), least, end)
    early = jax.lax.stop_gradient(first) * _EARLY
    start = jnp.maximum(start, early[0])
    edges = jnp.concatenate([times, early, jnp.array([start, end])])
    rule = panels(jnp.log(jnp.sort(jnp.clip(edges, start, end))))
    terms = rule.weights * jnp.exp(log_function(jnp.exp(rule.nodes)) + rule.nodes)
    return jnp.where(rule.weights < _NO_WIDTH, 0.0, terms).sum()
