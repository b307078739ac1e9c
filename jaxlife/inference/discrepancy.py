"""How far data lie from a distribution, whatever their censoring."""

import jax
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.effort import Effort
from jaxlife.numerics.padding import bucket_size, pad
from jaxlife.numerics.precision import Floats, run_kernel


def discrepancy(distribution: LifetimeDistribution, data: Lifetimes) -> float:
    """An Anderson-Darling distance from the nonparametric cdf, taken over its steps."""
    steps = nonparametric_cdf(data)
    if not len(steps.end):
        return 0.0
    times = pad(np.append(steps.origin, steps.end), bucket_size(len(steps.end) + 1), steps.origin)
    log_survival = run_kernel(_log_survival, distribution, times)
    fitted = -np.expm1(
        log_survival[1 : len(steps.end) + 1] - (log_survival[0] if steps.origin else 0.0)
    )
    # At an exact time the estimate jumps, and its middle is what a smooth cdf should meet.
    observed = np.where(steps.start == steps.end, (steps.before + steps.after) / 2, steps.after)
    variance = np.abs(fitted * (1 - fitted)) + 1 / data.units
    return float(
        data.units * ((steps.after - steps.before) * (observed - fitted) ** 2 / variance).sum()
    )


@kernel(effort=Effort.LIGHT)
def _log_survival(distribution: LifetimeDistribution, times: Floats) -> jax.Array:
    return distribution.log_survival(times)
