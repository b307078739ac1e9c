"""Bootstrap limits: parametric under the data's plan, or else by fractional random weights."""

from __future__ import annotations

import itertools
from typing import Any

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from jaxlife.data.guards import refuse_weights
from jaxlife.errors import FitError, warn
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits import pivots
from jaxlife.limits.request import Request
from jaxlife.models.optimum import Optimum
from jaxlife.models.quantities import values_at
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.padding import pad, tight_bucket_size
from jaxlife.runtime.precision import Floats
from jaxlife.simulation.batch import refit
from jaxlife.simulation.chunks import fit_batch
from jaxlife.simulation.repeated_tests import simulate_estimates
from jaxlife.simulation.replicas import block_length, can_replicate, plan_to_repeat, replicas

REPLICATIONS = 4096
# Beyond this many units, simulating each of them thousands of times takes too long.
_MOST_REPLICATED = 20_000


def resampled(maximum: Maximum, seed: int) -> Floats:
    """The refits that have a maximum, with a row for each parameter."""
    refuse_weights(maximum.model.data, "the bootstrap")
    if (key := ("bootstrap", seed)) not in maximum.memo:
        maximum.memo[key] = np.array([*_resample(maximum, seed).values()])
    kept = maximum.memo[key].shape[1]
    lost = f"{REPLICATIONS - kept:,} of {REPLICATIONS:,} bootstrap samples had no maximum"
    if kept < REPLICATIONS / 2:
        raise FitError(f'{lost}; use method="profile" or the posterior.')
    if kept < 0.99 * REPLICATIONS:
        warn(f"{lost}; the limits rest on the others.")
    return maximum.memo[key]


def refits_for_forecasts(maximum: Maximum, seed: int) -> Floats:
    """As ``resampled``, but from simulated tests wherever the data's censoring can be imitated.

    With few failures, fractional weights give wider prediction limits than their level needs.
    """
    model, data = maximum.model, maximum.model.data
    if (
        plan_to_repeat(model) is not None
        or data.units > _MOST_REPLICATED
        or not can_replicate(data)
    ):
        return resampled(maximum, seed)
    if (key := ("imitated", seed)) not in maximum.memo:
        truths = np.broadcast_to(maximum.values, (REPLICATIONS // 2, len(maximum.values)))
        # Two failures are the least from which a test would have been analysed.
        tests = (each for each in replicas(model, truths, seed) if each.failures > 1)
        blocks = iter(lambda: list(itertools.islice(tests, block_length(data.units))), [])
        kept = [(found := refit(model, block)).params[found.status == 0] for block in blocks]
        maximum.memo[key] = np.vstack([truths[:0], *kept]).T
    if maximum.memo[key].shape[1] < REPLICATIONS / 4:
        raise FitError("Most simulated tests had no maximum; predict from the posterior instead.")
    return maximum.memo[key]


def bootstrap(request: Request) -> Floats:
    """Percentiles of pivots where the family has them, and else bias-corrected percentiles."""
    maximum, plan = request.maximum, plan_to_repeat(request.maximum.model)
    refits = resampled(maximum, request.seed)
    estimates, kept = dict(zip(maximum.params, refits, strict=True)), refits.shape[1]
    if plan is not None and not plan.equivariant and maximum.model.data.failures < 10:
        warn(
            "With under 10 failures in a test that stops by time, bootstrap limits can cover far "
            'less often than stated; use method="profile".'
        )
    if plan is not None and pivots.obstacle(maximum, request.quantity) is None:
        return pivots.pivotal_limits(request, pivots.pivots_from(maximum.distribution, estimates))[
            0
        ]
    if kept * request.tail < 9:
        raise ValueError(f"the level is too high for {kept:,} simulations to resolve")
    # Repeating the last draws keeps the compiled shape.
    table = np.array([np.resize(values, REPLICATIONS) for values in estimates.values()])
    if (places := request.places) is not None:
        draws = table[places, :kept]
    else:
        draws = values_at(request.quantity, maximum.model.predictor(table), request.at)[:, :kept]
    return np.transpose(
        [_bias_corrected(row, v, request.z) for row, v in zip(draws, request.values, strict=True)]
    )


def _bias_corrected(draws: Floats, value: float, z: float) -> Floats:
    below = (np.sum(draws < value) + np.sum(draws <= value) + 1) / (2 * len(draws) + 2)
    return np.quantile(draws, ndtr(2 * ndtri(below) + np.array([-z, z])), method="nearest")


def _resample(maximum: Maximum, seed: int) -> dict[str, Floats]:
    model: Any = maximum.model
    free, data = tuple(maximum.params), model.data
    if (plan := plan_to_repeat(model)) is not None:
        truth = model.family(**dict(zip(free, maximum.values.tolist(), strict=True)), **model.fixed)
        return simulate_estimates(as_key(seed), truth, free, plan, REPLICATIONS)[0]
    # Every unit keeps some weight, so no resample loses all its failures.
    rng, rows = np.random.default_rng(seed), tight_bucket_size(len(data))
    size = 1 << min(max(2**22 // rows, 1), REPLICATIONS).bit_length() - 1
    optima = []
    for _ in range(REPLICATIONS // size):
        weights = rng.standard_gamma(data.count, (size, len(data)))
        if model.is_regression:
            optima.append(refit(model, [data.recounted(row) for row in weights]))
            continue
        bare = data.recounted(data.count)
        bare.covariates = None
        batch = jax.tree.map(
            lambda c: np.broadcast_to(np.append(c, np.full(rows - len(c), c[0])), (size, rows)),
            bare,
        )
        packed = fit_batch(model.family, model.fixed, batch.recounted(pad(weights, rows, 0.0)))
        optima.append(Optimum.unpack(packed.T, len(free)))
    params = np.concatenate([each.params[each.status == 0] for each in optima])
    return dict(zip(free, params.T, strict=True))
