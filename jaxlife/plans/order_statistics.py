"""Order statistics on the axis of log cumulative hazard, where no family matters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special as jax_special
from scipy import special

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.derived import sum_or_infinity
from jaxlife.distributions.interface import LogFunctions
from jaxlife.numerics.blocks import running_sum
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.numerics.quadrature import Rule, interpolated, panels
from jaxlife.numerics.vector_log import vector_log
from jaxlife.plans.drawing import exponential_draws, lifetimes_at
from jaxlife.plans.exposure import duration_over_time, outline_times
from jaxlife.plans.source import Source
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.padding import pad, vector_size
from jaxlife.runtime.precision import array_module, log_of_time

# A log cumulative hazard beyond which 1 - F may be 0, in either precision.
_ROUNDED_AWAY = 2.7
_LOWER_TAILS = special.ndtr(np.array([-8.0, -6.0, -4.0, -2.0, 0.0]))
_UPPER_TAILS = special.ndtr(np.array([-2.0, -4.0, -6.0, -7.5, -9.0]))
#: Stands for the log cumulative hazard at a time before the distribution starts.
NEVER = -1e4


def draw_ordered(key: Array, at_risk: Floats) -> Array:
    """Log cumulative hazards at successive failures, from exponential spacings and no sort."""
    spacings = computed_once(exponential_draws(key, len(at_risk)) * (1 / at_risk))
    return vector_log(computed_once(running_sum(spacings)))


def draw_test(key: Array, source: Source, at_risk: Floats, withdrawn: Floats) -> Rows:
    """Successive failures, with so many survivors withdrawn at each."""
    count, (places,) = len(at_risk), np.nonzero(withdrawn)
    # A spacing of 0 repeats the last failure, so padding rows can hold its survivors.
    size = vector_size(count + 1)
    drawn = lifetimes_at(source, draw_ordered(key, pad(at_risk, size, np.inf)))
    survivors = Points(drawn.time[places], drawn.log_time[places], jnp.asarray(withdrawn[places]))
    signed = jnp.asarray(pad(np.append(np.ones(count), -withdrawn[-1]), size, 0.0))
    return Rows(
        jax.tree.map(lambda values: values[:count], drawn),
        survivors if len(places) else None,
        signed=None if withdrawn[:-1].any() else (drawn.log_time, signed),
    )


def edges_up_to(n: int, rank: int) -> Floats:
    """Panel edges that resolve the ``rank``-th of ``n`` failures, and end where it is past."""
    after = n - rank + 1
    failed = np.concatenate(
        [
            special.betaincinv(rank, after, _LOWER_TAILS),
            special.betainccinv(rank, after, _UPPER_TAILS),
        ]
    )
    alive = np.concatenate(
        [
            special.betainccinv(after, rank, _LOWER_TAILS),
            special.betaincinv(after, rank, _UPPER_TAILS),
        ]
    )
    near = np.log(np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -np.log(alive)))
    return np.sort(np.concatenate([near, near[-1] - np.linspace(0.7, 9.0, 12)]))


def between(least: int, beyond: int, n: int, nodes: Array) -> Floats:
    """The chance at each node that the failures among ``n`` number in ``[least, beyond)``."""
    total = np.exp(nodes)
    early = total < 0.7
    share = np.where(early, -np.expm1(-total), np.exp(-total))

    def tail(rank: int, upper: bool) -> Floats:
        """The chance of at least ``rank`` failures, or else of fewer, from the smaller share."""
        if rank == 0 or rank > n:
            return np.full(nodes.shape, float((rank == 0) == upper))
        a, b = np.where(early, rank, n - rank + 1), np.where(early, n - rank + 1, rank)
        chance = np.empty(nodes.shape)
        for function, chosen in (
            (special.betainc, early == upper),
            (special.betaincc, early != upper),
        ):
            chance[chosen] = function(a[chosen], b[chosen], share[chosen])
        return chance

    if least == 0:
        return tail(beyond, False)
    reached = tail(least, True)
    rising, falling = reached - tail(beyond, True), tail(beyond, False) - tail(least, False)
    return np.maximum(np.where(reached < 0.5, rising, falling), 0.0)


def fewer_than(rank: Real, n: Real, nodes: Array) -> Array:
    """The chance of fewer than ``rank`` failures, at nodes that move with the parameters."""
    total = jnp.exp(nodes)
    early, after = total < 0.7, jnp.maximum(n - rank + 1, 1)
    share = jnp.maximum(jnp.where(early, -jnp.expm1(-total), jnp.exp(-total)), 1e-30)
    tail = jax_special.betainc(jnp.where(early, rank, after), jnp.where(early, after, rank), share)
    return jnp.where(rank > n, 1.0, jnp.where(early, 1 - tail, tail))


def log_binomial(count: Real, n: Real, nodes: Array) -> Array:
    """The log chance that exactly ``count`` of ``n`` units have failed at each node."""
    choices = jax_special.gammaln(n + 1.0) - jax_special.gammaln(n - count + 1.0)
    choices -= jax_special.gammaln(count + 1.0)
    return choices + count * log_cdf_from(nodes) - (n - count) * jnp.exp(nodes)


def _log_fewer_than(rank: Real, n: Real, nodes: Array) -> Array:
    """Far out the last term of the binomial sum is all of it, and it does not underflow."""
    chance = fewer_than(rank, n, nodes)
    remote = (chance < 1e-25) | (nodes > 4.0)
    near = jnp.log(jnp.where(remote, 1.0, chance))
    return jnp.where(remote, log_binomial(rank - 1, n, nodes), near)


def log_hazard_sum_at(distribution: LifetimeDistribution, time: Real) -> Array:
    """The log cumulative hazard at a time, or ``NEVER`` before the distribution starts."""
    inside, log_age = LogFunctions(distribution).locate(time, log_of_time(time))
    level = LogFunctions(distribution).log_cumulative_hazard(log_age)
    return jnp.where(inside & (level != -np.inf), level, NEVER)


def far_edges(edges: Array) -> Array:
    """The edges, continued as far as a heavy tail can matter to a mean."""
    return array_module(edges).concatenate([edges, edges[-1] + 0.75 * np.arange(1.0, 33.0)])


def time_running(
    distribution: LifetimeDistribution, start: Array, rule: Rule, log_running: Array
) -> Array:
    """The integral over time of the chance that a test still runs, which is 1 up to ``start``."""
    over_hazard, logs = (
        _over_hazard(distribution, start, rule, log_running),
        LogFunctions(distribution),
    )
    if not logs.is_uneven:
        return over_hazard
    # Between two components much time passes at one cumulative hazard.
    known = (
        rule._replace(nodes=jnp.append(start, rule.nodes)),
        jnp.append(log_running[0], log_running),
    )

    def at_times(times: Array) -> Array:
        return interpolated(*known, log_hazard_sum_at(distribution, times))

    times = outline_times(distribution, jnp.asarray(rule.edges))
    over_time = duration_over_time(distribution, at_times, times, logs.time_at(start))
    return jnp.where(over_hazard == np.inf, np.inf, over_time)


def _over_hazard(
    distribution: LifetimeDistribution, start: Array, rule: Rule, log_running: Array
) -> Array:
    nodes, logs = jnp.asarray(rule.nodes), LogFunctions(distribution)
    log_age = logs.log_quantile(nodes)
    terms = rule.weights * jnp.exp(log_running + nodes - logs.log_hazard(log_age))
    # Where lives end, the quantile stops at an age with no hazard, and no more time passes.
    ended = (log_age == log_age.max()) & (log_age < np.inf) & ~jnp.isfinite(terms)
    # Numbers can run out where a family is inverted numerically; by then no unit is left.
    terms = jnp.where(ended | (jnp.isnan(terms) & (log_running < -700)), 0.0, terms)
    total = logs.time_at(start) + sum_or_infinity(terms, logs.log_pace(log_age))
    # A survival that is written as 1 - F ends in rounding too, which a heavy tail must not rest on.
    stuck = (log_age == log_age.max()) & (log_age < np.inf)
    first_stuck = jnp.where(stuck, nodes, np.inf).min()
    rounded = (first_stuck > _ROUNDED_AWAY) & (first_stuck < nodes.max() - 0.01)
    last = jnp.exp(log_running + logs.log_pace(log_age))[jnp.where(stuck, -np.inf, nodes).argmax()]
    return jnp.where(rounded & (last > 0.01 * jnp.abs(total)), np.inf, total)


def mean_order_statistic(
    n: Real,
    rank: Real,
    edges: Array,
    distribution: LifetimeDistribution,
    end: Real | None = None,
) -> Array:
    """The mean time of the ``rank``-th failure, or of that or ``end``, whichever is first."""
    edges = far_edges(edges)
    if end is not None and LogFunctions(distribution).is_uneven:
        return duration_over_time(
            distribution,
            lambda times: _log_fewer_than(rank, n, log_hazard_sum_at(distribution, times)),
            outline_times(distribution, edges),
            end=end,
        )
    if end is not None:
        edges = jnp.minimum(edges, log_hazard_sum_at(distribution, end))
    rule = panels(edges)
    log_running = _log_fewer_than(rank, n, rule.nodes)
    if end is None:
        return time_running(distribution, edges[0], rule, log_running)
    # A last node of no weight: an integral with an end cannot diverge.
    closed = Rule(jnp.append(rule.nodes, edges[0]), jnp.append(rule.weights, 0.0))
    mean = time_running(distribution, edges[0], closed, jnp.append(log_running, 0.0))
    return jnp.where(edges[0] == NEVER, end, mean)
