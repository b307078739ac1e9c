"""How far data lie from a distribution, whatever their censoring."""

import functools
from collections.abc import Sequence

import jax
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.estimation.nonparametric import Steps, nonparametric_cdf
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.padding import bucket_size, pad
from jaxlife.numerics.precision import Floats, run_kernel
from jaxlife.simulation.imitation import block_length


def discrepancies(members: LifetimeDistribution, datasets: Sequence[Lifetimes]) -> list[float]:
    """For each data set, an Anderson-Darling distance from the nonparametric cdf over its steps.

    Each parameter of ``members`` is one number, or has one for each data set.
    """
    known = {id(data): nonparametric_cdf(data) for data in {id(d): d for d in datasets}.values()}
    steps = [known[id(data)] for data in datasets]
    size = bucket_size(max((len(each.end) for each in steps), default=0) + 1)
    block = block_length(size)
    found: list[float] = []
    for first in range(0, len(steps), block):
        some = slice(first, first + block)
        times = [pad(np.concatenate([[s.origin], s.end]), size, s.origin) for s in steps[some]]
        logs = run_kernel(
            _log_survival,
            jax.tree.map(functools.partial(_lot, some, block), members),
            np.resize(times, (block, size)),
        )
        found += map(_distance, steps[some], logs, (data.units for data in datasets[some]))
    return found


def _lot(some: slice, length: int, values: Floats) -> Floats:
    return np.resize(values if np.size(values) == 1 else values[some], length).astype(float)


def _distance(steps: Steps, log_survival: Floats, units: int) -> float:
    at_origin = log_survival[0] if steps.origin else 0.0
    fitted = -np.expm1(log_survival[1 : len(steps.end) + 1] - at_origin)
    # At an exact time the estimate jumps, and its middle is what a smooth cdf should meet.
    observed = np.where(steps.start == steps.end, (steps.before + steps.after) / 2, steps.after)
    variance = np.abs(fitted * (1 - fitted)) + 1 / units
    return float(units * ((steps.after - steps.before) * (observed - fitted) ** 2 / variance).sum())


@kernel()
def _log_survival(members: LifetimeDistribution, times: Floats) -> jax.Array:
    return jax.vmap(lambda member, own: member.log_survival(own))(members, times)
