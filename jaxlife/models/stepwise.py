"""A family as a model that is searched from the host, and may borrow a larger family's kernels.

Only the derivatives at one point are compiled, and ten families need them from four. That suits
work which searches many families once each.
"""

import functools
from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Form
from jaxlife.models.chart import Chart
from jaxlife.models.family import FamilyModel
from jaxlife.models.interface import ScaledModel
from jaxlife.numerics.compiling import kernel
from jaxlife.numerics.derivatives import Expansion, end_to_end
from jaxlife.numerics.precision import Floats, Numeric

#: Beyond this many distinct rows of a kind, running would cost more than compiling saves.
_MOST_ROWS = 2560


class Stepwise(ScaledModel):
    """A model with nothing fixed, whose methods take and give NumPy arrays.

    ``at_hand`` are the families that are being compiled anyway.
    """

    def __init__(self, model: FamilyModel, at_hand: Sequence[Family]) -> None:
        self._model, guide = model, model.chart.guide
        family = guide.lender if guide.lender and guide.lender in at_hand else model.family
        self._larger = larger = FamilyModel(family, {}, model.data)
        larger.rows, larger.brief = model.rows, True
        ours, theirs = guide.form, Form(family)
        names = [theirs.scale if name == ours.scale else name for name in model.free]
        self._places = np.array([larger.free.index(str(name)) for name in names])

    @staticmethod
    def suits(model: FamilyModel) -> bool:
        return model.takes_rows_apart and model.rows.length <= _MOST_ROWS

    @functools.cached_property
    def _starts(self) -> Floats:
        guide, chart = self._model.chart.guide, self._larger.chart
        own = guide.starting_values(chart.landmarks, {})
        seeds = chart.seeds([{**seed, **guide.form.implied} for seed in own])
        return np.array([_start(chart, seed) for seed in seeds])

    def starts(self) -> Floats:
        return self._starts[:, self._places]

    def _local(self, point: Numeric) -> tuple[Expansion, Floats, Floats]:
        # What this family lacks is held where every start has it.
        whole, places, size = self._starts[0].copy(), self._places, self._starts.shape[1]
        whole[places] = point
        flat = np.asarray(_at_point(self._larger, whole))
        gradient, values = flat[1:][: 2 * size].reshape(2, size)[:, places]
        hessian, slopes = flat[1 + 2 * size :].reshape(2, size, size)[:, places][:, :, places]
        return Expansion(flat[0], gradient, hessian), values, slopes

    def expansion(self, point: Numeric) -> Expansion:
        return self._local(point)[0]

    def slopes(self, point: Numeric) -> tuple[Numeric, Numeric]:
        values, slopes = self._local(point)[1:]
        if Form(self._model.family).scale == Form(self._larger.family).scale:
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


@kernel()
def _start(chart: Chart, seed: Array) -> Array:
    return chart.starts(seed[None])[0]


@kernel()
def _at_point(model: FamilyModel, point: Array) -> Array:
    (value, gradient, hessian), values, slopes = model.expansion_and_slopes(point)
    return end_to_end([value, gradient, values, hessian, slopes])
