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

from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.fitting import Landmarks, Params
from jaxlife.estimation.newton import REACH
from jaxlife.numerics.precision import Numeric

# A start puts no more cumulative hazard than exp(this) on the last unit.
_LAST_LOG_HAZARD = 2.5


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["fixed", "landmarks"], meta_fields=["family"]
)
@dataclasses.dataclass(frozen=True)
class Chart:
    """A map between a family's free parameters and unconstrained points."""

    family: Family
    fixed: Params
    landmarks: Landmarks

    @classmethod
    def of(cls, family: Family, fixed: Params, rows: Rows) -> Chart:
        """The chart for one data set."""
        chart = cls(family, fixed, find_landmarks(rows))
        if family._scale_name not in fixed:
            return chart
        # With the scale held, only a wide spread can reach data that lie far from it.
        log_scale = family(**{**chart._placeholders(), **fixed})._log_scale
        marks = chart.landmarks
        distance = jnp.maximum(jnp.abs(marks.log_time - log_scale), marks.log_last - log_scale)
        return cls(family, fixed, marks._replace(spread=jnp.maximum(marks.spread, distance / 3)))

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.family._names() if name not in self.fixed)

    @property
    def anchored(self) -> bool:
        return self.family._scale_name in self.free

    @property
    def reach(self) -> Array:
        """How far a search may go. The anchor follows the others, so it has no limit."""
        return jnp.array([np.inf if n == self.family._scale_name else REACH for n in self.free])

    def params(self, point: Array) -> Params:
        """The free parameters at a point."""
        family, scale_name = self.family, self.family._scale_name
        values = {
            name: family._coordinate(name, self.landmarks).value(point[i])
            for i, name in enumerate(self.free)
            if name != scale_name
        }
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            age = unit._log_age_at_anchor(point[self.free.index(scale_name)])
            values[scale_name] = family._scale_value(self._log_age(unit) - age)
        return {name: values[name] for name in self.free}

    def vector(self, point: Array) -> Array:
        return jnp.stack(list(self.params(point).values()))

    def distribution(self, point: Array) -> LifetimeDistribution:
        return self.family(**self.params(point), **self.fixed)

    def point(self, params: Params) -> Array:
        """The inverse of ``params``."""
        distribution = self.family(**{name: params[name] for name in self.free}, **self.fixed)
        return jnp.stack(
            [
                distribution._anchor(self._log_age(distribution))
                if name == self.family._scale_name
                else self.family._coordinate(name, self.landmarks).position(params[name])
                for name in self.free
            ]
        )

    def starts(self) -> Array:
        """The family's starting values as points, one in each row."""
        starts = self.family._starting_values(self.landmarks, self.fixed)
        stacked = {n: jnp.stack([jnp.asarray(s[n], float) for s in starts]) for n in starts[0]}
        return jax.vmap(self._start, axis_size=len(starts))(stacked)

    def _start(self, values: Params) -> Array:
        marks, scale_name = self.landmarks, self.family._scale_name
        values = {**self._placeholders(), **values}
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            levels = unit._log_quantile(jnp.stack([marks.log_hazard_sum, _LAST_LOG_HAZARD]))
            log_last = unit._locate(jnp.exp(marks.log_last), marks.log_last)
            last = jnp.where(log_last[0], log_last[1] - levels[1], -np.inf)
            log_scale = jnp.maximum(self._log_age(unit) - levels[0], last)
            values[scale_name] = self.family._scale_value(log_scale)
        return self.point(values)

    def _placeholders(self) -> Params:
        coordinate = self.family._coordinate
        return {name: coordinate(name, self.landmarks).value(0.0) for name in self.free}

    def _at_unit_scale(self, values: Params) -> LifetimeDistribution:
        unit = {str(self.family._scale_name): self.family._scale_value(0.0)}
        return self.family(**{**values, **self.fixed, **unit})

    def _log_age(self, distribution: LifetimeDistribution) -> Array:
        log_time = self.landmarks.log_time
        return distribution._locate(jnp.exp(log_time), log_time)[1]


def _failure_bounds(rows: Rows) -> list[Points]:
    """For every failed unit, the time by which it had failed."""
    groups = [group for group in (rows.failures, rows.early) if group is not None]
    if (spans := rows.intervals) is not None:
        groups.append(Points(spans.upper, spans.log_upper, spans.weight))
    return groups


def failed_units(rows: Rows) -> Numeric:
    """How many units are known to have failed."""
    return sum(group.weight.sum() for group in _failure_bounds(rows))


def find_landmarks(rows: Rows) -> Landmarks:
    """Describe a data set roughly. With no failure, the survivors stand in for them."""
    failed = _failure_bounds(rows)
    survivors = [] if rows.survivors is None else [rows.survivors]
    failures = failed_units(rows)
    units = failures + sum(group.weight.sum() for group in survivors)
    groups = failed + [g._replace(weight=g.weight * (failures == 0)) for g in survivors]

    def extreme(values: list[Numeric], among: list[Points]) -> Array:
        pairs = zip(values, among, strict=True)
        return jnp.stack([jnp.where(g.weight > 0, v, -np.inf).max() for v, g in pairs]).max()

    # Simulated lifetimes can be negative where a threshold is: they have no log.
    weights = [jnp.where(g.log_time > -np.inf, g.weight, 0.0) for g in groups]
    logs = [jnp.where(w > 0, g.log_time, 0.0) for w, g in zip(weights, groups, strict=True)]
    pairs, total = list(zip(weights, logs, strict=True)), sum(w.sum() for w in weights)
    centre = sum((w * x).sum() for w, x in pairs) / total
    deviation = jnp.sqrt(sum((w * (x - centre) ** 2).sum() for w, x in pairs) / total)
    log_last = extreme([g.log_time for g in failed + survivors], failed + survivors)
    level = jnp.log(-jnp.log1p(-0.45 * jnp.maximum(failures, 1) / jnp.maximum(units, 1)))
    spread = jnp.maximum(deviation, (log_last - centre) / _LAST_LOG_HAZARD)
    first = -extreme([-g.time for g in groups], groups)
    return Landmarks(centre, level, jnp.where(spread > 1e-12, spread, 1.0), first, log_last)
