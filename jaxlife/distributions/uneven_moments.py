"""Moments of a life with kinks or gaps, which quadrature of its quantile function would step over.

Up to a late age they are integrals over the panels of its outline. Only the rest is left to the
quantile function, which shows whether a tail is too heavy to have a moment.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions import derived
from jaxlife.distributions.outlines import Life, log_pace, outline_of, rule_between
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import log_of_time

# Panels also end at these log cumulative hazards of the whole life. The tail begins at the last.
_LEVELS = np.r_[-42.0:-6:4, -6:3.1:0.5]
_CENTRE, _LATE = list(_LEVELS).index(0.0), float(_LEVELS[-1])
# The tail has a trapezoid rule, in the log of the hazard that is gained there.
_GAINS, _STEP = np.linspace(-20.0, 8.0, 225, retstep=True)
_TAIL_LEVELS = np.logaddexp(_LATE, _GAINS)
_LOG_CHANCES = _GAINS - np.exp(_TAIL_LEVELS) + np.log(_STEP)


class _Rule(NamedTuple):
    """Nodes lie along a first axis. They move with the parameters, as the kinks do."""

    #: In the body, and their weights in log age.
    log_age: Array
    width: Array
    #: In the tail, and the log of each one's chance.
    tail: Array
    log_chance: Array
    #: The log ages about which moments are taken, and at which the tail begins.
    centre: Array
    late: Array
    #: Whether the cumulative hazard gets that far.
    has_tail: Array


def mean_age(life: Life) -> Array:
    rule = _rule(life)
    return _age(life, rule.centre) + _about_centre(life, rule, 1)


def variance(life: Life) -> Array:
    rule = _rule(life)
    square = _about_centre(life, rule, 2)
    return jnp.where(square == np.inf, np.inf, square - _about_centre(life, rule, 1) ** 2)


def entropy(life: Life) -> Array:
    rule = _rule(life)
    chance = jnp.exp(rule.log_chance)
    tail = jnp.where((rule.tail < np.inf) & (chance > 0), rule.tail, rule.late)
    log_density = life._log_prob(jnp.concatenate([rule.log_age, tail]))
    body = rule.width * jnp.exp(log_density[: -len(tail)] + log_pace(life, rule.log_age))
    weights = jnp.concatenate([body, jnp.broadcast_to(chance, tail.shape)])
    found = -(weights * jnp.where(log_density == -np.inf, 0.0, log_density)).sum(axis=0)
    return jnp.where(((rule.tail < np.inf) | (chance == 0)).all(axis=0), found, np.nan)


def _about_centre(life: Life, rule: _Rule, power: int) -> Array:
    """By parts, each side is an integral of its own tail, so a narrow life loses no digits."""
    ages, centre, late = (_age(life, each) for each in (rule.log_age, rule.centre, rule.late))
    log_survival = life._log_survival(rule.log_age)
    after = rule.log_age > rule.centre
    terms = power * (ages - centre) ** (power - 1) * rule.width
    terms *= jnp.exp(log_pace(life, rule.log_age))
    early = jnp.where(after, 0.0, terms * jnp.expm1(log_survival)).sum(axis=0)
    body = jnp.where(after, terms * jnp.exp(log_survival), 0.0).sum(axis=0)
    body -= (late - centre) ** power * math.exp(-math.exp(_LATE))
    # An age may overflow where its chance underflows.
    root = jnp.exp(rule.log_chance / power)
    if life._whole_line:
        scaled = jnp.where(root > 0, rule.tail, 0.0) * root
        log_size = jnp.log(jnp.abs(jax.lax.stop_gradient(rule.tail)))
    else:
        scaled, log_size = jnp.exp(rule.tail + rule.log_chance / power), jnp.asarray(rule.tail)
    found = early + derived.sum_with_tail(body, (scaled - centre * root) ** power, log_size)
    return jnp.where(rule.has_tail, found, np.inf)


def _age(life: Life, log_age: Array) -> Array:
    return log_age if life._whole_line else jnp.exp(log_age)


def _rule(life: Life) -> _Rule:
    shape = life._parameter_shape()
    levels, log_chance = (
        jnp.reshape(each, (-1, *[1] * len(shape)))
        for each in (np.append(_LEVELS, _TAIL_LEVELS), _LOG_CHANCES)
    )
    # One call, since each compiles a bisection.
    ages = jnp.broadcast_to(life._log_quantile(levels), (len(levels), *shape))
    own, tail = jnp.split(ages, [len(_LEVELS)])
    has_tail = own[-1] != np.inf
    own = jnp.where(jnp.isinf(own), jnp.where(has_tail, own[_CENTRE], 0.0), own)
    times = outline_of(life)
    edges = jnp.concatenate([own, life._locate(times, log_of_time(times))[1]])
    body = rule_between(jnp.sort(jnp.clip(edges, own.min(axis=0), own[-1]), axis=0))
    return _Rule(body.nodes, body.weights, tail, log_chance, own[_CENTRE], own[-1], has_tail)
