"""The chart of a composite family: its components' charts, and its weights."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import LimitedFailure
from jaxlife.distributions.composite import Part, Recipe
from jaxlife.distributions.interface import Form, Params
from jaxlife.models import splits
from jaxlife.models.chart import Chart
from jaxlife.models.interface import REACH
from jaxlife.models.landmarks import Landmarks, find_landmarks
from jaxlife.numerics.precision import Numeric

# No start gives a component less than this share of the spread of all the failures.
_NARROWEST = 0.1


def chart_of(family: Family, fixed: Params, rows: Rows) -> Chart:
    """The chart of any family for one data set."""
    if (recipe := Form(family).recipe) is None:
        return Chart.of(family, fixed, rows)
    marks = find_landmarks(rows)
    if not recipe.recorded:
        return _chart_at(family, fixed, marks, plain=False)
    parts = zip(recipe.parts, splits.by_mode(rows), strict=True)
    charts = tuple(chart_of(part.family, part.inner(fixed), own) for part, own in parts)
    return CompositeChart(family, fixed, marks, charts=charts)


def _chart_at(family: Family, fixed: Params, marks: Landmarks, plain: bool) -> Chart:
    if (recipe := Form(family).recipe) is None:
        return Chart(family, fixed, marks, plain)
    plain = plain or len(recipe.parts) > 1
    charts = tuple(_chart_at(p.family, p.inner(fixed), marks, plain) for p in recipe.parts)
    return CompositeChart(family, fixed, marks, charts=charts)


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["fixed", "landmarks", "charts"],
    meta_fields=["family", "plain"],
)
@dataclasses.dataclass(frozen=True)
class CompositeChart(Chart):
    """Each weight's coordinate is the logit of its share of what the earlier ones have left."""

    charts: tuple[Chart, ...] = ()

    @property
    def recipe(self) -> Recipe:
        return self.form.recipe  # type: ignore[return-value]

    @property
    def _parts(self) -> list[tuple[Part, Chart]]:
        return list(zip(self.recipe.parts, self.charts, strict=True))

    @property
    def _weights(self) -> list[str]:
        return [name for name in self.recipe.own if name not in self.fixed]

    @property
    def _room(self) -> Numeric:
        return 1.0 - sum(self.fixed[name] for name in self.recipe.own if name in self.fixed)

    def _pieces(self, point: Array) -> list[Array]:
        """The point of each component, and then of the weights."""
        ends = np.cumsum([0, *(len(chart.free) for chart in self.charts), len(self._weights)])
        return [point[first:last] for first, last in zip(ends, ends[1:], strict=False)]  # noqa: RUF007

    def holding(self, values: Params) -> Chart:
        charts = tuple(chart.holding(part.inner(values)) for part, chart in self._parts)
        return dataclasses.replace(self, fixed={**self.fixed, **values}, charts=charts)

    @property
    def reach(self) -> Numeric:
        return np.concatenate([*(c.reach for c in self.charts), [REACH] * len(self._weights)])

    @property
    def horizons(self) -> Numeric:
        # A logit beyond this leaves too few digits in 1 less its weight.
        return np.concatenate([*(c.horizons for c in self.charts), [15.0] * len(self._weights)])

    def positions(self, point: Array) -> list[Array]:
        pieces, params = self._pieces(point), self.params(point)
        inner = [
            p for c, piece in zip(self.charts, pieces, strict=False) for p in c.positions(piece)
        ]
        return inner + [jax.scipy.special.logit(params[name]) for name in self._weights]

    def params(self, point: Array) -> Params:
        *pieces, logits = self._pieces(point)
        values: Params = {}
        room = self._room
        for (part, chart), piece in zip(self._parts, pieces, strict=True):
            values |= part.lifted(chart.params(piece))
        for name, logit in zip(self._weights, logits, strict=True):
            values[name], room = room * jax.nn.sigmoid(logit), room * jax.nn.sigmoid(-logit)
        return values

    def point(self, params: Params) -> Array:
        logits, room = [], self._room
        for name in self._weights:
            room = room - params[name]
            logits.append(jnp.log(params[name] / room))
        inner = [chart.point(part.inner(params)) for part, chart in self._parts]
        return jnp.concatenate([*inner, jnp.array(logits)])

    def seeds(self, suggested: list[Params] | None = None) -> Numeric:
        return None

    def starts(self, seeds: Numeric, rows: Rows | None = None) -> Array:
        """From ways to share the failures out among the components."""
        assert rows is not None
        recipe = self.recipe
        if recipe.recorded:
            pairs = zip(self.charts, splits.by_mode(rows), strict=True)
            each = [chart.starts(chart.seeds(), own) for chart, own in pairs]
            count = max(map(len, each))
            return jnp.hstack([starts[np.arange(count) % len(starts)] for starts in each])
        if recipe.kind is LimitedFailure:
            starts = jax.vmap(self._from_split)(splits.limited(rows))
            return starts.reshape(-1, starts.shape[-1])
        ways = splits.by_rank(rows, recipe)
        return jax.lax.map(lambda way: self._from_split(ways.split(way))[0], ways.table)

    def _from_split(self, split: splits.Split) -> Array:
        """Starts at which each component suits its own rows."""
        found: dict[str, Any] = {}
        for part, rows in zip(self.recipe.parts, split.rows, strict=True):
            marks, whole = find_landmarks(rows), self.landmarks
            marks = marks._replace(
                spread=jnp.maximum(marks.spread, _NARROWEST * whole.spread),
                first_failure=whole.first_failure,
            )
            chart = _chart_at(part.family, part.inner(self.fixed), marks, plain=False)
            points = chart.starts(chart.seeds(), rows) if chart.free else jnp.zeros((1, 0))
            found |= part.lifted(jax.vmap(chart.params)(points[: None if not part.label else 1]))
        count = max(map(len, found.values()), default=1)
        shares = dict(zip(self.recipe.own, split.shares, strict=False))
        taken = sum(shares[name] for name in self.recipe.own if name in self.fixed)
        for name in self._weights:
            found[name] = jnp.full(count, shares[name] * self._room / (1 - taken))
        return jax.vmap(self.point)(found)
