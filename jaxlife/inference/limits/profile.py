"""Likelihood-ratio limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlife.errors import FitError, warn
from jaxlife.estimation import family_profile
from jaxlife.estimation.quantities import MeanLife, Parameter, Quantile, Quantity
from jaxlife.inference.limits.request import Request, values_at
from jaxlife.numerics.precision import Floats, float64_scope

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit

_WALKS = 8


def profile(request: Request) -> Floats:
    """Where the deviance reaches its chi-square cutoff; the end of the range if it never does."""
    fit, quantity, values = request.fit, request.quantity, request.values
    free, peak = list(fit.params), list(fit.params.values())
    place = free.index(quantity.name) if isinstance(quantity, Parameter) else -1
    ends = np.array(quantity.range(fit.family))
    if place >= 0 and free[place] == fit.family._origin_name:
        ends[1] = fit.data._first_failure
    limits = np.full((2, len(values)), np.nan)
    extremes, extreme_values = _extremes(request)
    pending, walks = [], []
    for bound in {"both": (0, 1), "lower": (0,), "upper": (1,)}[request.side]:
        root = request.z * (2 * bound - 1) * (-1 if quantity.falling else 1)
        for i, at in enumerate(request.at):
            # The link is infinite at a reliability of 1 and at a mean that does not exist.
            usable = extreme_values[i] != ends[1]
            stuck = values[i] == ends[1] and (len(extremes) > 0 or (quantity.falling and at == 0))
            if root == 0 or (stuck and not usable.any()):
                limits[bound, i] = values[i]
            elif bound == 1 and (stuck or not usable.all()):
                limits[bound, i] = ends[1]
            else:
                start = extremes[np.argmin(extreme_values[i])] if stuck else peak
                pending.append((bound, i, int((root > 0) != quantity.falling)))
                walks.append([place, at if place < 0 else 0.5, root, *start])
    results = _walk(fit, Quantile() if place >= 0 else quantity, walks)
    for (bound, i, toward), (value, outcome, *_) in zip(pending, results, strict=True):
        if outcome == family_profile.FAILED:
            label = quantity.label(request.at[i])
            raise FitError(
                f"The profile likelihood of the {label} could not be followed to its limit."
            )
        limits[bound, i] = value if outcome == family_profile.FOUND else ends[toward]
    singular = any(result[1] == family_profile.SINGULAR for result in results)
    if singular and (place < 0 or free[place] != fit.family._origin_name):
        warn(
            "The likelihood region reaches the first failure, where the threshold's likelihood is "
            "unbounded, so a side has no limit. Fix the threshold, or use the posterior."
        )
    return limits


def _extremes(request: Request) -> tuple[Floats, Floats]:
    """For a quantity that can hit the end of its range: each parameter's limits, and it there."""
    fit, quantity = request.fit, request.quantity
    if not (quantity == MeanLife() or (quantity.falling and fit.family._origin_name is not None)):
        return np.empty((0, len(fit.params))), np.empty((len(request.at), 0))
    peak = list(fit.params.values())
    walks = [[i, 0.5, sign * request.z, *peak] for i in range(len(peak)) for sign in (-1, 1)]
    points = _walk(fit, Quantile(), walks)[:, 2:]
    batch = fit.family(**dict(zip(fit.params, points.T, strict=True)), **fit.fixed)
    return points, values_at(quantity, batch, request.at)


def _walk(fit: Fit, quantity: Quantity, walks: list[list[float]]) -> Floats:
    summit = np.concatenate(
        [list(fit.params.values()), fit.covariance.ravel(), [fit.log_likelihood]]
    )
    results = [np.empty((0, len(fit.params) + 2))]
    with float64_scope():
        for first in range(0, len(walks), _WALKS):
            some = np.array(walks[first : first + _WALKS])
            table = np.resize(some, (_WALKS, some.shape[1]))
            found = family_profile.limits_kernel(
                fit.family, quantity, fit.fixed, fit._rows, summit, table, len(some)
            )
            results.append(np.asarray(found)[: len(some)])
    return np.concatenate(results)
