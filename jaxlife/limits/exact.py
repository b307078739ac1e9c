"""Exact limits: pivots simulated under a plan that stops by counts alone."""

import functools

import numpy as np

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import LogFunctions
from jaxlife.errors import FitError, warn
from jaxlife.limits import pivots
from jaxlife.limits.request import Request
from jaxlife.plans.base import Plan
from jaxlife.plans.type_ii import Complete, TypeII
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.compiling import edition_of
from jaxlife.runtime.keys import as_key
from jaxlife.simulation.repeated_tests import simulate_estimates

_FEWEST, _MOST = 2**17, 2**25
_AIM, _PROMISE = 0.007, 0.01


def plan_of(data: Lifetimes) -> Plan | None:
    """The data's own plan, or the one by counts that rows with none have plainly followed."""
    whole = data.entry is None and data.cutoff is None and data.kinds == Kind.POINTS
    if data.plan is not None or not whole:
        return data.plan
    counted, failed = (data.count > 0) & (data.lower > 0), data.upper < np.inf
    failures, survivors = data.failures, int(data.count[counted & ~failed].sum())
    if not survivors:
        return Complete(failures)
    stopped = (data.lower[counted & ~failed] == data.lower[counted & failed].max()).all()
    return TypeII(failures + survivors, failures) if stopped else None


def obstacle(request: Request, generalized: bool = False) -> str | None:
    """Why exact limits do not apply, if they do not."""
    if reason := pivots.obstacle(request.maximum, request.quantity, generalized):
        return reason
    if request.maximum.model.data.weight is not None:
        return "weighted rows are no sample of whole units"
    if (plan := plan_of(request.maximum.model.data)) is None:
        return "the data have no plan; build them with Lifetimes.complete, type_ii or progressive"
    if not plan.equivariant:
        return f"under {plan!r} the estimates' distribution depends on the unknown parameters"
    return None


def exact(request: Request) -> Floats:
    """Simulate until the Monte Carlo error is under 1% of each limit."""
    if reason := obstacle(request):
        raise ValueError(f'Exact limits do not apply: {reason}. Use "auto" or "bootstrap".')
    # Below five failures the tails are so long that no affordable run would reach 1%.
    return _refined(request, request.maximum.model.data.failures >= 5)


def generalized_pivot(request: Request) -> Floats:
    """The same simulation, for the mean life too. For any other quantity it is exact."""
    if reason := obstacle(request, generalized=True):
        raise ValueError(f'Generalised pivots do not apply: {reason}. Use "auto" or "bootstrap".')
    return _refined(request, False) if obstacle(request) else exact(request)


def _refined(request: Request, fine: bool) -> Floats:
    count, most = _FEWEST, _MOST if fine else 8 * _FEWEST
    while count * min(request.tail, 1 - request.tail) < 100 and count < _MOST:
        count *= 2
    while True:
        limits, error = pivots.pivotal_limits(request, simulated_pivots(request, count))
        if error <= _AIM or count >= most or request.for_plot:
            break
        count = min(count << int(np.ceil(2 * np.log2(error / _AIM))), most)
    if error > (_PROMISE if fine else 10 * _PROMISE):
        warn(f"After {count:,} simulations a limit still has a Monte Carlo error of {error:.1%}.")
    return limits


def simulated_pivots(request: Request, count: int = _FEWEST) -> pivots.Pivots:
    """Under the plan of the request's data."""
    maximum = request.maximum
    family = maximum.model.family
    standard = tuple(LogFunctions(pivots.standard_member(maximum, True)).params.items())
    simulate = _small_run if count <= 8 * _FEWEST else _large_run
    plan = plan_of(maximum.model.data)
    edition = edition_of(family, plan)
    return simulate(family, standard, tuple(maximum.params), plan, count, request.seed, edition)


def _simulate(
    family: Family,
    standard: tuple[tuple[str, float], ...],
    free: tuple[str, ...],
    plan: Plan,
    count: int,
    seed: int,
    edition: object,
) -> pivots.Pivots:
    """``edition`` only keeps a run of a user's code from being used after that is edited."""
    truth = family(**dict(standard))
    estimates, failed = simulate_estimates(as_key(seed), truth, free, plan, count)
    if failed > 1e-4 * count:
        raise FitError(
            f"{failed:,} of {count:,} simulated tests had no maximum, so no limit is exact."
        )
    return pivots.pivots_from(truth, estimates)


# Pivots do not depend on the data, so they are kept; but the largest run takes half a gigabyte.
_small_run, _large_run = functools.lru_cache(8)(_simulate), functools.lru_cache(1)(_simulate)
