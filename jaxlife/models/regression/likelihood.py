"""A regression's likelihood: its family at the centre of the data, and coefficients about it."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.proportional import ratio_kind
from jaxlife.models import collapse
from jaxlife.models.lifetime import Centred, LifetimeLikelihood, LogLinear
from jaxlife.models.likelihood import row_terms
from jaxlife.models.parameterization.data_summary import failure_bounds
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.parameterization.single import REACH, TIME_HORIZON, Parameterization
from jaxlife.models.regression import preparation
from jaxlife.models.regression.equations import assemble, without_ratios
from jaxlife.models.regression.layout import Layout
from jaxlife.models.traceable import Report, Scores
from jaxlife.numerics.blocks import sum_blocks
from jaxlife.numerics.derivatives import Derivatives, derivatives_of_terms, with_jacobian
from jaxlife.numerics.linear import product
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.effort import computed_once

_SMALL_ROWS = 2560


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class RegressionLikelihood(LifetimeLikelihood):
    """A point has the parameterization's coordinates, then the slopes of the ``Layout``."""

    parameterization: Parameterization
    rows: Rows
    layout: Layout
    initial_slopes: Array

    @classmethod
    def of(cls, family: Family, held: Params, layout: Layout, rows: Rows) -> Self:
        """``held`` has the family's parameters that are fixed at the centre."""
        with np.errstate(all="ignore"):
            slopes, parameterization = preparation.survey(family, held, layout, rows)
        return cls(parameterization, rows, layout, slopes)

    @property
    def free(self) -> tuple[str, ...]:
        """The family's parameters that are free at the centre."""
        return self.parameterization.free

    # From a point to the layout's inner vector, and from that to the values.

    def inner(self, point: Array, ordered: bool = False) -> Array:
        """The layout's inner vector, perhaps with a composite's like components in order."""
        held = self.parameterization.fixed
        params = self.parameterization.params(point[: len(self.free)])
        params |= {name: params[name] + self._room(name, point) for name in self._moving_origins}
        slopes = self.layout.slopes(point)
        if ordered:
            roles = dict.fromkeys(held, PINNED) | dict(self.layout.roles)
            params, slopes = in_order(self.family, params | held, slopes, roles)
        links = [Link.of(self.family, name).forward(params[name]) for name in self.free]
        return jnp.concatenate([jnp.array(links), *slopes.values()])

    def point_of_inner(self, inner: Array) -> Array:
        params = {n: Link.of(self.family, n).backward(inner[i]) for i, n in enumerate(self.free)}
        params |= {name: params[name] - self._room(name, inner) for name in self._moving_origins}
        return jnp.concatenate([self.parameterization.point(params), inner[len(self.free) :]])

    @property
    def _moving_origins(self) -> list[str]:
        origins = Structure(self.family).origins
        return [name for name in origins if name in self.free and name in self.layout.columns]

    def _room(self, origin: str, vector: Array) -> Array:
        """How far a threshold's slopes move its bound at the centre from the first failure."""
        moves = self.layout.slopes(vector)[origin] @ self.layout.columns[origin]
        moves += self.layout.offsets.get(origin, 0.0)
        gaps = [jnp.where(g.weight > 0, g.time - moves, np.inf) for g in failure_bounds(self.rows)]
        return jnp.stack(gaps).min() - self.parameterization.summary.first_failure

    def mixed(self, inner: Array) -> Array:
        """The coefficients, and the links of the parameters that have no formula."""
        return product(self.layout.mixing, inner) + self.layout.shift

    def _for_constants(self, vector: Array, change: Callable[[int, Link], Array]) -> Array:
        """The vector with ``change(place, link)`` in the slot of each parameter with no formula."""
        for place, name in enumerate(self.free):
            if name not in self.layout.columns:
                own = np.arange(len(vector)) == place
                vector = jnp.where(own, change(place, Link.of(self.family, name)), vector)
        return vector

    def values_of_inner(self, inner: Array) -> Array:
        values = self._for_constants(self.mixed(inner), lambda i, link: link.backward(inner[i]))
        return values[self.layout.order]

    def values(self, point: Array) -> Array:
        return self.values_of_inner(self.inner(point))

    def locate(self, values: Array) -> Array:
        slots = jnp.zeros_like(values).at[self.layout.order].set(values)
        mixed = self._for_constants(slots, lambda i, link: link.forward(slots[i]))
        return self.point_of_inner(product(self.layout.unmixing, mixed - self.layout.shift))

    def positions(self, point: Array) -> Array:
        central = self.parameterization.positions(point[: len(self.free)])
        scaled = self.mixed(self.inner(point)) / jnp.sqrt((self.layout.mixing**2).sum(axis=1))
        return self._for_constants(scaled, lambda i, _: central[i])[self.layout.order]

    # The log-likelihood.

    def _moves(self, vector: Array) -> Params:
        """How far each row's link lies from the centre's, for each parameter with a formula."""
        layout = self.layout
        return {
            name: jnp.tensordot(slopes, layout.columns[name], 1, precision="highest")
            + layout.offsets.get(name, 0.0)
            for name, slopes in layout.slopes(vector).items()
        }

    def _row_links(self, central: Array | list[Array], moves: Params) -> Params:
        """Each row's link of each parameter that is free or has a formula."""
        links = {name: central[place] for place, name in enumerate(self.free)}
        for name, move in moves.items():
            if ratio_kind(name):
                links[name] = 0.0
            elif name not in links:
                links[name] = Link.of(self.family, name).forward(self.parameterization.fixed[name])
            links[name] = links[name] + move
        return links

    def _distribution(self, links: Params, starts: Params) -> LifetimeDistribution:
        held = {n: value for n, value in self.parameterization.fixed.items() if n not in links}
        return assemble(self.family, held, links, starts)

    @staticmethod
    def _row_terms(distribution: LifetimeDistribution, rows: Rows) -> Array:
        return row_terms(distribution, rows)

    def _terms_at(self, links: Params) -> Array:
        starts, structure = self.layout.starts, Structure(self.family)
        owners = [structure.owner(name)[0] for name in structure.names]
        if all(owner.family in FAMILIES or owner.recipe is not None for owner in owners):
            return self._row_terms(self._distribution(links, starts), self.rows)
        # A user's formulas need not allow for parameters that are arrays.
        axes = {name: 0 if jnp.ndim(link) else None for name, link in links.items()}
        return jax.vmap(
            lambda own, steps, row: self._row_terms(self._distribution(own, steps), row),
            (axes, 0, 0),
        )(links, starts, self.rows)

    def terms_of_inner(self, inner: Array) -> Array:
        return self._terms_at(self._row_links(inner, self._moves(inner)))

    def terms(self, point: Array) -> Array:
        return self.terms_of_inner(self.inner(point))

    def units(self, point: Array) -> Array:
        return self.rows.units

    @property
    def linear_in_slopes(self) -> bool:
        """Whether a formula's slopes reach a row only through one sum."""
        return not (self.layout.starts or self._moving_origins)

    def derivatives(self, point: Array) -> Derivatives:
        if not self.linear_in_slopes:
            return super().derivatives(point)

        def of_block(block: tuple[Rows, Params, Params]) -> Derivatives:
            layout = dataclasses.replace(self.layout, columns=block[1], offsets=block[2])
            some = dataclasses.replace(self, rows=block[0], layout=layout)
            return some.derivatives_and_scores(point)[0]

        return sum_blocks(of_block, (self.rows, self.layout.columns, self.layout.offsets))

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        """Autodiff moves each row's few links, and matrix products do the rest."""
        if not self.linear_in_slopes:
            return super().derivatives_and_scores(point)
        (central, rows), columns = self.by_link(point), self.columns_by_link
        gradients = by_coefficient(rows.gradient, central.gradient, columns)
        hessian = total_hessian(rows, central, columns)
        total = Derivatives(rows.value.sum(), gradients.sum(axis=1), hessian)
        return total, Scores(rows.value, gradients, self.rows.units)

    @property
    def links(self) -> list[str]:
        """The parameters that are free or have a formula."""
        return list(dict.fromkeys([*self.free, *dict(self.layout.roles)]))

    @property
    def columns_by_link(self) -> list[tuple[int, Array]]:
        """Each formula's place among the ``links``, and its columns."""
        return [(self.links.index(n), self.layout.columns[n]) for n, _ in self.layout.roles]

    def by_link(self, point: Array) -> tuple[Derivatives, Derivatives]:
        """Of the ``links`` at the centre by its coordinates, and of each row by its links."""
        names, moves = self.links, self._moves(point)

        def central_links(x: Array) -> Array:
            params = self.parameterization.params(x) | self.parameterization.fixed
            params |= dict.fromkeys(filter(ratio_kind, names), 1.0)
            return jnp.stack([Link.of(self.family, name).forward(params[name]) for name in names])

        def terms(links: Array) -> Array:
            return self._terms_at({n: links[i] + moves.get(n, 0.0) for i, n in enumerate(names)})

        central = computed_once(derivatives_of_terms(central_links, point[: len(self.free)]))
        return central, computed_once(derivatives_of_terms(terms, central.value))

    def shifted(self, names: tuple[str, ...], effects: Array) -> Self:
        """With an effect for each row added to some of its links."""
        offsets, starts = dict(self.layout.offsets), self.layout.starts
        for name in names:
            offsets[name] = offsets.get(name, 0.0) + (
                effects[:, None] if name in starts else effects
            )
        return dataclasses.replace(self, layout=dataclasses.replace(self.layout, offsets=offsets))

    # For a sampler.

    @property
    def small(self) -> bool:
        return self.rows.length <= _SMALL_ROWS

    def centred(self, point: Array, given: Params) -> Centred:
        params, slopes = super().centred(point, given)
        params |= {name: params[name] + self._room(name, point) for name in self._moving_origins}
        return Centred(params, slopes)

    def centred_values(self, centred: Centred) -> Array:
        return self.values_of_inner(self.inner_of(centred))

    def centred_log_likelihood(self, centred: Centred) -> Array:
        return self.terms_of_inner(self.inner_of(centred)).sum()

    def inner_of(self, centred: Centred) -> Array:
        links = [Link.of(self.family, name).forward(centred.params[name]) for name in self.free]
        return jnp.concatenate([jnp.array(links), centred.slopes])

    # The search.

    def initial_points(self) -> Array:
        central: Array = jnp.zeros((1, 0))
        slopes = self.initial_slopes
        if self.free:
            rows = preparation.at_centre(self.family, self.layout, slopes, self.rows)
            central = self.parameterization.initial_points(rows)
        return jnp.hstack([central, jnp.broadcast_to(slopes, (len(central), len(slopes)))])

    def report(self, point: Array) -> Report:
        parameterization, central = self.parameterization, point[: len(self.free)]
        links = self._row_links(self.inner(point), self._moves(point))
        by_row = self._distribution(without_ratios(links), without_ratios(self.layout.starts))
        member = parameterization.distribution(central)
        return Report(
            *with_jacobian(lambda x: self.values_of_inner(self.inner(x, ordered=True)), point),
            collapse.collapsed(member, by_row, self.rows, parameterization.summary),
            self._strayed(parameterization.params(central)),
        )

    @property
    def reach(self) -> Floats:
        # A log ratio is a log time scale times a shape, which may be large.
        slopes = (
            np.full(len(self.layout.columns[name]), TIME_HORIZON if ratio_kind(name) else REACH)
            for name, _ in self.layout.roles
        )
        return np.concatenate([self.parameterization.reach, *slopes])

    @property
    def unbounded(self) -> bool:
        return super().unbounded or Structure(self.family).origin in self.layout.columns

    def log_linear(self) -> LogLinear | None:
        structure, layout = Structure(self.family), self.layout
        if self.parameterization.fixed or layout.offsets or layout.starts:
            return None
        if list(layout.columns) != [structure.scale] or structure.spread is None:
            return None

        def values(line: Array) -> Array:
            spread = jnp.log(structure.spread_value(line[1]))
            links = {structure.scale: line[0], structure.spread: spread}
            return self.values_of_inner(jnp.stack([*(links[n] for n in self.free), *line[2:]]))

        return LogLinear(jnp.asarray(layout.columns[str(structure.scale)]), values)


def by_coefficient(by_link: Array, central: Array, columns: list[tuple[int, Array]]) -> Array:
    """Each row's derivatives by its links, as those by a point.

    ``central`` has the links' derivatives by the centre, and ``columns`` each formula's link.
    """
    return jnp.vstack([product(central, by_link), *(c * by_link[link] for link, c in columns)])


def total_hessian(
    rows: Derivatives, central: Derivatives, columns: list[tuple[int, Array]]
) -> Array:
    """Likewise for second derivatives, summed over the rows."""
    jacobian = central.gradient
    by_slopes = jnp.hstack(
        [
            jnp.matmul(
                by_coefficient(rows.hessian[link], jacobian, columns), c.T, precision="highest"
            )
            for link, c in columns
        ]
    )
    by_centre = product(product(jacobian, rows.hessian.sum(axis=-1)), jacobian.T)
    by_centre += (central.hessian * rows.gradient.sum(axis=-1)).sum(axis=-1)
    return jnp.hstack([jnp.vstack([by_centre, by_slopes[: len(jacobian)].T]), by_slopes])
