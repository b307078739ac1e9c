"""A composite family's parameterization: those of its components, and its weights."""

from __future__ import annotations

import dataclasses
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import LimitedFailure
from jaxlife.distributions.composite import Part, Recipe
from jaxlife.distributions.interface import Params, Structure
from jaxlife.models.likelihood import total_log_likelihood
from jaxlife.models.parameterization import splits
from jaxlife.models.parameterization.data_summary import DataSummary, summarize
from jaxlife.models.parameterization.single import REACH, Parameterization
from jaxlife.runtime.arrays import Array, Real

# No start gives a component less than this share of the spread of all the failures.
_NARROWEST = 0.1
# With seven guesses for each parameter, more would take longer than the searches.
_MOST_ON_FINE_GRID = 3


def parameterization_of(family: Family, fixed: Params, rows: Rows) -> Parameterization:
    """Of any family, for one data set."""
    if (recipe := Structure(family).recipe) is None:
        return Parameterization.of(family, fixed, rows)
    summary = summarize(rows)
    if not recipe.recorded:
        return _parameterization_at(family, fixed, summary, plain=False)
    parts = zip(recipe.parts, splits.by_mode(rows), strict=True)
    parameterizations = tuple(
        parameterization_of(part.family, part.inner(fixed), own) for part, own in parts
    )
    return CompositeParameterization(family, fixed, summary, parameterizations=parameterizations)


