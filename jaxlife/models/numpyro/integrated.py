"""``integrate_out``, and the model that it gives."""

import copy
import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from jaxlife.errors import FitError, warn
from jaxlife.models.numpyro.evaluation import INTEGRATED
from jaxlife.models.numpyro.integrated_likelihood import Held, IntegratedLikelihood
from jaxlife.models.numpyro.program import Integral, Program, ProgramModel
from jaxlife.models.numpyro.shapes import Message
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel

# In standard errors: an error in the estimates that is worth a warning, and a step to measure it.
_TOLERATED, _STEP = 0.1, 0.05


def integrate_out(model: Callable[..., object], *sites: str) -> Callable[..., object]:
    """The same model, in which ``fit_model`` integrates these latent sites out.

    Their priors then count as part of the likelihood. ``posterior`` samples them as before.

    Args:
        model: A NumPyro model.
        *sites: The names of its random effects.

    Returns:
        A model with the same arguments.

    Raises:
        TypeError: If no site is named.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> import jaxlife as jl
        >>> def model(data, lot):
        ...     spread = numpyro.sample("spread", dist.HalfNormal(1.0))
        ...     effect = numpyro.sample("effect", dist.LogNormal(0.0, spread).expand([3]))
        ...     jl.observe("life", jl.Exponential(0.1 * effect[lot]), data)
        >>> marginal = jl.integrate_out(model, "effect")  # for jl.fit_model(marginal, data, lot)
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


class IntegratedModel(Program):
    """A NumPyro model less the sites that are integrated out."""

    likelihood: IntegratedLikelihood

    def __init__(self, whole: ProgramModel, quadrature: bool = True) -> None:
        self.whole, self.call, self.integrated = whole, whole.call, whole.integrated
        self.observed_digests = whole.observed_digests
        self.problem, inner = whole.problem, np.isin(whole.owners, whole.integrated)
        if inner.all():
            raise ValueError("every latent site is integrated out, so there is nothing to estimate")
        self.owners = whole.owners[~inner]
        order = np.argsort(np.argsort(inner, kind="stable"))
        plain = IntegratedLikelihood(whole.likelihood, order, len(self.owners))
        # What depends on the effects, and whether they depend on each other, shows at any point.
        rng = np.random.default_rng(0)
        starts = whole.compiled.initial_points
        # A coordinate in small units must move little, or the model would overflow.
        spread = np.median(abs(starts - np.median(starts, axis=0)), axis=0)
        unit = np.where((spread > 0) & (spread < 1), spread, 1.0)
        points = starts + unit * rng.uniform(-0.3, 0.3, starts.shape)
        ways = _ways(inner.sum())
        probes = [run_kernel(_probe, plain, x[~inner], x[inner], ways) for x in points]
        moving = np.any([moves for moves, _, _ in probes], axis=0)
        kept = tuple(np.flatnonzero(~moving).tolist())
        owners = _owners([slopes for *_, slopes in probes]) if quadrature else None
        ratios = [bends / ways for _, bends, _ in probes if np.isfinite(bends).all()]
        separate = bool(ratios) and all(np.allclose(a, b, 1e-9, 0) for a, b in ratios)
        # Rounding can fail that test, where a curvature is all but 0.
        separate |= owners is not None
        self.likelihood = dataclasses.replace(plain, kept=kept, separate=separate, owners=owners)
        self.sites = {name: site for i, (name, site) in enumerate(whole.sites.items()) if i in kept}
        self.names = [name for name in whole.names if name in self.sites]

    @property
    def integral(self) -> Integral:  # type: ignore[override]
        fields = tuple(field for each in self.likelihood.held for field in each)
        return {"quadrature": self.likelihood.owners is not None, "held": fields or None}

    def holding(self, *held: Held) -> "IntegratedModel":
        """The same model with these coordinates held too, or held at other values."""
        by_place = {each.place: each for each in (*self.likelihood.held, *held)}
        model = copy.copy(self)
        for cached in "memo", "compiled":
            vars(model).pop(cached, None)
        model.likelihood = dataclasses.replace(self.likelihood, held=tuple(by_place.values()))
        return model

    @property
    def failure_advice(self) -> str:  # type: ignore[override]
        if self.likelihood.owners is None:
            return ""
        return (
            f" The integral over {', '.join(self.integrated)} also fails where a density has a "
            "kink or a jump in it, as a Laplace distribution's does at its centre."
        )

    def effects_at(self, point: Array) -> dict[str, Real]:
        """The sites that are integrated out, and those that depend on them, at their mode."""
        values = run_kernel(_at_mode, self.likelihood, point)[2]
        found = dict(zip(self.whole.sites, values, strict=True))
        return {name: found[name] for name in self.whole.names if name not in self.sites}

    def check_integral(self, point: Array, basis: Array, jacobian: Floats) -> None:
        """At a maximum, given a basis of standard errors and the sites' derivatives along it."""
        if (owners := self.likelihood.owners) is None:
            self._warn_if_laplace_is_poor(point, basis, jacobian)
            return
        point, effects, _ = run_kernel(_at_mode, self.likelihood, point)
        plain = IntegratedLikelihood(self.likelihood.whole, self.likelihood.order, len(point))
        slopes, numbered = run_kernel(_probe, plain, point, effects, _ways(len(effects)))[2]
        if (abs(numbered - (owners + 1) * slopes) > 1e-6 * (1 + abs(numbered))).any():
            raise FitError(
                f"At the estimates, the data depend on {', '.join(self.integrated)} in a way that "
                "no draw from the priors showed, so the integral is wrong. Centre the priors "
                "nearer plausible values, or use jaxlife.posterior."
            )

    def _warn_if_laplace_is_poor(self, point: Array, basis: Array, jacobian: Floats) -> None:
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


