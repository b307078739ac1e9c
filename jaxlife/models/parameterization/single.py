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

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.data_summary import LAST_LOG_HAZARD, DataSummary, summarize
from jaxlife.models.parameterization.defaults import FamilyDefaults
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module

#: How far a search may move a coordinate before that counts as diverging.
REACH = 30.0
# How far, in logs, a threshold's gap and a time may move before their digits run out.
ORIGIN_HORIZON, TIME_HORIZON = 14.0, 300.0


def horizon_from(horizon: Real, position: Real) -> Array:
    """A large log, as of a rate per time to a power, moves by multiples of its own size.

    A horizon short of the usual one is where digits do run out, and it stays.
    """
    xp = array_module(horizon, position)
    return xp.where(horizon < REACH, horizon, xp.maximum(horizon, 4 * xp.abs(position)))


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["fixed", "summary"],
    meta_fields=["family", "plain"],
)
@dataclasses.dataclass(frozen=True)
class Parameterization:
    """A map between a family's free parameters and unconstrained points."""

    family: Family
    fixed: Params
    summary: DataSummary
    #: Whether the scale's coordinate is only its log, for a component that may lie anywhere.
    plain: bool = False

    @classmethod
    def of(cls, family: Family, fixed: Params, rows: Rows) -> Parameterization:
        """For one data set."""
        summary, structure = summarize(rows), Structure(family)
        if structure.scale is not None and structure.scale in fixed:
            # With the scale held, only a wide spread can reach data that lie far from it.
            log_scale, xp = (
                structure.log_scale_of(fixed[structure.scale]),
                array_module(summary, fixed),
            )
            distance = xp.maximum(abs(summary.log_time - log_scale), summary.log_last - log_scale)
            summary = summary._replace(spread=xp.maximum(summary.spread, distance / 3))
        return cls(family, fixed, summary)

    def holding(self, values: Params) -> Parameterization:
        """The same coordinates, less those of some parameters."""
        return dataclasses.replace(self, fixed={**self.fixed, **values})

    @property
    def structure(self) -> Structure:
        return Structure(self.family)

    @property
    def defaults(self) -> FamilyDefaults:
        return defaults_for(self.family)

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.structure.names if name not in self.fixed)

    @property
    def anchored(self) -> bool:
        return self.structure.scale in self.free

    @property
    def following(self) -> str | None:
        """The parameter whose coordinate is the anchor, if any."""
        name = self.structure.scale or self.defaults.anchored
        return name if name in self.free and not self.plain else None

    @property
    def reach(self) -> Array:
        """How far a search may go. The anchor follows the others, so it has no limit."""
        of_time = dict.fromkeys(self.defaults.powers_of_time, TIME_HORIZON)
        known = of_time | {str(self.following): np.inf}
        return np.array([known.get(name, REACH) for name in self.free])

    @property
    def horizons(self) -> Array:
        """How far each of ``positions`` may move before its digits run out."""
        known = {self.structure.origin: ORIGIN_HORIZON}
        if not self.structure.whole_line:
            known[self.structure.scale or self.defaults.anchored] = TIME_HORIZON
        return np.array([known.get(name, REACH) for name in self.free])

    def positions(self, point: Array) -> list[Array]:
        """Each free parameter on a rising scale with no ends."""
        structure = self.structure
        if structure.scale is None:
            params, summary = self.params(point), self.summary
            return [
                self.defaults.coordinate(n, summary).position(params[n])
                if n == self.following
                else point[i]
                for i, n in enumerate(self.free)
            ]
        sign = np.sign(structure.scale_value(1.0) - structure.scale_value(0.0))
        log_scale = LogFunctions(self.distribution(point)).log_scale
        return [
            sign * log_scale if n == structure.scale else point[i] for i, n in enumerate(self.free)
        ]

    def params(self, point: Array) -> Params:
        """The free parameters at a point."""
        scale_name = self.structure.scale
        values = {
            name: self.defaults.coordinate(name, self.summary).value(point[i])
            for i, name in enumerate(self.free)
            if name not in (scale_name, self.following)
        }
        if scale_name is None and (name := self.following) is not None:
            anchor = point[self.free.index(name)]
            values[name] = self.defaults.value_at_anchor(
                {**values, **self.fixed}, anchor, self.summary
            )
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            anchor = point[self.free.index(scale_name)]
            age = anchor if self.plain else self.defaults.log_age_at_anchor(unit, anchor)
            values[scale_name] = self.structure.scale_value(self._log_age(unit) - age)
        return {name: values[name] for name in self.free}

    def distribution(self, point: Array) -> LifetimeDistribution:
        return self.family(**self.params(point), **self.fixed)

    def point(self, params: Params) -> Array:
        """The inverse of ``params``."""
        distribution = self.family(**{name: params[name] for name in self.free}, **self.fixed)
        return jnp.array(
            [
                self._anchor(distribution)
                if name in (self.structure.scale, self.following)
                else self.defaults.coordinate(name, self.summary).position(params[name])
                for name in self.free
            ]
        )

    def initial_points(self, rows: Rows) -> Array:
        """Where searches begin, one in each row. Only a composite looks at the data again."""
        return self.points_from(self.defaults.initial_values(self.summary, self.fixed))

    def points_from(self, suggested: list[Params]) -> Array:
        """A point for each set of initial values, with the scale filled in to suit the data."""
        usual = {n: self.defaults.coordinate(n, self.summary).value(0.0) for n in self.free}
        table = {n: jnp.array([each.get(n, usual[n]) for each in suggested], float) for n in usual}
        return jax.vmap(self._start)(table)

    def _start(self, values: Params) -> Array:
        summary, scale_name = self.summary, self.structure.scale
        if scale_name is not None and self.anchored:
            unit = self._at_unit_scale(values)
            wanted = jnp.stack([summary.log_hazard_sum, LAST_LOG_HAZARD])
            levels = self.defaults.rough_log_quantile(unit, wanted)
            log_last = LogFunctions(unit).locate(jnp.exp(summary.log_last), summary.log_last)
            last = jnp.where(log_last[0], log_last[1] - levels[1], -np.inf)
            log_scale = jnp.maximum(self._log_age(unit) - levels[0], last)
            values[scale_name] = self.structure.scale_value(log_scale)
        elif (name := self.defaults.anchored) in self.free:
            level = self.defaults.first_anchor(summary)
            values[name] = self.defaults.value_at_anchor({**values, **self.fixed}, level, summary)
        return self.point(values)

    def _anchor(self, distribution: LifetimeDistribution) -> Array:
        log_age = self._log_age(distribution)
        if self.plain:
            return log_age - LogFunctions(distribution).log_scale
        return self.defaults.anchor(distribution, log_age)

    def _at_unit_scale(self, values: Params) -> LifetimeDistribution:
        unit = {str(self.structure.scale): self.structure.scale_value(0.0)}
        return self.family(**{**values, **self.fixed, **unit})

    def _log_age(self, distribution: LifetimeDistribution) -> Array:
        log_time = self.summary.log_time
        return LogFunctions(distribution).locate(jnp.exp(log_time), log_time)[1]
