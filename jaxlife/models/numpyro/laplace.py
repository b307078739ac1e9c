"""A hierarchical model's likelihood, with its effects integrated out by Laplace's approximation."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from numpyro import handlers

from jaxlife.errors import warn
from jaxlife.models.numpyro.evaluation import INTEGRATED, ProgramValues
from jaxlife.models.numpyro.program import Program, ProgramLikelihood, ProgramModel
from jaxlife.models.numpyro.shapes import Message
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.arrays import Array, Floats, PyTree, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel

_MOST_STEPS = 200
# Twice the gain that is left at the effects' mode. Two more steps follow.
_SETTLED = 1e-15
# In standard deviations on each side of the mode, for the quadrature that checks the approximation.
_SPACING = 0.25
_DISTANCES = _SPACING * np.outer([-1, 1], np.arange(1, 49))
# In standard errors: an error in the estimates that is worth a warning, and a step to measure it.
_TOLERATED, _STEP = 0.1, 0.05


def integrate_out(model: Callable[..., object], *sites: str) -> Callable[..., object]:
    """The same model, in which ``fit_model`` integrates these latent sites out.

    Their priors then count as part of the likelihood. ``posterior`` samples them as before.
    """
    if not sites or not all(isinstance(name, str) for name in sites):
        raise TypeError(
            'name the latent sites to integrate out, as in integrate_out(model, "batch")'
        )
    return _Marked(model, sites)


@dataclasses.dataclass(frozen=True)
class _Marked:
    model: Callable[..., object]
    sites: tuple[str, ...]

    @property
    def __wrapped__(self) -> Callable[..., object]:
        """By which ``inspect`` finds the names of its arguments."""
        return self.model

    def __call__(self, *args: object, **kwargs: object) -> object:
        seen = set()

        def marks(site: Message) -> dict[str, bool]:
            seen.add(site["name"])
            return {INTEGRATED: True} if site["name"] in self.sites else {}

        result = handlers.infer_config(self.model, marks)(*args, **kwargs)
        if unknown := [name for name in self.sites if name not in seen]:
            raise ValueError(
                f"the model has no sample site {unknown[0]!r}; it has {', '.join(sorted(seen))}"
            )
        return result


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["whole", "order"],
    meta_fields=["size", "kept", "separate"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class LaplaceLikelihood(Likelihood):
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

    def _at(self, point: Array, effects: Array | None = None) -> ProgramValues:
        effects = jnp.zeros(len(self.order) - len(point)) if effects is None else effects
        return self.whole.evaluate(jnp.concatenate([point, effects])[self.order])

    def _depth(self, effects: Array, point: Array) -> Array:
        found = self._at(point, effects)
        return -found.log_likelihood - found.integrated_log_prior

    def _slope_and_curvature(self, effects: Array, point: Array) -> tuple[Array, Array]:
        slope, along = jax.linearize(lambda x: jax.grad(self._depth)(x, point), effects)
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

    def _mode(self, point: Array) -> Array:
        """With two derivatives in the point; NaN if it is not found."""
        held = jax.lax.stop_gradient(point)

        def advance(state: PyTree) -> PyTree:
            steps, stride, *best = state
            trial, depth = best[0] + stride * best[2], best[1]
            slope, curvature = self._slope_and_curvature(trial, held)
            step, found = self._solver(curvature)(slope), self._depth(trial, held)
            accept = (found < depth + 1e-11 * (100 + jnp.abs(found))) & jnp.isfinite(step).all()
            new = trial, found, step, -(slope * step).sum(), curvature
            kept = [jnp.where(accept, *pair) for pair in zip(new, best, strict=True)]
            return steps + 1, jnp.where(accept, jnp.minimum(4 * stride, 1.0), stride / 4), *kept

        start = self._at(held, self._at(held).integrated_middles).integrated_middles
        none = jnp.zeros(start.shape * (1 if self.separate else 2))
        _, _, effects, _, _, left, curvature = jax.lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & (state[1] > 1e-30) & (state[5] > _SETTLED),
            advance,
            (0, jnp.ones(()), start, jnp.array(np.inf), 0 * start, jnp.array(np.inf), none),
        )
        solve = self._solver(curvature)
        # Each step leaves the mode in place, and gains it one derivative.
        effects = jax.lax.scan(
            lambda x, _: (x + solve(jax.grad(self._depth)(x, point)), None), effects, length=2
        )[0]
        return effects * jnp.where(left < 1e-9, 1.0, np.nan)

    def log_likelihood(self, point: Array) -> Array:
        effects = self._mode(point)
        curvature = self._slope_and_curvature(effects, point)[1]
        squares = curvature if self.separate else jnp.diag(jnp.linalg.cholesky(curvature)) ** 2
        return -self._depth(effects, point) - (jnp.log(squares) - math.log(2 * math.pi)).sum() / 2

    def error(self, point: Array) -> Array:
        """What the true log-likelihood adds, by quadrature along each axis of the effects.

        That is the whole of it where the effects are independent, and else its leading part.
        """
        mode, depth = self._mode(point), functools.partial(self._depth, point=point)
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
        values = self._at(point).values
        return [values[place] for place in self.kept]

    def values(self, point: Array) -> Array:
        return end_to_end(self.site_values(point))

    def initial_points(self) -> Array:
        return self.whole.initial_points()[:, jnp.argsort(self.order)[: self.size]]


class LaplaceModel(Program):
    """A NumPyro model less the sites that are integrated out."""

    likelihood: LaplaceLikelihood

    def __init__(self, whole: ProgramModel) -> None:
        self.whole, self.call, self.integrated = whole, whole.call, whole.integrated
        self.problem, inner = whole.problem, np.isin(whole.owners, whole.integrated)
        if inner.all():
            raise ValueError("every latent site is integrated out, so there is nothing to estimate")
        self.owners = whole.owners[~inner]
        order = np.argsort(np.argsort(inner, kind="stable"))
        plain = LaplaceLikelihood(whole.likelihood, order, len(self.owners))
        # What depends on the effects, and whether they depend on each other, shows at any point.
        rng = np.random.default_rng(0)
        points = [x + rng.uniform(-0.3, 0.3, len(x)) for x in whole.compiled.initial_points]
        ways = rng.uniform(1, 2, (2, inner.sum()))
        probes = [run_kernel(_probe, plain, x[~inner], x[inner], ways) for x in points]
        moving = np.any([moves for moves, _ in probes], axis=0)
        ratios = [bends / ways for _, bends in probes if np.isfinite(bends).all()]
        separate = bool(ratios) and all(np.allclose(a, b, 1e-9, 0) for a, b in ratios)
        kept = tuple(np.flatnonzero(~moving).tolist())
        self.likelihood = dataclasses.replace(plain, kept=kept, separate=separate)
        self.sites = {name: site for i, (name, site) in enumerate(whole.sites.items()) if i in kept}
        self.names = [name for name in whole.names if name in self.sites]

    def effects_at(self, point: Array) -> dict[str, Real]:
        """The sites that are integrated out, and those that depend on them, at their mode."""
        values = run_kernel(_at_mode, self.likelihood, point)
        found = dict(zip(self.whole.sites, values, strict=True))
        return {name: found[name] for name in self.whole.names if name not in self.sites}

    def warn_if_inaccurate(self, point: Array, basis: Array, jacobian: Floats) -> None:
        """About a maximum, given a basis of standard errors and the sites' derivatives along it."""
        points = point + _STEP * np.vstack([np.zeros_like(point), basis.T])
        errors = np.array([run_kernel(_error, self.likelihood, each) for each in points])
        # One Newton step toward the maximum of the corrected likelihood.
        moves = jacobian @ (errors[1:] - errors[0]) / _STEP
        shifts = abs(moves) / np.maximum(np.linalg.norm(jacobian, axis=1), np.finfo(float).tiny)
        if (shifts <= _TOLERATED).all():
            return
        name = next(name for name in self.sites if (self.places(name) == shifts.argmax()).any())
        size = (
            f"{name} is off by roughly {shifts.max():.1f} standard errors, and the log-likelihood "
            f"by {abs(errors[0]):.2g}"
            if np.isfinite(shifts).all()
            else "its error is too large to estimate"
        )
        warn(
            f"Laplace's approximation is poor here: {size}. The groups have too few failures for "
            f"it. Use jaxlife.posterior, which samples {', '.join(self.integrated)} exactly."
        )


@cached_jit()
def _error(model: LaplaceLikelihood, point: Array) -> Array:
    return model.error(point)


@cached_jit()
def _probe(
    model: LaplaceLikelihood, point: Array, effects: Array, ways: Array
) -> tuple[Array, Array]:
    """Whether each site moves with the effects, and their curvature along two ways."""
    moves = jax.jvp(lambda x: model._at(point, x).values, (effects,), (ways[0],))[1]
    along = jax.linearize(lambda x: jax.grad(model._depth)(x, point), effects)[1]
    return jnp.stack([(jnp.abs(move) > 0).any() for move in moves]), jax.vmap(along)(ways)


@cached_jit()
def _at_mode(model: LaplaceLikelihood, point: Array) -> list[Array]:
    return model._at(point, model._mode(point)).values


def likelihood_model(whole: ProgramModel) -> Program:
    """The model whose likelihood a fit maximises."""
    if not whole.observed:
        raise ValueError("the model observes no data, so it has no likelihood")
    return LaplaceModel(whole) if whole.integrated else whole