def held_in(integral: Integral | None) -> list[Held]:
    """The spreads that are at 0."""
    fields = (integral["held"] or ()) if integral else ()
    return [Held(int(fields[i]), *fields[i + 1 : i + 3]) for i in range(0, len(fields), 3)]


def _ways(count: int) -> Floats:
    """Two directions in which to move so many effects."""
    return np.random.default_rng(1).uniform(1, 2, (2, count))


def _owners(probes: list[Floats]) -> Array | None:
    """The one effect that moves each term, unless some term is moved by several, or may be."""
    plain, numbered = np.stack(probes, axis=1)
    finite = np.isfinite(plain + numbered)
    moved = finite & (abs(plain) > 1e-200)
    numbers = np.where(moved, numbered, 0.0) / np.where(moved, plain, 1.0)
    owners = np.maximum(np.round(numbers.max(axis=0)), 1)
    alone = (abs(numbers - owners)[moved] < 1e-6).all() and finite.any(axis=0).all()
    return (owners - 1).astype(np.int32) if alone else None


@cached_jit()
def _error(model: IntegratedLikelihood, point: Array) -> Array:
    return model.error(model.holding(point))


@cached_jit()
def _probe(
    model: IntegratedLikelihood, point: Array, effects: Array, ways: Array
) -> tuple[Array, Array, Array]:
    """Whether each site moves with the effects, and their curvature along two ways.

    Then each term's slope along one way, and along that times each effect's number from 1.
    """
    of_terms = jax.linearize(functools.partial(model.all_terms, point), effects)[1]
    slopes = jax.vmap(of_terms)(ways[0] * jnp.arange(1, len(effects) + 1) ** np.array([[0], [1]]))
    moves = jax.jvp(lambda x: model.at(point, x).values, (effects,), (ways[0],))[1]
    along = jax.linearize(lambda x: jax.grad(model.depth)(x, point), effects)[1]
    return jnp.stack([(jnp.abs(move) > 0).any() for move in moves]), jax.vmap(along)(ways), slopes


@cached_jit()
def _at_mode(model: IntegratedLikelihood, point: Array) -> tuple[Array, Array, list[Array]]:
    """The point as the likelihood takes it, the effects, and the sites' values."""
    point = model.holding(point)
    effects = model.likeliest_effects(point)
    return point, effects, model.at(point, effects).values


def likelihood_model(whole: ProgramModel, quadrature: bool = True) -> Program:
    """The model whose likelihood a fit maximises. A saved fit may have had no ``quadrature``."""
    if not whole.observed:
        raise ValueError("the model observes no data, so it has no likelihood")
    return IntegratedModel(whole, quadrature) if whole.integrated else whole
