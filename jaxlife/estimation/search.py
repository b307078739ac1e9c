"""The search for the highest maximum of one data set's likelihood: a loop on the host."""

from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxlife.estimation.newton import NewtonState, minimize, optimum_at
from jaxlife.models.lifetime import LifetimeLikelihood, LifetimeModel
from jaxlife.models.optimum import TIE, Optimum
from jaxlife.models.status import Status
from jaxlife.models.traceable import Report
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.ahead import compiling_ahead
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar
from jaxlife.runtime.precision import array_module

# A search that comes this near a known maximum, in squared standard errors, will end there.
_ARRIVED = 0.01


class Kernels(Protocol):
    """What the search asks of a compiled likelihood."""

    @property
    def initial_points(self) -> Array: ...

    def derivatives(self, point: Array) -> Derivatives: ...

    def report(self, point: Array) -> Report: ...


class Ending(NamedTuple):
    """Where the search from one start has led, in the likelihood's coordinates."""

    start: Floats
    optimum: Optimum
    report: Report


def endings_of(kernels: Kernels, reach: Array) -> list[Ending]:
    """From each initial point, less those that lead to a maximum which is already known."""
    endings: list[Ending] = []
    maxima: list[NewtonState] = []

    def known(state: NewtonState) -> bool:
        if not (maxima and state.definite and state.decrement < 1):
            return False
        gaps = ((state.point + state.step - each.point, each.hessian) for each in maxima)
        return any(gap @ hessian @ gap < _ARRIVED and abs(gap).max() < 0.1 for gap, hessian in gaps)

    def objective(point: Floats) -> tuple[Derivatives, None]:
        return kernels.derivatives(point).negated(), None

    origin = np.zeros(len(reach))
    with compiling_ahead(lambda: kernels.derivatives(origin), lambda: kernels.report(origin)):
        starts = kernels.initial_points
    for start in starts:
        state = minimize(objective, start, reach=reach, until=known)
        if not known(state):
            found = optimum_at(state, start, reach)
            endings.append(Ending(start, found, kernels.report(found.params)))
            maxima += [state] * int(found.status == Status.CONVERGED)
    return endings


def model_endings(model: LifetimeModel) -> list[Ending]:
    """They are kept, since limits also have to look at the lower maxima."""
    if "endings" not in model.memo:
        model.memo["endings"] = endings_of(model.compiled, model.likelihood.reach)
    return model.memo["endings"]


def best_of(endings: list[Ending], likelihood: LifetimeLikelihood) -> Optimum:
    """The highest maximum, in the model's own parameters."""
    best = endings[0]
    if len(endings) > 1:
        ends = [(each.optimum, each.report.collapsed) for each in endings]
        found, collapsed = jax.tree.map(lambda *fields: np.stack(fields), *ends)
        best = endings[highest(found, collapsed, likelihood.unbounded)]
    return concluded(best.optimum, best.report, likelihood.failures)


def highest(found: Optimum, collapsed: Array, unbounded: bool) -> Scalar:
    """The place of the best of several ends. A maximum counts only if none has climbed higher.

    Where the likelihood is unbounded at a threshold, any interior maximum does.
    """
    xp = array_module(found.log_likelihood)
    converged = (found.status == Status.CONVERGED.value) & ~collapsed
    diverged = found.status == Status.NO_MAXIMUM.value
    rank = -found.log_likelihood - xp.where(converged, TIE, xp.where(diverged, TIE / 2, 0.0))
    if unbounded:
        rank = xp.where(converged.any() & ~converged, np.inf, rank)
    # A spike is no maximum, and a start from which the numbers overflow has not climbed at all.
    useless = collapsed | (rank == np.inf)
    return xp.argmin(xp.where(useless & ~useless.all(), np.inf, rank))


def concluded(found: Optimum, report: Report, failures: Real) -> Optimum:
    """Carry the end of a search from the likelihood's coordinates over to its parameters."""
    xp = array_module(report.values)
    found = found._replace(status=xp.where(report.collapsed, Status.NO_MAXIMUM.value, found.status))
    found = found.transformed(report.values, report.jacobian, failures)
    # A search that only overflow has stopped was diverging.
    stopped = (found.status == Status.NOT_CONVERGED.value) & report.strayed
    return found._replace(status=xp.where(stopped, Status.NO_MAXIMUM.value, found.status))
