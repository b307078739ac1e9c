"""Likelihood-ratio limits."""

import numpy as np

from jaxlife.distributions.own_support import SUPPORT_ADVICE
from jaxlife.errors import FitError, warn
from jaxlife.estimation.fast_paths import many_parameters
from jaxlife.estimation.profile.branches import survey
from jaxlife.estimation.profile.lives import Bound, life_bound, value_bound
from jaxlife.estimation.profile.path import Outcome, Target
from jaxlife.estimation.profile.quantiles import quantile_bound
from jaxlife.limits import bands
from jaxlife.limits.request import Limits, Request
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import predicted
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import host_loop
from jaxlife.runtime.threads import run_all


def profile(request: Request) -> Floats:
    """Where the deviance reaches its chi-square cutoff; the end of the range if it never does."""
    return likelihood_limits(request, np.full((2, len(request.at)), request.z)).ends


def likelihood_limits(request: Request, roots: Floats, adjusted: bool = False) -> Limits:
    """Where r, or else r*, reaches ``roots``, counted outward for each lower and upper limit."""
    if has_many(request) and not adjusted:
        return Limits(_among_many(request, roots), "profile")
    model, places, ends = request.maximum.model, request.places, np.array(request.range)
    of_threshold = places is not None and places[0] == model.geometry.singularity
    if of_threshold:
        ends[1] = model.data.first_failure
    slots = [(side, i) for side in request.sides for i in range(len(request.at))]
    targets = [Target((roots[s, i] >= 0) == (s == 1), abs(roots[s, i]), adjusted) for s, i in slots]
    wanted = [(i, target) for (_, i), target in zip(slots, targets, strict=True)]
    bounds = (_band_bounds if bands.suits(request) else _bounds)(request, wanted)
    limits = np.full((2, len(request.at)), np.nan)
    for (side, i), target, bound in zip(slots, targets, bounds, strict=True):
        if bound.outcome is Outcome.FAILED:
            raise FitError(
                f"The {'modified root' if adjusted else 'profile likelihood'} of the "
                f"{request.quantity.label(request.at[i])} could not be followed to its limit."
            )
        limits[side, i] = (
            bound.value if bound.outcome is Outcome.FOUND else ends[int(target.rising)]
        )
    if model.geometry.can_fold and not adjusted and np.ptp(roots) == 0 and len(request.at) > 1:
        limits = _over_all_points(request, limits, bounds)
    if any(bound.outcome is Outcome.SINGULAR for bound in bounds) and not of_threshold:
        warn(
            "The likelihood region reaches the first failure, where the threshold's likelihood is "
            "unbounded, so a side has no limit. Fix the threshold, or use the posterior."
        )
    if undefined := [
        i for (_, i), b in zip(slots, bounds, strict=True) if b.outcome is Outcome.UNDEFINED
    ]:
        warn(
            f"The {request.quantity.label(request.at[undefined[0]])} is NaN in part of the "
            f"likelihood region, so a side is left with no limit. {SUPPORT_ADVICE}"
        )
    # A side that has no limit has none by either method.
    used = {b.adjusted for b in bounds if b.outcome is Outcome.FOUND and b.value not in ends}
    names = ("r_star" if each else "profile" for each in sorted(used or {adjusted}, reverse=True))
    return Limits(limits, ", ".join(names))


def _over_all_points(request: Request, limits: Floats, bounds: list[Bound]) -> Floats:
    """A point that gives one limit of a band lies in the region, so it counts for every other."""
    for bound in bounds:
        if bound.outcome is Outcome.FOUND and bound.reached_at is not None:
            life = request.maximum.predictor
            curve = predicted(request.quantity, life, bound.reached_at, request.at)
            limits = np.stack([np.minimum(limits[0], curve), np.maximum(limits[1], curve)])
    return limits


def _band_bounds(request: Request, wanted: list[tuple[int, Target]]) -> list[Bound]:
    def edge(own: list[tuple[int, Target]]) -> list[Bound]:
        return bands.edge(request, lambda places: _bounds(request, [own[p] for p in places]))

    sides = (wanted[i : i + len(request.at)] for i in range(0, len(wanted), len(request.at)))
    return [bound for side in sides for bound in edge(side)]


def _bounds(request: Request, wanted: list[tuple[int, Target]]) -> list[Bound]:
    maximum, quantity, places = request.maximum, request.quantity, request.places

    @host_loop()
    def bound(task: tuple[int, Target]) -> Bound:
        i, target = task
        certain = places is not None and maximum.errors[places[i]] == 0
        if certain or (target.root == 0 and not target.adjusted):
            return Bound(Outcome.FOUND, request.values[i], target.adjusted)
        if places is not None:
            return value_bound(maximum, places[i], target)
        if quantity == Quantile():
            return quantile_bound(maximum, request.at[i], target)
        return life_bound(maximum, quantity, request.at[i], target)

    threads = maximum.model.compiled.threads
    if threads > 1 and not maximum.model.geometry.concave:
        # Or else each thread would make it.
        host_loop()(survey)(maximum)
    return run_all(bound, wanted, threads)


def has_many(request: Request) -> bool:
    """Whether the model is a program with too many coordinates for Newton's steps."""
    jacobian = request.maximum.jacobian
    return jacobian is not None and jacobian.shape[1] > many_parameters.MANY


def _among_many(request: Request, roots: Floats) -> Floats:
    maximum, limits = request.maximum, np.tile(request.values, (2, 1))
    assert request.places is not None
    uncertain = maximum.errors[request.places] > 0
    for side in request.sides:
        signed = (2 * side - 1) * roots[side, uncertain]
        limits[side, uncertain] = many_parameters.profile_limits(
            maximum.model.likelihood, maximum.log_likelihood, request.places[uncertain], signed
        )
    return limits
