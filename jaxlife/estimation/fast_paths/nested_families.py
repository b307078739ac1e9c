"""Many families on one data set, where a family borrows the kernels of a larger one.

Ten families then need three sets of kernels. That suits work which searches each of them once.
"""

import functools
from collections.abc import Sequence

import numpy as np

from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.estimation.search import best_of, endings_of
from jaxlife.models.compiled import CompiledLikelihood
from jaxlife.models.family import FamilyLikelihood
from jaxlife.models.lifetime import SMALL_ROWS, LifetimeModel
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.models.traceable import Report
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort


def suits(model: LifetimeModel) -> bool:
    """A subclass of a built-in family may have other mathematics."""
    return model.identically_distributed and model.family in FAMILIES and not model.fixed


def optimum(model: LifetimeModel, alongside: Sequence[Family]) -> Optimum:
    likelihood = model.likelihood
    return best_of(endings_of(_Borrowed(model, alongside), likelihood.reach), likelihood)


class _Borrowed:
    """The larger family's kernels, with what this family lacks held at its implied value."""

    def __init__(self, model: LifetimeModel, alongside: Sequence[Family]) -> None:
        self._defaults, rows = model.likelihood.parameterization.defaults, model.likelihood.rows
        lender = self._defaults.lender
        family = lender if lender is not None and lender in alongside else model.family
        self._larger = FamilyLikelihood.of(family, {}, rows)
        effort = Effort.LEAST if rows.length <= SMALL_ROWS else model.effort
        self._kernels = CompiledLikelihood(self._larger, effort)
        ours, theirs = Structure(model.family), Structure(family)
        names = [theirs.scale if name == ours.scale else name for name in ours.names]
        self._places = np.array([theirs.names.index(str(name)) for name in names])
        #: The exponential's one parameter is the inverse of a scale.
        self._inverted = ours.scale != theirs.scale

    @functools.cached_property
    def _whole_points(self) -> Floats:
        parameterization, defaults = self._larger.parameterization, self._defaults
        suggested = defaults.initial_values(parameterization.summary, {})
        usual = dict.fromkeys(parameterization.free, 1.0) | defaults.structure.implied
        tables = (
            {n: np.float64((usual | each)[n]) for n in parameterization.free} for each in suggested
        )
        return np.array([_point_from(parameterization, table) for table in tables])

    @property
    def initial_points(self) -> Floats:
        return self._whole_points[:, self._places]

    @property
    def threads(self) -> int:
        return self._kernels.threads

    def _whole(self, point: Array) -> Floats:
        whole = self._whole_points[0].copy()
        whole[self._places] = point
        return whole

    def derivatives(self, point: Array) -> Derivatives:
        value, gradient, hessian = self._kernels.derivatives(self._whole(point))
        return Derivatives(value, gradient[self._places], hessian[self._places][:, self._places])

    def report(self, point: Array) -> Report:
        report, places = self._kernels.report(self._whole(point)), self._places
        values, jacobian = report.values[places], report.jacobian[places][:, places]
        if self._inverted:
            values, jacobian = 1 / values, -jacobian / values / values
        return report._replace(values=values, jacobian=jacobian)


@cached_jit()
def _point_from(parameterization: Parameterization, values: Params) -> Array:
    return parameterization.points_from([values])[0]
