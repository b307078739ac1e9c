"""A regression as a model: its family's chart at the centre of the data, and slopes about it."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Params, Structure
from jaxlife.errors import FitError
from jaxlife.models import collapse, divergence
from jaxlife.models.family import SMALL_ROWS, FamilyModel
from jaxlife.models.interface import REACH, ScaledModel, Search, Shortcut
from jaxlife.models.likelihood import row_terms
from jaxlife.models.location_scale import DEVIATIONS, MOST_SLOPES, optimum_on_line
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.data_summary import failure_bounds
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.parameterization.single import TIME_HORIZON, Parameterization
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression import diagnosis, preparation
from jaxlife.models.regression.equations import assemble
from jaxlife.models.regression.layout import Arranged, Layout
from jaxlife.models.regression.log_linear import log_linear_shortcut
from jaxlife.models.regression.row_sums import expand_rows
from jaxlife.models.regression.specification import Regression
from jaxlife.numerics.derivatives import Derivatives, expand, expand_each
from jaxlife.numerics.staging import staged
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import bucket_size
from jaxlife.runtime.precision import Numeric


@jax.tree_util.register_pytree_node_class
class RegressionModel(FamilyModel):
    """A point has the chart's coordinates, then the slopes of the ``Layout``."""

    small = False
    takes_rows_apart = False

    def __init__(
        self, regression: Regression, fixed: Mapping[str, float] | None, data: Lifetimes
    ) -> None:
        self.specification, self.family, self.data = regression, regression.family, data
        self.equations = regression.equations(data.covariates, data.count > 0)
        self.fixed = self.equations.checked(fixed)
        self.sites = self.equations.sites(self.fixed)

    def shortcut(self) -> Shortcut | None:
        if self.data is not None:
            return None if self.fixed else log_linear_shortcut(self.equations, self.data)
        layout, rows, scale = self.layout, self.rows, Structure(self.family).scale
        plain = self.in_batch and not (self._arranged.held or layout.offsets or layout.starts)
        if not (plain and self.family in DEVIATIONS and rows.right_censored and rows.failures):
            return None
        if list(layout.columns) != [scale] or len(layout.idle) > MOST_SLOPES:
            return None
        return Shortcut(Partial(self._on_line), Effort.TUNED)

    def _on_line(self, search: Search) -> Optimum:
        structure = Structure(self.family)

        def sites(line: Array) -> Array:
            links = {
                structure.scale: line[0],
                structure.spread: jnp.log(structure.spread_value(line[1])),
            }
            return self.sites_of_inner(jnp.stack([*(links[n] for n in structure.names), *line[2:]]))

        columns = [jnp.asarray(column) for column in self.layout.columns[str(structure.scale)]]
        return optimum_on_line(self.family, self.rows, columns, sites, search)

    def abreast(self) -> None:
        return None

    # The shortcut needs none of these, so they are made when first asked for.

    @functools.cached_property
    def _arranged(self) -> Arranged:
        size = bucket_size(len(self.data))
        return preparation.arranged(self.equations, self.fixed, self.data, size)

    @functools.cached_property
    def layout(self) -> Layout:
        return self._arranged.layout

    @functools.cached_property
    def spare(self) -> int:  # type: ignore[override]
        return int(self.layout.idle.sum()) if self.data is not None else 0

    @functools.cached_property
    def predictor(self) -> Predictor:  # type: ignore[override]
        return self.equations.predictor_of(self.fixed, self._arranged.centres, self.spare)

    @functools.cached_property
    def rows(self) -> Rows:
        return Rows.padded(self.data, Structure(self.family).modes)

    @functools.cached_property
    def _survey(self) -> tuple[Numeric, Parameterization]:
        with np.errstate(all="ignore"):
            return preparation.survey(self.family, self._arranged.held, self.layout, self.rows)

    @functools.cached_property
    def first_slopes(self) -> Numeric:
        return self._survey[0]

    @functools.cached_property
    def parameterization(self) -> Parameterization:
        return self._survey[1]

    def about(self, life: Predictor) -> Self:
        # Whatever is made before the copy is shared with it.
        self.tree_flatten()
        return super().about(life)

    def with_times_of(self, data: Lifetimes) -> Self:
        """The model of other lifetimes at the same conditions, row for row."""
        other = type(self).__new__(type(self))
        shared = "specification", "family", "equations", "fixed", "sites", "_arranged"
        vars(other).update({name: getattr(self, name) for name in shared}, data=data)
        return other

    @classmethod
    def of_layout(cls, family: Family, held: Params, layout: Layout, rows: Rows) -> Self:
        """The model of rows that are traced, as in a study. It has no ``data`` and no ``life``."""
        model = cls.__new__(cls)
        vars(model).update(family=family, layout=layout, rows=rows, data=None, in_batch=True)
        model._arranged = Arranged(layout, held, {})
        return model

    def tree_flatten(self) -> tuple[tuple[Any, ...], bool]:
        return (
            self.parameterization,
            self.rows,
            self.initial_values,
            self.predictor,
            self.layout,
            self.first_slopes,
        ), False

    @classmethod
    def tree_unflatten(cls, small: bool, parts: Any) -> Self:
        model = super().tree_unflatten(small, parts[:4])
        model.layout, model.first_slopes = parts[4:]
        return model

    @property
    def effort(self) -> Effort:
        return Effort.LIGHT if self.rows.length <= SMALL_ROWS else Effort.TUNED

    @property
    def walking_effort(self) -> Effort:
        return Effort.LEAST if self.rows.length <= bucket_size(1) else self.effort

    @property
    def free(self) -> tuple[str, ...]:
        """The family's parameters that the chart leaves free."""
        return self.parameterization.free

    @property
    def ill_conditioned(self) -> bool:  # type: ignore[override]
        return self.layout.ill_conditioned

    def row_predictor(self, places: Numeric) -> Predictor:
        conditions = self.data.covariates and self.data.covariates.rows(places)
        tables = self.equations.tables(conditions, np.shape(places), self.data.count[places] > 0)
        return self.equations.predictor_of(self.fixed, tables, self.spare)

    # From a point to the inner vector, and from that to the sites.

    def _links(self, params: Params) -> list[Array]:
        return [Link.of(self.family, name).forward(params[name]) for name in self.free]

    def inner(self, point: Array, ordered: bool = False) -> Array:
        """The layout's inner vector, perhaps with a composite's like components in order."""
        params, slopes = (
            self.parameterization.params(point[: len(self.free)]),
            self.layout.slopes(point),
        )
        params |= {name: params[name] + self._room(name, point) for name in self._moving_origins}
        if ordered:
            roles = dict.fromkeys(self.parameterization.fixed, PINNED) | dict(self.layout.roles)
            params, slopes = in_order(
                self.family, params | self.parameterization.fixed, slopes, roles
            )
        return jnp.concatenate([jnp.array(self._links(params)), *slopes.values()])

    def point_of_inner(self, inner: Array) -> Array:
        params = {n: Link.of(self.family, n).backward(inner[i]) for i, n in enumerate(self.free)}
        params |= {name: params[name] - self._room(name, inner) for name in self._moving_origins}
        return jnp.concatenate([self.parameterization.point(params), inner[len(self.free) :]])

    @property
    def _moving_origins(self) -> list[str]:
        return [
            n for n in Structure(self.family).origins if n in self.free and n in self.layout.columns
        ]

    def _room(self, origin: str, vector: Array) -> Array:
        """How far a threshold's slopes move its bound at the centre from the first failure."""
        moves = self.layout.slopes(vector)[origin] @ self.layout.columns[origin]
        moves += self.layout.offsets.get(origin, 0.0)
        gaps = [jnp.where(g.weight > 0, g.time - moves, np.inf) for g in failure_bounds(self.rows)]
        return jnp.stack(gaps).min() - self.parameterization.summary.first_failure

    def mixed(self, inner: Array) -> Array:
        """The coefficients, and the links of the parameters that have no formula."""
        return (self.layout.mixing * inner).sum(axis=1) + self.layout.shift

    def _for_constants(self, vector: Array, change: Any) -> Array:
        """The vector with ``change(place, link)`` in the slot of each parameter with no formula."""
        for place, name in enumerate(self.free):
            if name not in self.layout.columns:
                vector = vector.at[place].set(change(place, Link.of(self.family, name)))
        return vector

    def sites_of_inner(self, inner: Array) -> Array:
        values = self._for_constants(self.mixed(inner), lambda i, link: link.backward(inner[i]))
        return values[self.layout.order]

    def values(self, point: Array) -> list[Array]:
        return list(self.sites_of_inner(self.inner(point)))

    def slopes(self, point: Array) -> tuple[Array, Array]:
        both = jax.jacfwd(lambda x: (self.sites_of_inner(self.inner(x, True)),) * 2, has_aux=True)
        return both(point)[::-1]

    def locate(self, parameters: Array) -> Array:
        slots = jnp.zeros_like(parameters).at[self.layout.order].set(parameters)
        mixed = self._for_constants(slots, lambda i, link: link.forward(slots[i]))
        return self.point_of_inner((self.layout.unmixing * (mixed - self.layout.shift)).sum(axis=1))

    def positions(self, point: Array) -> list[Array]:
        central = self.parameterization.positions(point[: len(self.free)])
        scaled = self.mixed(self.inner(point)) / jnp.sqrt((self.layout.mixing**2).sum(axis=1))
        return list(self._for_constants(scaled, lambda i, _: central[i])[self.layout.order])

    # The likelihood.

    def _row_links(self, inner: Array, columns: Params, offsets: Params) -> Params:
        """Each row's link of each parameter that is free or has a formula."""
        links = dict(zip(self.free, inner, strict=False))
        for name, slopes in self.layout.slopes(inner).items():
            if name not in links:
                links[name] = Link.of(self.family, name).forward(self.parameterization.fixed[name])
            moves = jnp.tensordot(slopes, columns[name], 1, precision="highest")
            links[name] = links[name] + moves + offsets.get(name, 0.0)
        return links

    def _by_row(self, links: Params, starts: Params) -> LifetimeDistribution:
        held = {
            name: value for name, value in self.parameterization.fixed.items() if name not in links
        }
        return assemble(self.family, held, links, starts)

    def _terms(self, links: Params, rows: Rows) -> Array:
        starts, structure = self.layout.starts, Structure(self.family)
        if all(
            structure.owner(name)[0].family in FAMILIES or name in self._weights
            for name in structure.names
        ):
            return row_terms(self._by_row(links, starts), rows)
        # A user's formulas need not allow for parameters that are arrays.
        axes = {name: 0 if jnp.ndim(link) else None for name, link in links.items()}
        return jax.vmap(
            lambda own, steps, row: row_terms(self._by_row(own, steps), row), (axes, 0, 0)
        )(links, starts, rows)

    @property
    def _weights(self) -> list[str]:
        structure = Structure(self.family)
        return [name for name in structure.names if structure.owner(name)[0].recipe is not None]

    def likelihood_of_inner(self, inner: Array) -> Array:
        """With a parabola for each idle slope, which so stays at 0."""
        links = self._row_links(inner, self.layout.columns, self.layout.offsets)
        idle = (self.layout.idle * inner[len(self.free) :] ** 2).sum()
        return self._terms(links, self.rows).sum() - idle / 2

    def log_likelihood(self, point: Array) -> Array:
        return self.likelihood_of_inner(self.inner(point))

    def unit_terms(self, point: Array) -> tuple[Array, Array]:
        links = self._row_links(self.inner(point), self.layout.columns, self.layout.offsets)
        counts = self.rows.units
        return self._terms(links, self.rows) / jnp.where(counts > 0, counts, 1.0), counts

    def by_unit(self) -> Self:
        return self

    @property
    def idle(self) -> Numeric:
        return jnp.pad(self.layout.idle, (len(self.free), 0))

    @property
    def concave(self) -> bool:  # type: ignore[override]
        steady = not self.layout.starts and self.layout.columns.keys() <= {
            Structure(self.family).scale
        }
        return steady and super().concave

    @property
    def ridges(self) -> list[int]:
        structure, named = Structure(self.family), self.equations.coefficients
        firsts = [
            named.get(name, [name])[0] for name in structure.names if name not in structure.leads
        ]
        return [place for place, name in enumerate(self.sites) if name in firsts]

    def expansion(self, point: Array) -> Derivatives:
        if self._moving_origins:
            with staged():
                return ScaledModel.expansion(self, point)
        count = len(self.free)
        central = None
        if count:
            central = expand_each(
                lambda x: self._links(self.parameterization.params(x)), point[:count]
            )
        inner = point if central is None else point.at[:count].set(central.value)
        with staged():
            if self.layout.starts:
                found = expand(lambda x: (self.likelihood_of_inner(x), None), inner)[0]
            else:
                found = self._inner_expansion(inner)
        if central is None:
            return found
        jacobian = jnp.eye(len(point)).at[:count, :count].set(central.gradient)
        bend = (found.gradient[:count, None, None] * central.hessian).sum(axis=0)
        half = (found.hessian[:, :, None] * jacobian[None]).sum(axis=1)
        hessian = (jacobian[:, :, None] * half[:, None]).sum(axis=0).at[:count, :count].add(bend)
        return Derivatives(found.value, (found.gradient[:, None] * jacobian).sum(axis=0), hessian)

    def _inner_expansion(self, inner: Array) -> Derivatives:
        layout = self.layout
        names = [n for n in Structure(self.family).names if n in self.free or n in layout.columns]
        slopes = layout.slopes(np.arange(len(inner)))
        slots = [
            [*(i for i, n in enumerate(self.free) if n == name), *slopes.get(name, ())]
            for name in names
        ]

        def links(block: Any) -> tuple[list[Array], list[Array]]:
            columns, offsets, rows = block
            ones, found = jnp.ones((1, rows.length)), self._row_links(inner, columns, offsets)
            return [found[name] * ones[0] for name in names], [
                jnp.concatenate([ones[: int(name in self.free)], columns.get(name, ones[:0])])
                for name in names
            ]

        value, gradient, hessian = expand_rows(
            lambda each, block: self._terms(dict(zip(names, each, strict=True)), block[2]),
            links,
            (layout.columns, layout.offsets, self.rows),
        )
        back, idle = np.argsort(np.concatenate(slots)), self.idle
        return Derivatives(
            value - (idle * inner**2).sum() / 2,
            gradient[back] - idle * inner,
            hessian[np.ix_(back, back)] - jnp.diag(idle),
        )

    # The search.

    def starts(self) -> Numeric:
        central = jnp.zeros((1, 0))
        if self.free:
            rows = preparation.at_centre(self.family, self.layout, self.first_slopes, self.rows)
            central = self.parameterization.starts(self.initial_values, rows)
        slopes = jnp.broadcast_to(self.first_slopes, (len(central), len(self.first_slopes)))
        return jnp.hstack([central, slopes])

    def strayed(self, point: Array, params: Array) -> Numeric:
        return self._far_from_data(self.parameterization.params(point[: len(self.free)]))

    def collapsed(self, point: Array) -> Array | None:
        if not collapse.can_collapse(self.family):
            return None
        links = self._row_links(self.inner(point), self.layout.columns, self.layout.offsets)
        central, by_row = (
            self.parameterization.distribution(point),
            self._by_row(links, self.layout.starts),
        )
        return collapse.collapsed(central, by_row, self.rows, self.parameterization.summary)

    def explain(self, optimum: Optimum) -> FitError:
        if error := diagnosis.barren_level(self.equations, self.fixed, self.data):
            return error
        cause = diagnosis.diverging_coefficients(self.layout, list(self.sites), optimum.travel)
        return divergence.explain(self, self.free, optimum, cause)

    @property
    def reach(self) -> Numeric:
        return np.append(self.parameterization.reach, np.full(len(self.layout.idle), REACH))

    @property
    def horizons(self) -> Numeric:  # type: ignore[override]
        scales, slopes = Structure(self.family).scales, self.layout.slopes(self.layout.idle)
        far = [
            np.full(len(own), TIME_HORIZON if n in scales else REACH) for n, own in slopes.items()
        ]
        table = np.concatenate([self.parameterization.horizons, *far])
        return (table if self.data is not None else jnp.asarray(table))[self.layout.order]

    @property
    def unbounded(self) -> bool:
        origin = Structure(self.family).origin
        return origin in self.free or origin in self.layout.columns

    @property
    def singularity(self) -> int | None:  # type: ignore[override]
        origin = Structure(self.family).origin
        return list(self.sites).index(origin) if origin in self.sites else None
