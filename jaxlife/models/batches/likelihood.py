"""A regression's likelihood with each batch's effect integrated out.

An effect is the *spread* times a standard *score*. The spread may have either sign, so that 0 is
an ordinary point, at which the likelihood has a peak or a saddle.
"""

import dataclasses
import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.proportional import ratio_kind
from jaxlife.models.distinct_rows import distinct_in_batches
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.single import REACH, Parameterization
from jaxlife.models.regression.layout import Layout
from jaxlife.models.regression.likelihood import RegressionLikelihood, by_coefficient, total_hessian
from jaxlife.models.traceable import Report, Scores
from jaxlife.numerics import incomplete_gamma, marginal
from jaxlife.numerics.derivatives import Derivatives, derivatives_of_terms
from jaxlife.numerics.logspace import LOG_SQRT_2PI
from jaxlife.numerics.vector_log import in_a_batch
from jaxlife.runtime.arrays import Array, Floats, Scalar
from jaxlife.runtime.precision import array_module

# A spread whose coordinate is below the first is 0. A rough search for 0 comes within the second.
_EDGE, _NEAR_EDGE = 1e-5, 3e-3
#: What is held at 0 is given this slope, so that a covariance keeps its inverse.
HELD_SLOPE = 1e-8
# A likelihood can peak both at a spread of 0 and at a large one.
_INITIAL_SPREADS = 0.7, 0.1
# The first nodes reach a little beyond where a normal score's density no longer counts.
_WIDEST_SCORES = {marginal.EXACT.depth: 8.5, marginal.FOR_SAMPLING.depth: 5.85}
# The errors of like batches add up. Those of so many stay within 0.003 of log density.
_MOST_FOR_SAMPLING_RULE = 256


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["within", "codes", "present", "held", "parts"],
    meta_fields=["moved", "gamma"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class BatchLikelihood(LifetimeLikelihood):
    """A point is the regression's, and then the spread unless that is ``held``."""

    #: Of the rows, given their effects.
    within: RegressionLikelihood
    #: Each row's batch, and 1 for each batch that is not padding.
    codes: Array
    present: Array
    held: Scalar | None
    #: The links to which the effect is added.
    moved: tuple[str, ...]
    #: Whether the effect is the log of a gamma variable, whose variance is the spread's square.
    gamma: bool
    #: If there are any, they hold the same rows between them, and make the integrand quicker.
    parts: tuple["BatchLikelihood", ...] = ()
    #: Whether an integral takes every row at every node.
    repeats_rows: ClassVar[bool] = True

    @property
    def parameterization(self) -> Parameterization:  # type: ignore[override]
        return self.within.parameterization

    @property
    def rows(self) -> Rows:  # type: ignore[override]
        return self.within.rows

    @property
    def layout(self) -> Layout:  # type: ignore[override]
        return self.within.layout

    @property
    def size(self) -> int:
        """Of the regression's part of a point."""
        return len(self.layout.order)

    @property
    def in_time(self) -> bool:
        """Whether the effect shifts time itself, as for a family on the whole line."""
        link = Link.of(self.family, self.moved[0])
        return (
            not ratio_kind(link.name)
            and defaults_for(link.structure.family).time_power(link.name) > 0
        )

    @property
    def unit(self) -> Scalar:
        """A moderate spread."""
        summary = self.parameterization.summary
        if self.in_time:
            return summary.time * summary.spread
        return summary.spread if Link.of(self.family, self.moved[0]).is_scale else 1.0

    def spread(self, point: Array) -> Scalar:
        return self.unit * point[self.size] if self.held is None else self.held

    def on_edge(self, point: Array) -> Scalar:
        return self.held is None and abs(point[self.size]) < _NEAR_EDGE

    def value_of(self, spread: Scalar) -> Scalar:
        """As it is reported: a standard deviation or a variance."""
        return spread**2 if self.gamma else jnp.where(spread < 0, -spread, spread)

    def spread_of(self, value: Scalar) -> Scalar:
        return array_module(value).sqrt(value) if self.gamma else value

    # The integrals.

    def by_batch(self, values: Array) -> Array:
        """Sums over each batch's rows, which lie on the last axis."""
        sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), self.codes, len(self.present))
        return jnp.moveaxis(sums, 0, -1)

    def log_density(self, spread: Scalar, scores: Array) -> Array:
        """Of the scores of the first batches, which lie on the last axis."""
        normal = -LOG_SQRT_2PI - scores**2 / 2
        if not self.gamma:
            return normal
        # With no rows to cut its long tail short, padding would need the finest grid of all.
        present = self.present[: scores.shape[-1]] > 0
        return jnp.where(present, incomplete_gamma.log_density(spread, scores), normal)

    def _given(self, spread: Scalar, scores: Array) -> RegressionLikelihood:
        return self.within.shifted(self.moved, spread * scores[self.codes])

    @in_a_batch()
    def _log_conditional(self, vector: Array, scores: Array) -> Array:
        """Each batch's log-likelihood, given its score."""
        rows = jax.vmap(lambda own: self._given(vector[-1], own).terms_of_inner(vector[:-1]))
        return self.by_batch(rows(scores))

    def log_integrand(self, vector: Array, scores: Array) -> Array:
        """``vector`` is the regression's inner vector, and then the spread."""
        terms = (part._log_conditional(vector, scores) for part in self.parts or [self])
        return sum(terms, self.log_density(vector[-1], scores))

    def for_draws(self) -> "BatchLikelihood":
        """The same with ``parts``, which repay their making over thousands of integrals."""
        parts = distinct_in_batches(self.within, self.codes)
        own = (dataclasses.replace(self, within=within, codes=codes) for within, codes in parts)
        return dataclasses.replace(self, parts=tuple(own))

    def vector(self, point: Array) -> Array:
        return jnp.append(self.within.inner(point[: self.size]), self.spread(point))

    def grid(self, vector: Array) -> marginal.Grid:
        held, vector = jax.lax.stop_gradient((self, vector))
        return self.adapted(functools.partial(held.log_integrand, vector))

    def adapted(
        self, log_integrand: marginal.LogIntegrand, rule: marginal.Rule = marginal.EXACT_FROM_AFAR
    ) -> marginal.Grid:
        widest = jnp.full(len(self.present), _WIDEST_SCORES[rule.depth])
        return marginal.adapted(log_integrand, -widest, widest, rule, self.has_several_peaks)

    @property
    def has_several_peaks(self) -> bool:
        """Whether a batch may, as when a shift in time moves it from one component to another."""
        return self.family not in FAMILIES and not ratio_kind(self.moved[0])

    def modes(self, vector: Array) -> tuple[Array, Array]:
        """Each batch's likeliest score, and the curvature there."""
        held, vector = jax.lax.stop_gradient((self, vector))
        return marginal.modes(functools.partial(held.log_integrand, vector), self.grid(vector))

    def log_integrals(self, vector: Array) -> Array:
        """Only forward mode differentiates them."""
        integrand = functools.partial(self.log_integrand, vector)
        return marginal.log_integrals(integrand, self.grid(vector))

    @property
    def sampling_rule(self) -> marginal.Rule:
        few = len(self.present) <= _MOST_FOR_SAMPLING_RULE
        return marginal.FOR_SAMPLING if few else marginal.EXACT

    def log_total(self, vector: Array) -> Array:
        """Their sum for a sampler. Autodiff finds a rough gradient, and no Hessian."""
        held = jax.lax.stop_gradient(vector)
        grid = self.adapted(functools.partial(self.log_integrand, held), self.sampling_rule)
        gradient = marginal.total_gradient(self.log_integrand, held, grid)
        return grid.log_integral.sum() + (gradient * (vector - held)).sum()

    def terms(self, point: Array) -> Array:
        return self.log_integrals(self.vector(point))

    def units(self, point: Array) -> Array:
        return self.present

    def derivatives(self, point: Array) -> Derivatives:
        return self.derivatives_and_scores(point)[0]

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        grid = self.grid(self.vector(point))
        if self.within.linear_in_slopes:
            at_nodes = functools.partial(self._at_nodes, point, grid)
            total, gradients = marginal.from_moments(at_nodes, len(point), grid)
        else:
            total, gradients = marginal.derivatives_of_integrals(
                lambda x, scores: self.log_integrand(self.vector(x), scores), point, grid
            )
        return total, Scores(
            grid.log_integral * self.present, gradients * self.present, self.present
        )

    @in_a_batch()
    def _at_nodes(self, point: Array, grid: marginal.Grid, scores: Array) -> marginal.AtNodes:
        """The spread is one more slope, whose column is each row's score."""
        spread, own = self.spread(point), point[: self.size]
        central, rows = jax.vmap(
            lambda each: self._given(spread, each).by_link(own), out_axes=(None, -2)
        )(scores)
        prior = derivatives_of_terms(lambda x: self.log_density(x[0], scores), jnp.array([spread]))
        shares = grid.shares(self.by_batch(rows.value) + prior.value)
        weights, columns = shares[:, self.codes], self.within.columns_by_link

        def mean(values: Array) -> Array:
            return (jnp.where(weights > 0, values, 0.0) * weights).sum(axis=-2)

        def along(values: Array) -> Scalar:
            return sum(values[self.within.links.index(name)] for name in self.moved)

        by_link = self.by_batch(rows.gradient)
        gradients: list[Array] = [jnp.tensordot(central.gradient, by_link, 1, precision="highest")]
        gradients += [self.by_batch(c[:, None] * rows.gradient[link]) for link, c in columns]
        hessian = total_hessian(Derivatives(*map(mean, rows)), central, columns)
        if self.held is None:
            gradients.append(self.unit * (scores * along(by_link) + prior.gradient))
            crossed = along(rows.hessian) * scores[:, self.codes]
            border = by_coefficient(mean(crossed), central.gradient, columns).sum(axis=1)
            corner = mean(along(crossed) * scores[:, self.codes]).sum()
            corner += (jnp.where(shares > 0, prior.hessian, 0.0) * shares).sum()
            border = self.unit * jnp.append(border, self.unit * corner)
            hessian = jnp.vstack([jnp.column_stack([hessian, border[:-1]]), border])
        return marginal.AtNodes(shares, jnp.concatenate(gradients), hessian)

    # What is reported.

    def _with_spread(self, values: Array, last: Scalar) -> Array:
        return jnp.append(values, last) if self.held is None else values

    def values(self, point: Array) -> Array:
        values = self.within.values(point[: self.size])
        return self._with_spread(values, self.value_of(self.spread(point)))

    def positions(self, point: Array) -> Array:
        # A profile of the signed spread would go on through 0.
        position = jnp.log1p(10 * (self.spread(point) / self.unit) ** 2)
        return self._with_spread(self.within.positions(point[: self.size]), position)

    def locate(self, values: Array) -> Array:
        point = self.within.locate(values[: self.size])
        return self._with_spread(point, self.spread_of(values[-1]) / self.unit)

    def report(self, point: Array) -> Report:
        found = self.within.report(point[: self.size])
        if self.held is not None:
            return found
        value, slope = jax.value_and_grad(lambda x: self.value_of(self.unit * x))(point[self.size])
        on_edge = abs(point[self.size]) < _EDGE
        slope = jnp.where(on_edge, HELD_SLOPE * self.unit, slope)
        return found._replace(
            values=jnp.append(found.values, jnp.where(on_edge, 0.0, value)),
            jacobian=jax.scipy.linalg.block_diag(found.jacobian, slope),
        )

    def initial_points(self) -> Array:
        starts = self.within.initial_points()
        if self.held is not None:
            return starts
        spreads = np.repeat(_INITIAL_SPREADS, len(starts))
        return jnp.column_stack([jnp.tile(starts, (len(_INITIAL_SPREADS), 1)), spreads])

    @property
    def reach(self) -> Floats:
        return np.append(self.within.reach, [REACH] * (self.held is None))

    @property
    def unbounded(self) -> bool:
        return self.within.unbounded
