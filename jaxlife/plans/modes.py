"""Drawing the mode of each simulated failure."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.runtime.float32 import drawn_in_float64
from jaxlife.runtime.precision import log_of_time


def with_modes(
    key: jax.Array, data: Lifetimes, distribution: LifetimeDistribution, modes: tuple[str, ...]
) -> Lifetimes:
    """The data with causes. Where a row can hold several failures, it becomes one for each mode."""
    logs, failed, count = LogFunctions(distribution), data.upper < np.inf, len(modes)
    log_shares = jnp.stack(logs.log_shares(logs.locate(data.lower, log_of_time(data.lower))[1]))
    if data.kinds == Kind.POINTS:
        drawn = drawn_in_float64(
            lambda: jax.random.categorical(key, log_shares.astype(float), axis=0).astype(np.int32)
        )
        codes = jnp.where(failed, drawn, NO_LABEL)
        return Lifetimes.unchecked(
            data.kinds, data.lower, data.upper, data.count, causes=Labels(codes, modes)
        )
    bounded = failed & (data.lower < data.upper)
    ends = jnp.where(bounded, data.lower, 0.0), jnp.where(bounded, data.upper, np.inf)
    between = logs.log_shares_between(*ends)
    shares = jnp.nan_to_num(jnp.exp(jnp.where(bounded, between, log_shares)), nan=1 / count)
    first = np.arange(count)[:, None] == 0
    split = drawn_in_float64(
        lambda: jax.random.multinomial(key, data.count.astype(float), shares.T.astype(float)).T
    )
    counts = jnp.where(failed, split, first * data.count)
    codes = jnp.where(failed, np.arange(count)[:, None], NO_LABEL)
    lower, upper = (jnp.tile(column, count) for column in (data.lower, data.upper))
    return Lifetimes.unchecked(
        data.kinds, lower, upper, counts.ravel(), causes=Labels(codes.ravel(), modes)
    )
