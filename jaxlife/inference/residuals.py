"""Cox and Snell's residuals: each row's bounds on a scale where the model says life is Exp(1)."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.predictors import Predictor
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import bucket_size
from jaxlife.runtime.precision import run_kernel
from jaxlife.simulation.replicas import block_length, in_block


def residuals(
    model: LifetimeModel, parameters: Array, datasets: Sequence[Lifetimes], effects: bool = False
) -> list[Lifetimes]:
    """For each data set and row of parameters. They are the model's own data, or its replicas.

    A truncated row's are conditional on its being seen, so no residual is truncated. They are
    those of a new batch, unless the parameters are followed by the batches' ``effects``.
    """
    own, rows = model.data, np.arange(len(model.data))
    if len(datasets[0]) != len(own) or not np.array_equal(datasets[0].count, own.count):
        rows = np.repeat(rows, own.count.astype(int))
    size = bucket_size(len(rows))
    life = (model.given_effects if effects else model.row_predictor)(np.resize(rows, size))
    block, found = block_length(size), []
    for first in range(0, len(datasets), block):
        some = datasets[first : first + block]
        length = 1 if len(datasets) == 1 else block
        times = np.resize([_times(data, size) for data in some], (length, 4, size))
        table = run_kernel(_residuals, life, in_block(parameters[first:][:block], length), times)
        for data, (lower, upper) in zip(some, table[..., : len(rows)], strict=False):
            upper = np.where(data.upper < np.inf, np.clip(upper, 1e-300, 1e300), np.inf)
            lower = np.where(data.lower == data.upper, upper, np.clip(lower, 0.0, upper))
            found.append(
                Lifetimes.unchecked(data.kinds, lower, upper, data.count, weight=data.weight)
            )
    return found


def _times(data: Lifetimes, size: int) -> Floats:
    entry = 0.0 if data.entry is None else data.entry
    cutoff = np.inf if data.cutoff is None else data.cutoff
    return np.array([np.resize(c, size) for c in (data.reached, data.upper, entry, cutoff)])


@cached_jit(effort=Effort.BY_SIZE)
def _residuals(life: Predictor, parameters: Array, times: Array) -> Array:
    def of_one(values: Array, own: Array) -> Array:
        sums = jax.vmap(life(values).cumulative_hazard)(own)
        gained = sums - jnp.where(own[2] > 0, sums[2], 0.0)
        # A failure at its cutoff would be infinitely late, so it is taken as just before.
        seen = jnp.minimum(jnp.expm1(-gained[:2]) / jnp.expm1(-gained[3]), 1 - 1e-9)
        return jnp.where(own[3] < np.inf, -jnp.log1p(-seen), gained[:2])

    return jax.vmap(of_one)(parameters, times)
