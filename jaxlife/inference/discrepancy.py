"""How far data lie from a distribution, whatever their censoring."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.exponential import Exponential
from jaxlife.estimation.nonparametric import Steps, nonparametric_cdf
from jaxlife.inference.residuals import residuals
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.predictors import FamilyPredictor, Predictor
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.padding import bucket_size, pad
from jaxlife.runtime.precision import run_kernel
from jaxlife.simulation.replicas import block_length


def discrepancies(
    model: LifetimeModel, parameters: Array, datasets: Sequence[Lifetimes]
) -> list[float]:
    """For each data set, an Anderson-Darling distance from the nonparametric cdf over its steps.

    Each has its own row of ``parameters``. Where rows differ in their lives, or in how far they
    could be seen, the distance is that of their residuals.
    """
    life = model.predictor
    if not model.identically_distributed or model.data.cutoff is not None:
        datasets, life = (
            residuals(model, parameters, datasets),
            FamilyPredictor(Exponential, ("rate",), {}),
        )
        parameters = np.ones((len(datasets), 1))
    known = {id(data): nonparametric_cdf(data) for data in {id(d): d for d in datasets}.values()}
    steps = [known[id(data)] for data in datasets]
    size = bucket_size(max((len(each.end) for each in steps), default=0) + 1)
    block = block_length(size)
    found: list[float] = []
    for first in range(0, len(steps), block):
        some = slice(first, first + block)
        times = [pad(np.concatenate([[s.origin], s.end]), size, s.origin) for s in steps[some]]
        values = np.resize(parameters[some], (block, parameters.shape[1]))
        logs = run_kernel(_log_survival, life, values, np.resize(times, (block, size)))
        found += map(_distance, steps[some], logs, (data.units for data in datasets[some]))
    return found


def _distance(steps: Steps, log_survival: Floats, units: int) -> float:
    at_origin = log_survival[0] if steps.origin else 0.0
    fitted = -np.expm1(log_survival[1 : len(steps.end) + 1] - at_origin)
    # At an exact time the estimate jumps, and its middle is what a smooth cdf should meet.
    observed = np.where(steps.start == steps.end, (steps.before + steps.after) / 2, steps.after)
    variance = np.abs(fitted * (1 - fitted)) + 1 / units
    return float(units * ((steps.after - steps.before) * (observed - fitted) ** 2 / variance).sum())


@cached_jit()
def _log_survival(life: Predictor, parameters: Floats, times: Floats) -> Array:
    return jax.vmap(lambda values, own: life(values).log_survival(own))(parameters, times)
