"""Exact limits: pivots simulated under a plan that stops by counts alone."""

import functools
from typing import Any

import numpy as np

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Law
from jaxlife.errors import FitError, warn
from jaxlife.limits import pivots
from jaxlife.limits.request import Request
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.precision import Floats
from jaxlife.numerics.user_code import state_of
from jaxlife.plans.base import Plan
from jaxlife.simulation.repeated_tests import simulate_estimates

_FEWEST, _MOST = 2**17, 2**25
_AIM, _PROMISE = 0.007, 0.01


def obstacle(request: Request) -> str | None:
    """Why exact limits do not apply, if they do not."""
    if reason := pivots.obstacle(request.maximum, request.quantity):
        return reason
    if request.maximum.model.data.weight is not None:
        return "weighted rows are no sample of whole units"
    if (plan := request.maximum.model.data.plan) is None:
        return "the data have no plan; build them with Lifetimes.complete, type_ii or progressive"
    if not plan.equivariant:
        return f"under {plan!r} the estimates' distribution depends on the unknown parameters"
    return None


def exact(request: Request) -> Floats:
    """Simulate until the Monte Carlo error is under 1% of each limit."""
    if reason := obstacle(request):
        raise ValueError(f'Exact limits do not apply: {reason}. Use "profile" or "bootstrap".')
    maximum, count = request.maximum, _FEWEST
    family: Any = maximum.model.family
    standard = tuple(Law(pivots.standard_member(maximum)).params.items())
    edition = repr(state_of(family))
    # Below five failures the tails are so long that no affordable run would reach 1%.
    most = _MOST if maximum.model.data.failures >= 5 else 8 * _FEWEST
    while count * min(request.tail, 1 - request.tail) < 100 and count < _MOST:
        count *= 2
    while True:
        simulate = _small_run if count <= 8 * _FEWEST else _large_run
        simulated = simulate(
            family,
            standard,
            tuple(maximum.params),
            maximum.model.data.plan,
            count,
            request.seed,
            edition,
        )
        limits, error = pivots.pivotal_limits(request, simulated)
        if error <= _AIM or count >= most:
            break
        count = min(count << int(np.ceil(2 * np.log2(error / _AIM))), most)
    if error > (_PROMISE if maximum.model.data.failures >= 5 else 10 * _PROMISE):
        warn(
            f"After {count:,} simulations an exact limit still has a Monte Carlo error of "
            f"{error:.1%}."
        )
    return limits


def _simulate(
    family: Family,
    standard: tuple[tuple[str, float], ...],
    free: tuple[str, ...],
    plan: Plan,
    count: int,
    seed: int,
    edition: str,
) -> pivots.Pivots:
    """``edition`` only tells the kept runs of a user's family apart, should that be edited."""
    truth = family(**dict(standard))
    estimates, failed = simulate_estimates(as_key(seed), truth, free, plan, count)
    if failed > 1e-4 * count:
        raise FitError(
            f"{failed:,} of {count:,} simulated tests had no maximum, so no limit is exact."
        )
    return pivots.pivots_from(truth, estimates)


# Pivots do not depend on the data, so they are kept; but the largest run takes half a gigabyte.
_small_run, _large_run = functools.lru_cache(8)(_simulate), functools.lru_cache(1)(_simulate)
