"""Coordinates in which a family's likelihood is nearly quadratic and free of the time unit.

A free scale is replaced by the *anchor*: how much has failed by a time inside the data. The data
pin that down whatever the other parameters do, so ridges become nearly straight lines, for the
optimiser and for NUTS alike.
"""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Form, Law, Params
from jaxlife.models.guide import Guide
from jaxlife.models.guides import guide_for
from jaxlife.models.interface import REACH
from jaxlife.models.landmarks import LAST_LOG_HAZARD, Landmarks, find_landmarks
from jaxlife.numerics.precision import Numeric, array_module

# How far, in logs, a threshold's gap and a time may move before their digits run out.
ORIGIN_HORIZON, TIME_HORIZON = 14.0, 300.0


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["fixed", "landmarks"],
    meta_fields=["family", "plain"],
)
@dataclasses.dataclass(frozen=True)
class Chart:
    """A map between a family's free parameters and unconstrained points."""

    family: Family
    fixed: Params
    landmarks: Landmarks
    #: Whether the scale's coordinate is only its log, for a component that may lie anywhere.
    plain: bool = False

    @classmethod
    def of(cls, family: Family, fixed: Params, rows: Rows) -> Chart:
        """The chart for one data set."""
        marks, form = find_landmarks(rows), Form(family)
        if form.scale is not None and form.scale in fixed:
            # With the scale held, only a wide spread can reach data that lie far from it.
            log_scale, xp = form.log_scale_of(fixed[form.scale]), array_module(marks, fixed)
            distance = xp.maximum(abs(marks.log_time - log_scale), marks.log_last - log_scale)
            marks = marks._replace(spread=xp.maximum(marks.spread, distance / 3))
        return cls(family, fixed, marks)

    def holding(self, values: Params) -> Chart:
        """The same coordinates, less those of some parameters."""
        return dataclasses.replace(self, fixed={**self.fixed, **values})

    @property
    def form(self) -> Form:
        return Form(self.family)

    @property
    def guide(self) -> Guide:
        return guide_for(self.family)

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.form.names if name not in self.fixed)

    @property
    def anchored(self) -> bool:
        return self.form.scale in self.free

    @property
    def following(self) -> str | None:
        """The parameter whose coordinate is the anchor, if any."""
        name = self.form.scale or self.guide.anchored
        return name if name in self.free and not self.plain else None

    @property
    def reach(self) -> Numeric:
        """How far a search may go. The anchor follows the others, so it has no limit."""
        return np.array([np.inf if name == self.following else REACH for name in self.free])

    @property
    def horizons(self) -> Numeric:
        """How far each of ``positions`` may move before its digits run out."""
        known = {self.form.origin: ORIGIN_HORIZON}
        if not self.form.whole_line:
            known[self.form.scale or self.guide.anchored] = TIME_HORIZON
        return np.array([known.get(name, REACH) for name in self.free])

    def positions(self, point: Array) -> list[Array]:
        """Each free parameter on a rising scale with no ends."""
        form = self.form
        if form.scale is None:
            params, marks = self.params(point), self.landmarks
            return [
                self.guide.coordinate(n, marks).position(params[n])
                if n == self.following
                else point[i]
                for i, n in enumerate(self.free)
            ]
        sign = np.sign(form.scale_value(1.0) - form.scale_value(0.0))
        log_scale = Law(self.distribution(point)).log_scale
        return [sign * log_scale if n == form.scale else point[i] for i, n in enumerate(self.free)]

    def params(self, point: Array) -> Params:
        """The free parameters at a point."""
        scale_name = self.form.scale
        values = {
            name: self.guide.coordinate(name, self.landmarks).value(point[i])
            for i, name in enumerate(self.free)
            if name not in (scale_name, self.following)
        }
        if scale_name is None and (name := self.following) is not None:
            anchor = point[self.free.index(name)]
            values[name] = self.guide.value_at_anchor(
                {**values, **self.fixed}, anchor, self.landmarks
            )
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            anchor = point[self.free.index(scale_name)]
            age = anchor if self.plain else self.guide.log_age_at_anchor(unit, anchor)
            values[scale_name] = self.form.scale_value(self._log_age(unit) - age)
        return {name: values[name] for name in self.free}

    def distribution(self, point: Array) -> LifetimeDistribution:
        return self.family(**self.params(point), **self.fixed)

    def point(self, params: Params) -> Array:
        """The inverse of ``params``."""
        distribution = self.family(**{name: params[name] for name in self.free}, **self.fixed)
        return jnp.array(
            [
                self._anchor(distribution)
                if name in (self.form.scale, self.following)
                else self.guide.coordinate(name, self.landmarks).position(params[name])
                for name in self.free
            ]
        )

    def seeds(self, suggested: list[Params] | None = None) -> Numeric:
        """Starting values as rows, by default the guide's. ``starts`` fills in the scale."""
        if suggested is None:
            suggested = self.guide.starting_values(self.landmarks, self.fixed)
        plain = {name: self.guide.coordinate(name, self.landmarks).value(0.0) for name in self.free}
        rows = [[seed.get(name, plain[name]) for name in self.free] for seed in suggested]
        return array_module(rows).array(rows, float)

    def starts(self, seeds: Numeric, rows: Rows | None = None) -> Array:
        """A point for each row of seeds. Only a composite's chart looks at the data again."""
        return jax.vmap(lambda row: self._start(dict(zip(self.free, row, strict=True))))(seeds)

    def _start(self, values: Params) -> Array:
        marks, scale_name = self.landmarks, self.form.scale
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            wanted = jnp.stack([marks.log_hazard_sum, LAST_LOG_HAZARD])
            levels = self.guide.rough_log_quantile(unit, wanted)
            log_last = Law(unit).locate(jnp.exp(marks.log_last), marks.log_last)
            last = jnp.where(log_last[0], log_last[1] - levels[1], -np.inf)
            log_scale = jnp.maximum(self._log_age(unit) - levels[0], last)
            values[scale_name] = self.form.scale_value(log_scale)
        elif (name := self.guide.anchored) in self.free:
            level = self.guide.first_anchor(marks)
            values[name] = self.guide.value_at_anchor({**values, **self.fixed}, level, marks)
        return self.point(values)

    def _anchor(self, distribution: LifetimeDistribution) -> Array:
        log_age = self._log_age(distribution)
        if self.plain:
            return log_age - Law(distribution).log_scale
        return self.guide.anchor(distribution, log_age)

    def _at_unit_scale(self, values: Params) -> LifetimeDistribution:
        unit = {str(self.form.scale): self.form.scale_value(0.0)}
        return self.family(**{**values, **self.fixed, **unit})

    def _log_age(self, distribution: LifetimeDistribution) -> Array:
        log_time = self.landmarks.log_time
        return Law(distribution).locate(jnp.exp(log_time), log_time)[1]
