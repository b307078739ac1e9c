"""A likelihood's kernels, as functions from NumPy to NumPy. They need the float64 scope.

One kernel does the work: from a point to the log-likelihood, its gradient and Hessian, and each
row's term and score. The search, every profile and r* are loops on the host that call it.
"""

import functools
import time
from typing import NamedTuple

import jax
import numpy as np

from jaxlife.models.traceable import Likelihood, Report, Scores
from jaxlife.numerics.derivatives import Derivatives, end_to_end, unpacked
from jaxlife.numerics.staging import staged
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel, widen
from jaxlife.runtime.threads import core_count

# Beyond this many numbers in its arrays, a likelihood gives its scores only when asked.
_MOST_WITH_SCORES = 2**21
# Up to this many, compiling takes far longer than all the calls together.
_MOST_MODEST = 2**15
# A kernel is slow if a call takes so long, as it will with so many numbers in its arrays.
_SLOW_SECONDS, _SLOW_SIZE = 6e-4, 2**13


class Evaluation(NamedTuple):
    """A likelihood at one point."""

    point: Array
    derivatives: Derivatives
    positions: Floats
    #: The scores as one table on the device, if they came at no cost.
    table: Array | None


class CompiledLikelihood:
    def __init__(self, likelihood: Likelihood, effort: Effort) -> None:
        size = sum(map(np.size, jax.tree.leaves(likelihood)))
        likelihood = widen(likelihood) if size <= _MOST_MODEST else jax.device_put(likelihood)
        #: A long one is on the device, so that no kernel copies it there again.
        self.likelihood = likelihood
        if effort is Effort.LIGHT and size <= _MOST_MODEST:
            effort = Effort.MODEST
        self._effort, with_scores = effort, size <= _MOST_WITH_SCORES
        self._evaluate = _evaluate.bound(with_scores, likelihood, effort=effort)
        self._report = _report.bound(likelihood)
        self._calls, self._quickest = 0, np.inf
        self._is_long = size > _SLOW_SIZE or effort is Effort.TUNED

    def __call__(self, point: Array) -> Evaluation:
        began = time.perf_counter()
        flat, table = self._evaluate(point)
        found = unpacked(np.asarray(flat), len(point))
        self._quickest = min(self._quickest, time.perf_counter() - began)
        self._calls += 1
        return Evaluation(point, *found, table)

    @property
    def threads(self) -> int:
        """How many loops on the host should call it at once. No result may depend on that.

        More than one pays only if a call outlasts a loop's own step, which holds Python's lock.
        """
        slow = self._is_long or (self._calls > 1 and self._quickest > _SLOW_SECONDS)
        return core_count() if slow else 1

    def derivatives(self, point: Array) -> Derivatives:
        return self(point).derivatives

    def scores(self, at: Evaluation) -> Scores:
        table = at.table
        if table is None:
            table = _evaluate(True, self.likelihood, at.point, effort=self._effort)[1]
        rows = np.asarray(table)
        return Scores(rows[0], rows[2:], rows[1])

    def report(self, point: Array) -> Report:
        flat = np.asarray(self._report(point))
        table = flat[2:].reshape(1 + len(point), -1)
        return Report(table[0], table[1:].T, flat[0] > 0, flat[1] > 0)

    @functools.cached_property
    def initial_points(self) -> Floats:
        return run_kernel(_initial_points, self.likelihood)


# Each array that is fetched from a device costs as much as a small kernel, so results are joined.


@cached_jit(static=1)
def _evaluate(
    with_scores: bool, likelihood: Likelihood, point: Array
) -> tuple[Array, Array | None]:
    positions = likelihood.positions(point)
    with staged():
        if not with_scores:
            return end_to_end([*likelihood.derivatives(point), positions]), None
        derivatives, scores = likelihood.derivatives_and_scores(point)
    table = jax.numpy.vstack([scores.terms, scores.units, scores.gradients])
    return end_to_end([*derivatives, positions]), table


@cached_jit()
def _report(likelihood: Likelihood, point: Array) -> Array:
    report = likelihood.report(point)
    return end_to_end([report.collapsed, report.strayed, report.values, report.jacobian.T])


@cached_jit()
def _initial_points(likelihood: Likelihood) -> Array:
    return likelihood.initial_points()
