"""Bootstrap limits: parametric under the data's plan, or else by fractional random weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from jaxlife.data.guards import refuse_weights
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import warn
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits import pivots
from jaxlife.limits.request import Request
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantity_values import values_at
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.keys import as_key
from jaxlife.simulation.refits import refitted_params, warn_of_lost
from jaxlife.simulation.repeated_tests import simulate_estimates
from jaxlife.simulation.replicas import can_replicate, plan_to_repeat, replicas

REPLICATIONS = 4096
# A prediction limit mixes chance with the refits, so it needs fewer of them.
_FOR_FORECASTS = 1024
_INSTEAD = 'method="profile" or the posterior'
# Beyond this many units, simulating each of them thousands of times takes too long.
_MOST_REPLICATED = 20_000
# With so many failures, fractional weights give the same prediction limits, and need no simulation.
_AMPLE_FAILURES = 100


def bootstrap(request: Request) -> Floats:
    """Percentiles of pivots where the family has them, and else bias-corrected percentiles."""
    model = request.maximum.model
    refuse_weights(model.data, "the bootstrap")
    plan = plan_to_repeat(model)
    limits = _percentiles(request, plan)
    if plan is not None and not plan.equivariant and model.data.failures < 10:
        warn(
            "With under 10 failures in a test that stops by time, bootstrap limits can cover far "
            'less often than stated; use method="profile".'
        )
    return limits


def _percentiles(request: Request, plan: Plan | None) -> Floats:
    maximum, model = request.maximum, request.maximum.model
    # A fit on the whole line can give negative lives, which only the refits below leave out.
    pivotal = model.family not in pivots.IN_TIME and not pivots.obstacle(maximum, request.quantity)
    if plan is not None and pivotal:
        truth, key, free = maximum.distribution, as_key(request.seed), tuple(model.sites)
        estimates, lost = maximum.remembered(
            ("pivots", request.seed),
            lambda: simulate_estimates(key, truth, free, plan, REPLICATIONS),
        )
        warn_of_lost(lost, REPLICATIONS, "maximum", _INSTEAD)
        return pivots.pivotal_limits(request, pivots.pivots_from(truth, estimates))[0]
    simulated = plan is not None or model.batches is not None
    table = _refitted(maximum, request.seed, REPLICATIONS, simulated)
    if (kept := table.shape[1]) * request.tail < 9:
        raise ValueError(f"the level is too high for {kept:,} simulations to resolve")
    if (places := request.places) is not None:
        draws = table[places]
    else:
        # Repeating the first draws keeps the compiled shape.
        whole = maximum.predictor(table[:, np.arange(REPLICATIONS) % kept])
        draws = values_at(request.quantity, whole, request.at)[:, :kept]
    return np.transpose(
        [_bias_corrected(row, v, request.z) for row, v in zip(draws, request.values, strict=True)]
    )


def _bias_corrected(draws: Floats, value: float, z: float) -> Floats:
    below = (np.sum(draws < value) + np.sum(draws <= value) + 1) / (2 * len(draws) + 2)
    return np.quantile(draws, ndtr(2 * ndtri(below) + np.array([-z, z])), method="nearest")


def refits_for_forecasts(maximum: Maximum[LifetimeModel], seed: int) -> Floats:
    """With a row for each parameter; from simulated tests where failures are few.

    There fractional weights give wider prediction limits than their level needs.
    """
    model, data = maximum.model, maximum.model.data
    refuse_weights(data, "the bootstrap")
    replicable = plan_to_repeat(model) is not None or can_replicate(data)
    worthwhile = data.units <= _MOST_REPLICATED and data.failures < _AMPLE_FAILURES
    # Weights on units would take no account of how batches vary.
    simulated = (replicable and worthwhile) or model.batches is not None
    return _refitted(maximum, seed, _FOR_FORECASTS, simulated)


def _refitted(maximum: Maximum[LifetimeModel], seed: int, count: int, simulated: bool) -> Floats:
    """The refits that end at a maximum or on an edge, with a row for each parameter."""

    def compute() -> Floats:
        samples = _simulated if simulated else _reweighted
        return refitted_params(maximum, samples(maximum, seed, count))

    table = maximum.remembered(("bootstrap", seed, count, simulated), compute)
    kept = ~np.isnan(table).any(axis=1)
    what = "maximum" if len(table) == count else "maximum, or under two failures"
    warn_of_lost(count - int(kept.sum()), count, what, _INSTEAD)
    return table[kept].T


def _simulated(maximum: Maximum[LifetimeModel], seed: int, count: int) -> Iterator[Lifetimes]:
    """Two failures are the least from which a test would have been analysed, or else its own."""
    truths = np.broadcast_to(maximum.values, (count, len(maximum.values)))
    least = min(maximum.model.data.failures, 2)
    return (each for each in replicas(maximum.model, truths, seed) if each.failures >= least)


def _reweighted(maximum: Maximum[LifetimeModel], seed: int, count: int) -> Iterator[Lifetimes]:
    """Every unit keeps some weight, so no sample loses all its failures."""
    rng, data = np.random.default_rng(seed), maximum.model.data
    return (data.recounted(rng.standard_gamma(data.count)) for _ in range(count))
