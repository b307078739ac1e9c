"""A family as a model that is searched from the host, and may borrow a larger family's kernels.

Only the derivatives at one point are compiled, and ten families need them from four. That suits
work which searches many families once each.
"""

import functools
from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.models.family import FamilyModel
from jaxlife.models.interface import ScaledModel
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.numerics.derivatives import Derivatives, end_to_end
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats, Numeric

#: Beyond this many distinct rows of a kind, running would cost more than compiling saves.
_MOST_ROWS = 2560


class Stepwise(ScaledModel):
    """A model with nothing fixed, whose methods take and give NumPy arrays.

    ``at_hand`` are the families that are being compiled anyway.
    """

    def __init__(self, model: FamilyModel, at_hand: Sequence[Family]) -> None:
        self._model, defaults = model, model.parameterization.defaults
        family = defaults.lender if defaults.lender and defaults.lender in at_hand else model.family
        self._larger = larger = FamilyModel(family, {}, model.data)
        larger.rows, larger.small = model.rows, True
        ours, theirs = defaults.structure, Structure(family)
        names = [theirs.scale if name == ours.scale else name for name in model.free]
        self._places = np.array([larger.free.index(str(name)) for name in names])

    @staticmethod
    def suits(model: FamilyModel) -> bool:
        return model.takes_rows_apart and model.rows.length <= _MOST_ROWS

    @functools.cached_property
    def _starts(self) -> Floats:
        defaults, parameterization = (
            self._model.parameterization.defaults,
            self._larger.parameterization,
        )
        own = defaults.starting_values(parameterization.summary, {})
        initial_values = parameterization.initial_values(
            [{**seed, **defaults.structure.implied} for seed in own]
        )
        return np.array([_start(parameterization, seed) for seed in initial_values])

    def starts(self) -> Floats:
        return self._starts[:, self._places]

    def _local(self, point: Numeric) -> tuple[Derivatives, Floats, Floats]:
        # What this family lacks is held where every start has it.
        whole, places, size = self._starts[0].copy(), self._places, self._starts.shape[1]
        whole[places] = point
        flat = np.asarray(_at_point(self._larger, whole))
        gradient, values = flat[1:][: 2 * size].reshape(2, size)[:, places]
        hessian, slopes = flat[1 + 2 * size :].reshape(2, size, size)[:, places][:, :, places]
        return Derivatives(flat[0], gradient, hessian), values, slopes

    def expansion(self, point: Numeric) -> Derivatives:
        return self._local(point)[0]

    def slopes(self, point: Numeric) -> tuple[Numeric, Numeric]:
        values, slopes = self._local(point)[1:]
        if Structure(self._model.family).scale == Structure(self._larger.family).scale:
            return values, slopes
        # The exponential's one parameter is the inverse of a scale.
        return 1 / values, -slopes / values / values

    def strayed(self, point: Numeric, params: Numeric) -> Numeric:
        return self._model.strayed(point, params)

    @property
    def reach(self) -> Numeric:
        return self._model.reach

    @property
    def failures(self) -> Numeric:
        return self._model.failures

    @property
    def singularity(self) -> int | None:  # type: ignore[override]
        return self._model.singularity


@cached_jit()
def _start(parameterization: Parameterization, seed: Array) -> Array:
    return parameterization.starts(seed[None])[0]


@cached_jit()
def _at_point(model: FamilyModel, point: Array) -> Array:
    (value, gradient, hessian), values, slopes = model.expansion_and_slopes(point)
    return end_to_end([value, gradient, values, hessian, slopes])
