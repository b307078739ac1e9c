"""The search for the highest maximum of one data set's likelihood: a loop on the host."""

import threading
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
from jaxlife.runtime.precision import array_module, host_loop
from jaxlife.runtime.threads import run_all

# A search that comes this near a known maximum, in squared standard errors, will end there.
_ARRIVED = 0.01


class Kernels(Protocol):
    """What the search asks of a compiled likelihood."""

    @property
    def initial_points(self) -> Array: ...

    @property
    def threads(self) -> int: ...

    def derivatives(self, point: Array) -> Derivatives: ...

    def report(self, point: Array) -> Report: ...


class Ending(NamedTuple):
    """Where the search from one start has led, in the likelihood's coordinates."""

    start: Floats
    optimum: Optimum
    report: Report


def lands_on(state: NewtonState, peak: Array, hessian: Array) -> Scalar:
    """Whether a search will end at a known maximum. Further axes hold a batch."""
    gap: Scalar = state.point + state.step - peak
    near = ((gap[:, None] * hessian * gap).sum(axis=(0, 1)) < _ARRIVED) & (abs(gap).max(0) < 0.1)
    return state.definite & (state.decrement < 1) & near


class _Searches:
    """One from each start, on any thread. They count in the order of the starts, so the endings
    are those of one search after another.
    """

    def __init__(self, kernels: Kernels, reach: Array, starts: Array) -> None:
        self.endings: list[Ending] = []
        self._kernels, self._reach, self._starts = kernels, reach, starts
        self._maxima: list[NewtonState] = []
        self._paths: dict[int, list[NewtonState]] = {}
        self._counted, self._lock = 0, threading.Lock()

    @host_loop()
    def run(self, place: int) -> None:
        path: list[NewtonState] = []

        def objective(point: Floats) -> tuple[Derivatives, None]:
            return self._kernels.derivatives(point).negated(), None

        def arrived(state: NewtonState) -> bool:
            path.append(state)
            return self._is_known(state)

        last = minimize(objective, self._starts[place], reach=self._reach, until=arrived)
        with self._lock:
            self._paths[place] = [*path, last]
            while self._counted in self._paths:
                self._count(self._counted)
                self._counted += 1

    def _is_known(self, state: NewtonState) -> bool:
        return any(lands_on(state, each.point, each.hessian) for each in self._maxima)

    def _count(self, place: int) -> None:
        path, start = self._paths.pop(place), np.asarray(self._starts[place])
        if not any(map(self._is_known, reversed(path))):
            found = optimum_at(path[-1], start, self._reach)
            self.endings.append(Ending(start, found, self._kernels.report(found.params)))
            if found.status == Status.CONVERGED:
                self._maxima.append(path[-1])


def endings_of(kernels: Kernels, reach: Array) -> list[Ending]:
    """From each initial point, less those that lead to a maximum which is already known."""
    origin = np.zeros(len(reach))
    with compiling_ahead(lambda: kernels.derivatives(origin), lambda: kernels.report(origin)):
        starts = kernels.initial_points
    searches, waiting = _Searches(kernels, reach, starts), list(range(len(starts)))
    while waiting and kernels.threads == 1:
        searches.run(waiting.pop(0))
    run_all(searches.run, waiting, kernels.threads)
    return searches.endings


def model_endings(model: LifetimeModel) -> list[Ending]:
    """They are kept, since limits also have to look at the lower maxima."""
    if "endings" not in model.memo:
        model.memo["endings"] = endings_of(model.compiled, model.likelihood.reach)
    return model.memo["endings"]


def keep_endings(model: LifetimeModel, endings: list[Ending]) -> None:
    """For a fast path that has climbed from every initial point."""
    model.memo["endings"] = endings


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
