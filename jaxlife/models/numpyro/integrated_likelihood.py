"""A hierarchical model's likelihood, with its effects integrated out.

Independent scalar effects go by quadrature, and any others by Laplace's approximation.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve

from jaxlife.models.numpyro import effect_quadrature
from jaxlife.models.numpyro.evaluation import ProgramValues
from jaxlife.models.numpyro.program import ProgramLikelihood
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.arrays import Array, PyTree

_MOST_STEPS = 200
# Twice the gain that is left at the effects' mode. Two more steps follow.
_SETTLED = 1e-15
# In standard deviations on each side of the mode, for the quadrature that checks the approximation.
_SPACING = 0.25
_DISTANCES = _SPACING * np.outer([-1, 1], np.arange(1, 49))


class Held(NamedTuple):
    """One coordinate as the likelihood takes it, and as the sites show it.

    They differ for a spread of 0, at which the effects would have no density.
    """

    place: int
    coordinate: float
    reported: float


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["whole", "order", "owners", "held"],
    meta_fields=["size", "kept", "separate"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class IntegratedLikelihood(Likelihood):
    """A point has the other latent sites. The effects follow it, at their conditional mode."""

    whole: ProgramLikelihood
    #: Puts a point and the effects, end to end, in the whole model's order.
    order: Array
    #: Of a point.
    size: int
    #: The places of the sites that do not depend on the effects.
    kept: tuple[int, ...] = ()
    #: Whether the effects' curvature is diagonal, so that its cost is that of one gradient.
    separate: bool = False
    #: The one effect on which each term depends, if none depends on two.
    owners: Array | None = None
    held: tuple[Held, ...] = ()

    def at(self, point: Array, effects: Array | None = None) -> ProgramValues:
        effects = jnp.zeros(len(self.order) - len(point)) if effects is None else effects
        return self.whole.evaluate(jnp.concatenate([point, effects])[self.order])

    def depth(self, effects: Array, point: Array) -> Array:
        found = self.at(point, effects)
        return -found.log_likelihood - found.integrated_log_prior

    def _slope_and_curvature(self, effects: Array, point: Array) -> tuple[Array, Array]:
        slope, along = jax.linearize(lambda x: jax.grad(self.depth)(x, point), effects)
        if self.separate:
            return slope, along(jnp.ones_like(effects))
        return slope, jax.vmap(along)(jnp.eye(len(effects)))

    def _solver(self, curvature: Array) -> Callable[[Array], Array]:
        """Newton's step, or one down the slope where the curvature is not positive."""
        if self.separate:
            return lambda slope: -slope / jnp.abs(curvature)
        root = jnp.linalg.cholesky(curvature)
        root = jnp.where(jnp.isnan(root).any(), jnp.diag(jnp.sqrt(jnp.abs(curvature).sum(1))), root)
        return lambda slope: -cho_solve((root, True), slope)

    def _search(self, held: Array) -> tuple[Array, Array, Array]:
        """The likeliest effects that it finds, their curvature, and twice the gain that is left."""

        def advance(state: PyTree) -> PyTree:
            steps, stride, *best = state
            trial, depth = best[0] + stride * best[2], best[1]
            slope, curvature = self._slope_and_curvature(trial, held)
            step, found = self._solver(curvature)(slope), self.depth(trial, held)
            accept = (found < depth + 1e-11 * (100 + jnp.abs(found))) & jnp.isfinite(step).all()
            new = trial, found, step, -(slope * step).sum(), curvature
            kept = [jnp.where(accept, *pair) for pair in zip(new, best, strict=True)]
            return steps + 1, jnp.where(accept, jnp.minimum(4 * stride, 1.0), stride / 4), *kept

        start = self.at(held, self.at(held).integrated_middles).integrated_middles
        none = jnp.zeros(start.shape * (1 if self.separate else 2))
        _, _, effects, _, _, left, curvature = jax.lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & (state[1] > 1e-30) & (state[5] > _SETTLED),
            advance,
            (0, jnp.ones(()), start, jnp.array(np.inf), 0 * start, jnp.array(np.inf), none),
        )
        return effects, curvature, left

    def mode(self, point: Array) -> Array:
        """With two derivatives in the point; NaN if it is not found."""
        effects, curvature, left = self._search(jax.lax.stop_gradient(point))
        solve = self._solver(curvature)
        # Each step leaves the mode in place, and gains it one derivative.
        effects = jax.lax.scan(
            lambda x, _: (x + solve(jax.grad(self.depth)(x, point)), None), effects, length=2
        )[0]
        return effects * jnp.where(left < 1e-9, 1.0, np.nan)

    def log_likelihood(self, point: Array) -> Array:
        integral = self._by_laplace if self.owners is None else self._by_quadrature
        # A held coordinate stays in the point, where it has a peak that moves nothing.
        return integral(self.holding(point)) - sum(point[each.place] ** 2 for each in self.held) / 2

    def holding(self, point: Array, as_reported: bool = False) -> Array:
        for each in self.held:
            coordinate = each.reported if as_reported else each.coordinate
            point = jnp.where(jnp.arange(len(point)) == each.place, coordinate, point)
        return point

    def all_terms(self, point: Array, effects: Array) -> Array:
        """Of the likelihood, and then of the effects' priors."""
        found = self.at(point, effects)
        return jnp.concatenate([found.terms, found.integrated_terms])

    def _log_parts(self, point: Array, effects: Array) -> tuple[Array, Array]:
        found, owners = jax.vmap(self.at, (None, 0))(point, effects), jnp.asarray(self.owners)
        observed, count = found.terms.shape[1], effects.shape[1]
        return (
            jax.ops.segment_sum(found.terms.T, owners[:observed], count).T,
            jax.ops.segment_sum(found.integrated_terms.T, owners[observed:], count).T,
        )

    def _by_quadrature(self, point: Array) -> Array:
        effects, curvature, _ = self._search(jax.lax.stop_gradient(point))
        return effect_quadrature.log_integral(self._moving_parts, point, effects, curvature)

    def _moving_parts(self, point: Array, effects: Array) -> tuple[Array, Array]:
        """The nodes follow their prior's middle, since no derivative would see a kink pass them."""
        middles = self.at(point).integrated_middles
        return self._log_parts(point, effects + (middles - jax.lax.stop_gradient(middles)))

    def likeliest_effects(self, point: Array) -> Array:
        """Under quadrature each is at its highest peak, even if that is a kink."""
        if self.owners is None:
            return self.mode(point)
        return effect_quadrature.modes(self._log_parts, point, *self._search(point)[:2])

    def _by_laplace(self, point: Array) -> Array:
        effects = self.mode(point)
        curvature = self._slope_and_curvature(effects, point)[1]
        squares = curvature if self.separate else jnp.diag(jnp.linalg.cholesky(curvature)) ** 2
        return -self.depth(effects, point) - (jnp.log(squares) - math.log(2 * math.pi)).sum() / 2

    def error(self, point: Array) -> Array:
        """What the true log-likelihood adds, by quadrature along each axis of the effects.

        That is the whole of it where the effects are independent, and else its leading part.
        """
        mode, depth = self.mode(point), functools.partial(self.depth, point=point)
        curvature = self._slope_and_curvature(mode, point)[1]

        def slope_along(axis: Array, distance: Array) -> Array:
            return jax.jvp(depth, (mode + distance * axis,), (axis,))[1]

        def slopes_at(distance: Array) -> Array:
            if self.separate:
                return jax.grad(depth)(mode + distance / jnp.sqrt(curvature)) / jnp.sqrt(curvature)
            axes = jnp.linalg.inv(jnp.linalg.cholesky(curvature))
            return jax.lax.map(lambda axis: slope_along(axis, distance), axes)

        # Only the sum of the effects' depths is known, so each one's is the integral of its slope.
        outward = jax.lax.map(slopes_at, _DISTANCES.ravel()).reshape(*_DISTANCES.shape, -1)
        excess = jnp.nan_to_num(outward * np.sign(_DISTANCES)[..., None], nan=1e300, posinf=1e300)
        excess -= abs(_DISTANCES)[..., None]
        depths = _SPACING * (excess.cumsum(axis=1) - excess / 2)
        weights = _SPACING * np.exp(-(_DISTANCES[..., None] ** 2) / 2) / math.sqrt(2 * math.pi)
        return jnp.log1p((weights * jnp.expm1(-depths)).sum(axis=(0, 1))).sum()

    def terms(self, point: Array) -> Array:
        return self.log_likelihood(point)[None]

    def site_values(self, point: Array) -> list[Array]:
        values = self.at(self.holding(point, as_reported=True)).values
        return [values[place] for place in self.kept]

    def values(self, point: Array) -> Array:
        return end_to_end(self.site_values(point))

    def initial_points(self) -> Array:
        return self.whole.initial_points()[:, jnp.argsort(self.order)[: self.size]]
