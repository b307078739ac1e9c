"""A quantity's values at many points, in lots that share a kernel."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.combinators import CompetingRisks
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import MeanLife, Quantity
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import (
    float64_scope,
    run_kernel,
)
from jaxlife.runtime.threads import core_count, run_all

# The area under a survival curve starts this far, in logs, below a typical life.
_AREA_DEPTH, _AREA_STEPS, _AREA_TOLERANCE = 30.0, 512, 1e-10


def values_at(quantity: Quantity, distribution: LifetimeDistribution, at: Floats) -> Floats:
    """The quantity at each of several points, along a new first axis."""
    if quantity == MeanLife() and (means := _quick_means(distribution)) is not None:
        return np.stack([means] * len(at))
    logs, effort = LogFunctions(distribution), Effort.LEAST
    if logs.shape and quantity.integrated:
        # A quadrature for each of thousands of draws is no longer small work.
        effort = Effort.DEFAULT
    elif logs.shape and not logs.has_cheap_quantile:
        # Nor is a tail or a quantile with no closed form at each.
        effort = Effort.LIGHT
    compute = functools.partial(_values, quantity, effort=effort)
    # Points go in lots of one size, so that any number of them shares a kernel.
    lot = 1 if quantity.integrated or logs.shape else 128

    def of_lot(some: Floats) -> Floats:
        return run_kernel(compute, distribution, np.resize(some, lot))[: len(some)]

    lots = [at[first : first + lot] for first in range(0, len(at), lot)]
    return np.concatenate(run_all(of_lot, lots, core_count() if effort is Effort.LIGHT else 1))


@cached_jit(static=1)
def _values(quantity: Quantity, distribution: LifetimeDistribution, at: Floats) -> Array:
    return jax.vmap(lambda point: quantity.value(distribution, point))(at)


def _quick_means(lives: LifetimeDistribution) -> Floats | None:
    """Of a batch of competing risks, if the area under each survival curve is found in full.

    Their own ``mean`` holds for any shapes, but solves for hundreds of quantiles of each.
    """
    competing = isinstance(lives, CompetingRisks) and LogFunctions(lives).shape
    if not competing or LogFunctions(lives).whole_line or Structure(lives).origins:
        return None
    area, error = run_kernel(_area_under_survival, lives)
    return area if (error < _AREA_TOLERANCE * area).all() else None


@cached_jit(effort=Effort.LIGHT)
def _area_under_survival(lives: LifetimeDistribution) -> tuple[Array, Array]:
    """By the trapezoid rule in log time; and its error, by that of half the nodes and the tail."""
    logs = LogFunctions(lives)
    shape = (-1, *[1] * len(logs.shape))
    typical, last = logs.log_quantile(np.log([1.0, 90.0]).reshape(shape))
    span = last - typical + _AREA_DEPTH
    # The nodes crowd towards the last time, where the steepest mode ends the curve.
    nodes = np.linspace(0, 1, _AREA_STEPS + 1).reshape(shape)
    log_times = last - span * nodes**3
    heights = jnp.exp(log_times + logs.log_survival(log_times))
    terms = heights * span * 3 * nodes**2 / _AREA_STEPS
    area = terms.sum(axis=0)
    return area, abs(area - 2 * terms[::2].sum(axis=0)) + span * heights[0] + heights[-1]


def predicted(quantity: Quantity, predictor: Predictor, values: Array, at: Floats) -> Floats:
    """As ``values_at``, for the one life that has these values of a model's parameters."""
    lot = 1 if quantity.integrated else 4
    lots = (at[first : first + lot] for first in range(0, len(at), lot))
    with float64_scope():
        found = [_predicted(quantity, predictor, values, np.resize(some, lot)) for some in lots]
        return np.concatenate(found)[: len(at)]


@cached_jit(static=1)
def _predicted(quantity: Quantity, predictor: Predictor, values: Array, at: Array) -> Array:
    return _values(quantity, predictor(values), at)
