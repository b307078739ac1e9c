"""The forward equation of a plan's chain: how many units are at risk, and whether any is.

Within a stage, think of more units than the plan has, none of them ever withdrawn. Each of their
failures is one of the test's own with a chance that its state gives. So the chain moves by their
rank, and at any age its chances are a binomial mixture, of terms that are all positive.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gammaln

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.numerics.logspace import LOG_ZERO
from jaxlife.numerics.quadrature import panels, panels_with_tail
from jaxlife.plans import order_statistics as order
from jaxlife.plans.chain import Chain
from jaxlife.plans.exposure import ScoreTerm, exposure_term, outline_times
from jaxlife.runtime.arrays import Array, Floats

#: The work grows as the square of the units.
MOST_UNITS = 4096
# In logs, below the first failure or the end of a stage.
_EARLY = np.array([35.0, 22.0, 13.0, 7.0, 3.0, 1.2])
# No unit outlives this log cumulative hazard. A greater one would round away a stage's own gain.
_LAST_LEVEL = 9.0


def log_binomials(n: int) -> Floats:
    """Of a number of units that like plans share, and is at least ``n``."""
    if n > MOST_UNITS:
        raise ValueError(
            f"such a plan has exact figures for up to {MOST_UNITS:,} units; simulate a larger one"
        )
    size = max(64, 1 << (n - 1).bit_length())
    ranks = np.arange(size + 1.0)
    return gammaln(size + 1) - gammaln(ranks + 1) - gammaln(size - ranks + 1)


def _log_chances(binomials: Array, gain: Array) -> Array:
    """That each number of the units has failed, once the cumulative hazard has gained so much."""
    ranks, some = np.arange(len(binomials)), gain > 0
    log_failed = jnp.where(some, jnp.log(-jnp.expm1(-jnp.where(some, gain, 1.0))), -1e4)
    return binomials + ranks * log_failed - ranks[::-1] * gain


def _by_rank(chain: Chain, binomials: Array, starts: Array) -> Array:
    """For each stage and rank: the mean number running, and the chance that any is."""
    units, nothing = len(binomials) - 1, jnp.zeros(len(chain.running))

    def through_stage(chances: jax.Array, gain: Array) -> tuple[jax.Array, Array]:
        def next_rank(carry: tuple, given: tuple) -> tuple[tuple, Array]:
            (here, at_end), (rank, share) = carry, given
            moved = here * jnp.minimum(chain.running / jnp.maximum(units - rank, 1), 1.0)
            following = (here - moved).at[chain.after_failure].add(moved)
            means = jnp.stack([(here * chain.running).sum(), (here * (chain.running > 0)).sum()])
            return (following, at_end + share * here), means

        ranks = jnp.arange(units + 1), jnp.exp(_log_chances(binomials, gain))
        (_, at_end), means = jax.lax.scan(next_rank, (chances, nothing), ranks)
        return nothing.at[chain.after_time].add(at_end), means.T

    gains = jnp.diff(starts, append=starts[-1:])
    return jax.lax.scan(through_stage, nothing.at[1].set(1.0), gains)[1]


def _log_mixed(means: Array, binomials: Array, stages: Array, gains: Array) -> Array:
    def at(given: tuple[Array, Array]) -> Array:
        own = means[given[0]]
        logs = jnp.where(own > 0, jnp.log(jnp.where(own > 0, own, 1.0)), LOG_ZERO)
        return jax.nn.logsumexp(_log_chances(binomials, given[1]) + logs)

    return jax.lax.map(at, (stages, gains), batch_size=16)


def _gains(units: int) -> Floats:
    """Ends of panels within which the numbers at risk are smooth, from the start of a stage."""
    angles = np.linspace(0, np.pi / 2, math.ceil(0.7 * math.sqrt(units)) + 2)[1:-1]
    doubling = 2.0 ** np.arange(-math.log2(units) - 2, 6.5)
    return np.sort(np.concatenate([doubling, -2 * np.log(np.cos(angles))]))


def _hazard_sums(distribution: LifetimeDistribution, times: Array) -> Array:
    return jnp.exp(jnp.minimum(order.log_hazard_sum_at(distribution, times), _LAST_LEVEL))


def _starts(distribution: LifetimeDistribution, times: Array) -> Array:
    """The cumulative hazard at the start of each stage."""
    return jnp.append(0.0, _hazard_sums(distribution, times))


def _edges(chain: Chain, starts: Array, units: int) -> Array:
    """In log cumulative hazard, ascending. There is one at the end of each stage."""
    ends = jnp.append(starts[1:], np.inf)[: len(starts) - chain.has_end, None]
    starts = starts[: len(ends), None]
    later = jnp.minimum(starts + _gains(units), ends)
    early = jnp.maximum(later[:, :1] * np.exp(-_EARLY), starts)
    totals = jnp.hstack([early, later, jnp.where(ends < np.inf, ends, later[:, -1:])]).ravel()
    # Stages that end before any unit can fail have no panels of their own.
    least = jnp.where(totals > 0, totals, np.inf).min()
    return jnp.log(
        jnp.maximum(totals, jnp.where(least < np.inf, least, jnp.finfo(totals.dtype).tiny))
    )


def exposure_terms(
    chain: Chain, times: Array, binomials: Array, distribution: LifetimeDistribution
) -> list[ScoreTerm]:
    starts = _starts(distribution, times)
    rule = panels_with_tail(_edges(chain, starts, len(binomials) - 1))
    totals = jnp.exp(rule.nodes)
    # A remote node, whose hazard underflows, lies in the first stage that has any.
    stages = (jnp.maximum(totals, jnp.finfo(totals.dtype).tiny)[:, None] > starts[1:]).sum(axis=1)
    means = _by_rank(chain, binomials, starts)[:, 0]
    at_risk = jnp.exp(_log_mixed(means, binomials, stages, totals - starts[stages]) + totals)
    return [exposure_term(distribution, rule, at_risk)]


def duration(
    chain: Chain, times: Array, binomials: Array, distribution: LifetimeDistribution
) -> Array:
    """Up to the last stated time it is an integral in time, and after that in log hazard."""
    starts, logs = _starts(distribution, times), LogFunctions(distribution)
    means, edges = (
        _by_rank(chain, binomials, starts)[:, 1],
        _edges(chain, starts, len(binomials) - 1),
    )
    last, total = jnp.append(0.0, times)[-1], jnp.zeros(())
    if len(times):
        outline = jnp.clip(outline_times(distribution, edges), 0.0, last)
        rule = panels(jnp.sort(jnp.concatenate([jnp.zeros(1), outline, times])))
        stages = (rule.nodes[:, None] > times[:-1]).sum(axis=1)
        # On the whole line, some of the first stage's hazard lies before the time 0.
        gains = _hazard_sums(distribution, rule.nodes) - starts[stages]
        total = (rule.weights * jnp.exp(_log_mixed(means, binomials, stages, gains))).sum()
    if chain.has_end:
        return total
    own = edges[-(len(edges) // len(starts)) :]
    rule = panels(order.far_edges(own))
    stages = jnp.full(len(rule.nodes), len(times))
    log_running = _log_mixed(means, binomials, stages, jnp.exp(rule.nodes) - starts[-1])
    first = logs.time_at(own[0])
    later = order.time_running(distribution, own[0], rule, log_running) - first
    return total + means[-1, 0] * (first - last) + later