def _parameterization_at(
    family: Family, fixed: Params, summary: DataSummary, plain: bool
) -> Parameterization:
    if (recipe := Structure(family).recipe) is None:
        return Parameterization(family, fixed, summary, plain)
    plain = plain or len(recipe.parts) > 1
    parameterizations = tuple(
        _parameterization_at(p.family, p.inner(fixed), summary, plain) for p in recipe.parts
    )
    return CompositeParameterization(family, fixed, summary, parameterizations=parameterizations)


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["fixed", "summary", "parameterizations"],
    meta_fields=["family", "plain"],
)
@dataclasses.dataclass(frozen=True)
class CompositeParameterization(Parameterization):
    """Each weight's coordinate is the logit of its share of what the earlier ones have left."""

    parameterizations: tuple[Parameterization, ...] = ()

    @property
    def recipe(self) -> Recipe:
        return self.structure.recipe  # type: ignore[return-value]

    @property
    def _parts(self) -> list[tuple[Part, Parameterization]]:
        return list(zip(self.recipe.parts, self.parameterizations, strict=True))

    @property
    def _weights(self) -> list[str]:
        return [name for name in self.recipe.own if name not in self.fixed]

    @property
    def _room(self) -> Real:
        return 1.0 - sum(self.fixed[name] for name in self.recipe.own if name in self.fixed)

    def _pieces(self, point: Array) -> list[Array]:
        """The point of each component, and then of the weights."""
        ends = np.cumsum(
            [
                0,
                *(len(parameterization.free) for parameterization in self.parameterizations),
                len(self._weights),
            ]
        )
        return [point[first:last] for first, last in zip(ends, ends[1:], strict=False)]  # noqa: RUF007

    def holding(self, values: Params) -> Parameterization:
        parameterizations = tuple(
            parameterization.holding(part.inner(values)) for part, parameterization in self._parts
        )
        return dataclasses.replace(
            self, fixed={**self.fixed, **values}, parameterizations=parameterizations
        )

    @property
    def reach(self) -> Array:
        return np.concatenate(
            [*(c.reach for c in self.parameterizations), [REACH] * len(self._weights)]
        )

    @property
    def horizons(self) -> Array:
        # A logit beyond this leaves too few digits in 1 less its weight.
        return np.concatenate(
            [*(c.horizons for c in self.parameterizations), [15.0] * len(self._weights)]
        )

    def positions(self, point: Array) -> list[Array]:
        pieces, params = self._pieces(point), self.params(point)
        inner = [
            p
            for c, piece in zip(self.parameterizations, pieces, strict=False)
            for p in c.positions(piece)
        ]
        return inner + [jax.scipy.special.logit(params[name]) for name in self._weights]

    def params(self, point: Array) -> Params:
        *pieces, logits = self._pieces(point)
        values: Params = {}
        room = self._room
        for (part, parameterization), piece in zip(self._parts, pieces, strict=True):
            values |= part.lifted(parameterization.params(piece))
        for name, logit in zip(self._weights, logits, strict=True):
            values[name], room = room * jax.nn.sigmoid(logit), room * jax.nn.sigmoid(-logit)
        return values

    def point(self, params: Params) -> Array:
        logits, room = [], self._room
        for name in self._weights:
            room = room - params[name]
            logits.append(jnp.log(params[name] / room))
        inner = [
            parameterization.point(part.inner(params)) for part, parameterization in self._parts
        ]
        return jnp.concatenate([*inner, jnp.array(logits)])

    def initial_points(self, rows: Rows) -> Array:
        """From ways to share the failures out among the components."""
        recipe = self.recipe
        if recipe.recorded:
            pairs = zip(self.parameterizations, splits.by_mode(rows), strict=True)
            each = [parameterization.initial_points(own) for parameterization, own in pairs]
            count = max(map(len, each))
            return jnp.hstack([starts[np.arange(count) % len(starts)] for starts in each])
        if recipe.kind is LimitedFailure:
            starts = jax.vmap(self._from_split)(splits.limited(rows))
            return starts.reshape(-1, starts.shape[-1])
        ways = splits.by_rank(rows, recipe)
        return jax.lax.map(lambda way: self._from_split(ways.split(way))[0], ways.table)

    def _from_split(self, split: splits.Split) -> Array:
        """Starts at which each component suits its own rows."""
        found: dict[str, Array] = {}
        for part, rows in zip(self.recipe.parts, split.rows, strict=True):
            summary, whole = summarize(rows), self.summary
            summary = summary._replace(
                spread=jnp.maximum(summary.spread, _NARROWEST * whole.spread),
                first_failure=whole.first_failure,
            )
            parameterization = _parameterization_at(
                part.family, part.inner(self.fixed), summary, plain=False
            )
            points = (
                parameterization.initial_points(rows)
                if parameterization.free
                else jnp.zeros((1, 0))
            )
            if part.label:
                points = _one_start(parameterization, points, rows)[None]
            found |= part.lifted(jax.vmap(parameterization.params)(points))
        count = max(map(len, found.values()), default=1)
        shares = dict(zip(self.recipe.own, split.shares, strict=False))
        taken = sum(shares[name] for name in self.recipe.own if name in self.fixed)
        for name in self._weights:
            found[name] = jnp.full(count, shares[name] * self._room / (1 - taken))
        return jax.vmap(self.point)(found)


def _one_start(parameterization: Parameterization, points: Array, rows: Rows) -> Array:
    """A component's first, unless they are a blind grid, of which its rows then choose one."""
    defaults, free = parameterization.defaults, parameterization.free
    if len(points) == 1 or not defaults.is_blind:
        return points[0]
    if len(free) <= _MOST_ON_FINE_GRID and set(free) <= set(defaults.powers_of_time):
        # Each may also be a shape that suits the spread, or a time to that power.
        log_time, shape = parameterization.summary.log_time, 1 / parameterization.summary.spread
        sizes = jnp.stack([jnp.log(shape), log_time, shape * log_time])
        logs = jnp.concatenate([jnp.zeros(1), sizes, -sizes])
        points = logs[np.array([*itertools.product(range(len(logs)), repeat=len(free))])]

    def height(point: Array) -> Array:
        found = total_log_likelihood(parameterization.distribution(point), rows)
        return jnp.where(found < np.inf, found, -np.inf)

    return points[jax.lax.map(height, points).argmax()]
