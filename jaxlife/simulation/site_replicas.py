"""One replica of a data set inside a NumPyro model, where the distribution is traced."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.errors import warn
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope, is_traced, to_host
from jaxlife.runtime.settings import usual_promotion
from jaxlife.simulation.censoring_pattern import censoring_patterns, entry_ages, lives_within
from jaxlife.simulation.replicas import MOST_UNITS, can_replicate, positive_if_timed


@usual_promotion()
def replica_bounds(key: Array, life: LifetimeDistribution, data: Lifetimes, site: str) -> Array:
    """``(lower, upper)`` for each unit. NaN, with a warning, where the data cannot be imitated."""
    if not is_traced(data):
        data = to_host(data).following(data.plan)
    if reason := _obstacle(data):
        warn(f"The data at the site {site!r} have no replicas, so those are NaN: {reason}.")
        return jnp.full((*data.lower.shape, 2), np.nan)
    plan = data.plan
    if (
        plan
        and not LogFunctions(life).shape
        and (plan.has_end or not LogFunctions(life).lasts_for_ever)
    ):
        drawn = plan.draw(as_key(key), positive_if_timed(life, plan)).lifetimes()
        bounds = jnp.stack([drawn.lower, drawn.upper], axis=-1)
        return jnp.repeat(bounds, drawn.count.astype(int), 0, total_repeat_length=plan.n)
    return _censored_alike(key, life, data)


def _obstacle(data: Lifetimes) -> str | None:
    if is_traced(data) or data.lower.ndim > 1:
        return "they are traced, or a batch"
    if data.weight is not None:
        return "weighted rows are no whole units"
    if data.units > MOST_UNITS:
        return f"they have over {MOST_UNITS:,} units"
    with float64_scope():
        return None if can_replicate(data) else "they follow no one schedule of inspections"


def _censored_alike(key: Array, life: LifetimeDistribution, data: Lifetimes) -> Array:
    exact, counts = data.kinds == Kind.POINTS, data.count.astype(int)
    with float64_scope():
        units = data.one_by_one()
        patterns = censoring_patterns(
            units, exact, tuple(data.covariates.stored if data.covariates else ())
        )
    life_key, exit_key = jax.random.split(key)
    entry, cutoff, shape = entry_ages(units, exact), units.cutoff, LogFunctions(life).shape
    if shape[-1:] in ((), (1,)) or (counts == 1).all():
        draws = jax.random.exponential(life_key, (*shape[:-1], len(units)))
        lives = lives_within(life, entry, cutoff, draws)
    else:
        # Parameters run along the rows, so a row's units lie along an axis of their own.
        rows = np.repeat(np.arange(len(data)), counts)
        ranks = np.arange(len(units)) - (np.cumsum(counts) - counts)[rows]
        draws = jax.random.exponential(life_key, (int(counts.max()), *shape))
        table = lives_within(life, entry_ages(data, exact), data.cutoff, draws)
        lives = jnp.moveaxis(table, 0, -2)[..., ranks, rows]
    if isinstance(plan := data.plan, TypeII) and not getattr(plan, "left", 0):
        stop = jnp.sort(lives, axis=-1)[..., data.failures - 1, None]
        return jnp.stack([jnp.minimum(lives, stop), jnp.where(lives <= stop, lives, np.inf)], -1)
    exits, bounds = jax.random.uniform(exit_key, lives.shape), jnp.zeros((*lives.shape, 2))
    for places, pattern in patterns:
        own = pattern.bounds(lives[..., places], pattern.limits(exits[..., places]))
        bounds = bounds.at[..., places, :].set(jnp.stack(own, axis=-1))
    return bounds
