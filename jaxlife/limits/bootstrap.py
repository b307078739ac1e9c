"""Bootstrap limits: parametric under the data's plan, or else by fractional random weights."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError, warn
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits import pivots
from jaxlife.limits.request import Request
from jaxlife.models.optimum import Optimum
from jaxlife.models.quantities import values_at
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.padding import pad, tight_bucket_size
from jaxlife.numerics.precision import Floats
from jaxlife.simulation.batch import fit_batch
from jaxlife.simulation.repeated_tests import simulate_estimates

REPLICATIONS = 4096


def bootstrap(request: Request) -> Floats:
    """Percentiles of pivots where the family has them, and else bias-corrected percentiles."""
    maximum = request.maximum
    if (key := ("bootstrap", request.seed)) not in maximum.memo:
        maximum.memo[key] = _resample(maximum, request.seed)
    estimates = maximum.memo[key]
    kept = len(next(iter(estimates.values())))
    lost = f"{REPLICATIONS - kept:,} of {REPLICATIONS:,} bootstrap samples had no maximum"
    if kept < REPLICATIONS / 2:
        raise FitError(f'{lost}; use method="profile" or the posterior.')
    if kept < 0.99 * REPLICATIONS:
        warn(f"{lost}; the limits rest on the others.")
    if (
        maximum.model.data.plan is not None
        and not maximum.model.data.plan.equivariant
        and maximum.model.data.failures < 10
    ):
        warn(
            "With under 10 failures in a test that stops by time, bootstrap limits can cover far "
            'less often than stated; use method="profile".'
        )
    if maximum.model.data.plan is not None and pivots.obstacle(maximum, request.quantity) is None:
        return pivots.pivotal_limits(request, pivots.pivots_from(maximum.distribution, estimates))[
            0
        ]
    if kept * request.tail < 9:
        raise ValueError(f"the level is too high for {kept:,} simulations to resolve")
    # Repeating the last draws keeps the compiled shape.
    batch = maximum.model.family(
        **{name: np.resize(v, REPLICATIONS) for name, v in estimates.items()}, **maximum.model.fixed
    )
    draws = values_at(request.quantity, batch, request.at)[:, :kept]
    return np.transpose(
        [_bias_corrected(row, v, request.z) for row, v in zip(draws, request.values, strict=True)]
    )


def _bias_corrected(draws: Floats, value: float, z: float) -> Floats:
    below = (np.sum(draws < value) + np.sum(draws <= value) + 1) / (2 * len(draws) + 2)
    return np.quantile(draws, ndtr(2 * ndtri(below) + np.array([-z, z])), method="nearest")


def _resample(maximum: Maximum, seed: int) -> dict[str, Floats]:
    free, data = tuple(maximum.params), maximum.model.data
    if data.plan is not None:
        return simulate_estimates(
            as_key(seed), maximum.distribution, free, data.plan, REPLICATIONS
        )[0]
    # Every unit keeps some weight, so no resample loses all its failures.
    rng, rows = np.random.default_rng(seed), tight_bucket_size(len(data))
    size = 1 << min(max(2**22 // rows, 1), REPLICATIONS).bit_length() - 1
    packed = []
    for _ in range(REPLICATIONS // size):
        lower, upper, entry = (
            None if c is None else np.broadcast_to(pad(c, rows, c[0]), (size, rows))
            for c in (data.lower, data.upper, data.entry)
        )
        weights = pad(rng.standard_gamma(data.count, (size, len(data))), rows, 0.0)
        batch = Lifetimes.unchecked(data.kinds, lower, upper, weights, entry)
        packed.append(fit_batch(maximum.model.family, maximum.model.fixed, batch))
    optimum = Optimum.unpack(np.concatenate(packed, axis=1).T, len(free))
    return dict(zip(free, optimum.params[optimum.status == 0].T, strict=True))
