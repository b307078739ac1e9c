"""The life of a unit whose batch has a given random effect, or one that is not known."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from jaxlife.distributions import derived
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.exposure import Exposed
from jaxlife.distributions.first_failures import log_chances_between
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.mode_panel import Frailty
from jaxlife.distributions.proportional import OnBaseline, SteppedHazard
from jaxlife.numerics.logspace import log_cdf_from, log_exprel, log_hazard_sum_from, softplus
from jaxlife.numerics.quadrature import panels
from jaxlife.runtime.arrays import Array, PyTree, Real
from jaxlife.runtime.precision import array_module, is_traced, log_of_time

# Panels end at these standard scores of the effect, and where it brings the cumulative hazard to
# these logs. So both factors of an integrand are smooth within each, however steep the second is.
_SCORES = np.array([-12.0, -8.0, -5.5, -3.6, -1.8, 0.0, 1.8, 3.6, 5.5, 8.0, 12.0])
_LEVELS = np.array([-22.0, -13.0, -7.0, -3.5, -1.2, 0.3, 1.4, 2.4, 3.5])
_HALVINGS, _MOST_STEPS = 12, 80
_NODES_IN_PANEL = 8
# For what changes slowly with the effect, as a mean does.
_HERMITE = np.polynomial.hermite_e.hermegauss(32)
# Under steps in the load a mean bends sharply, where an effect brings the lives to a step.
_EVEN_SCORES = np.linspace(-7.0, 11.0, 181)
_EVEN = _EVEN_SCORES, np.exp(-(_EVEN_SCORES**2) / 2)


def with_effect(life: LifetimeDistribution, effect: Real) -> LifetimeDistribution:
    """With this added to the link that a regression's first formula is for."""
    xp = array_module(life, effect)
    if isinstance(life, Exposed):
        return Exposed(life.unit, life.starts, life.log_scales + xp.asarray(effect)[..., None])
    if isinstance(life, SteppedHazard):
        log_ratios = life.log_ratios + xp.asarray(effect)[..., None]
        return SteppedHazard(life.baseline, life.starts, log_ratios)
    if isinstance(life, OnBaseline):
        return life._replace({"ratio": life.ratio * xp.exp(effect)})
    if not (structure := Structure(life)).names:
        whole = copy.copy(life)
        whole.components = tuple(with_effect(part, effect) for part in life.components)
        return whole

    def moved(name: str) -> Real:
        (owner, own), value = structure.owner(name), getattr(life, name)
        if own == owner.scale:
            return owner.scale_value(owner.log_scale_of(value) + effect)
        return value * xp.exp(effect) if owner.ends(own)[0] == 0 else value + effect

    return life._replace({name: moved(name) for name in structure.leads})


class NewBatch(OnBaseline):
    """Averaged over the batches. The ``baseline`` is the life in one whose effect is 0."""

    #: Of the one parameter.
    _name: ClassVar[str]

    def __init__(self, baseline: LifetimeDistribution, spread: Real) -> None:
        self.baseline = baseline
        super().__init__(None, **{self._name: spread})

    @property
    def ratio(self) -> Real:
        """Of the hazard or the odds, within a batch."""
        return self.baseline.ratio

    def on(self, baseline: LifetimeDistribution) -> Self:
        """The same effects on another life."""
        return type(self)(baseline, getattr(self, self._name))

    def effects(self, key: Array, count: int) -> Array:
        """Of so many batches, drawn at random."""
        raise NotImplementedError

    def _replace(self, changes: Mapping[str, Real]) -> Self:
        return type(self)(self.baseline, {**self._params(), **changes}[self._name])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.baseline!r}, {self._name}={getattr(self, self._name)})"


class GammaFrailty(NewBatch):
    """The hazard is multiplied by a gamma variable with a mean of 1."""

    arg_constraints = {"frailty_variance": constraints.greater_than_eq(0.0)}
    _name = "frailty_variance"

    def effects(self, key: Array, count: int) -> Array:
        variance = jnp.maximum(self.frailty_variance, 1e-30)
        return jax.random.loggamma(key, 1 / variance, (count,)) + jnp.log(variance)

    def _among_survivors(self, log_age: Array) -> tuple[Array, Array]:
        """Minus the log of their mean frailty, and the log cumulative hazard."""
        variance, level = self.frailty_variance, self.baseline._log_cumulative_hazard(log_age)
        # Late in life the baseline's cumulative hazard overflows, though this one does not.
        late = jax.lax.stop_gradient(jnp.log(variance) + level) > 0
        log_variance, most = jnp.log(jnp.where(late, variance, 1.0)), jnp.finfo(level.dtype).maxexp
        # At a variance of 0 no age is late, and 0 times that overflow would be NaN.
        early = jnp.log1p(variance * jnp.exp(jnp.where(late | (level > most / 2), 0.0, level)))
        far = softplus(jnp.where(late, log_variance + level, 0.0))
        return (
            jnp.where(late, far, early),
            jnp.where(late, jnp.log(far) - log_variance, level - log_exprel(early)),
        )

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return self._among_survivors(log_age)[1]

    def _log_hazard(self, log_age: Array) -> Array:
        return self.baseline._log_hazard(log_age) - self._among_survivors(log_age)[0]

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        excess = log_exprel(self.frailty_variance * jnp.exp(log_hazard_sum))
        return self.baseline._log_quantile(log_hazard_sum + excess)

    def _log_chances_by(self, time: Real) -> list[Array]:
        modes = [*map(self.on, self.baseline.components)]
        return [*log_chances_between(modes, 0.0, time, Frailty(self, self.frailty_variance))]


class NormalEffect(NewBatch):
    """The effect is normal, with a mean of 0."""

    arg_constraints = {"sd": constraints.greater_than_eq(0.0)}
    _name = "sd"

    def effects(self, key: Array, count: int) -> Array:
        return self.sd * jax.random.normal(key, (count,))

    def _at(self, function: str, scores: Array, argument: Array) -> Array:
        """A log function in the batches with these standard scores, which lie on a first axis."""

        def at(score: Array) -> Array:
            return getattr(with_effect(self.baseline, self.sd * score), function)(argument)

        return jax.vmap(at)(scores)

    def _rule(self, log_age: Array) -> tuple[Array, Array]:
        """Standard scores and their weights."""
        held, log_age = jax.lax.stop_gradient((self, log_age))
        shape = jnp.broadcast_shapes(jnp.shape(log_age), self._parameter_shape())
        edges, time = _in_column(_SCORES, shape), held._time_of(log_age)
        for life in _populations(held.baseline):
            own = log_age if life is held.baseline else life._locate(time, log_of_time(time))[1]
            edges = _merged(edges, held.on(life)._steep_scores(own, shape))
        scores, widths, _ = panels(edges, _NODES_IN_PANEL)
        weights = widths * jnp.exp(-(scores**2) / 2)
        return scores, weights / weights.sum(axis=0)

    def _steep_scores(self, log_age: Array, shape: tuple[int, ...]) -> Array:
        """Those that bring the log cumulative hazard to the ``_LEVELS``, in ascending order."""
        level_at = functools.partial(self._at, "_log_cumulative_hazard", argument=log_age)
        below, above = level_at(_in_column(np.array([-1.0, 1.0]), shape))

        def halve(step: Array, scores: Array) -> Array:
            short = level_at(scores) < _in_column(_LEVELS, shape)
            return scores + jnp.where(short == (below < above), 1.0, -1.0) * _SCORES[-1] / 2.0**step

        steep = jax.lax.fori_loop(1, _HALVINGS + 1, halve, _in_column(0 * _LEVELS, shape))
        return jnp.where(below < above, steep, steep[::-1])

    def _log_prob(self, log_age: Array) -> Array:
        scores, weights = self._rule(log_age)
        return _log_mean(self._at("_log_prob", scores, log_age), weights)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        scores, weights = self._rule(log_age)
        # No unit survives beyond this, and a second derivative would overflow.
        levels = jnp.minimum(self._at("_log_cumulative_hazard", scores, log_age), 40.0)
        tails = log_cdf_from(levels), -jnp.exp(levels)
        return log_hazard_sum_from(*(_log_mean(each, weights) for each in tails))

    def error_of_rule(self) -> Array:
        """The largest relative one in the cdf, at a few ages of a life with no rows."""
        ages, scores = self.baseline._log_quantile(_LEVELS[3:7]), np.linspace(-8.0, 8.0, 4001)
        weights = np.exp(-(scores[:, None] ** 2) / 2)
        dense = _log_mean(self._at("_log_cdf", scores, ages), weights / weights.sum())
        return jnp.nanmax(jnp.abs(self._log_cdf(ages) - dense))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        if self._lasts_for_ever or Structure(self.baseline).lasts_for_ever:
            return self._solved_quantile(log_hazard_sum)
        given = jnp.asarray(log_hazard_sum, float)
        target = jnp.broadcast_to(given, jnp.broadcast_shapes(given.shape, self._parameter_shape()))
        held, level, given = jax.lax.stop_gradient((self, target, given))
        # It lies between the quantiles of the best batch and the worst. With the broadcast level
        # here, XLA's simplifier would go round in circles.
        ends = held._at("_log_quantile", np.array([_SCORES[0], 0.0, _SCORES[-1]]), given)
        root = _by_newton(held._log_cumulative_hazard, level, ends[1], ends.min(0), ends.max(0))
        return derived.invert(self._log_cumulative_hazard, target, self._log_scale, root)

    def _mean_over_batches(
        self, figure: Callable[[LifetimeDistribution], Array], rule: Sequence[Array] = _HERMITE
    ) -> Array:
        def term(node: Sequence[Array]) -> Array:
            return node[1] * figure(with_effect(self.baseline, self.sd * node[0]))

        scores, weights = map(jnp.asarray, rule)
        return jax.lax.map(term, (scores, weights / weights.sum(axis=0))).sum(axis=0)

    def _mean_age(self) -> Array:
        if Structure(self.baseline).scale is not None:
            return self.baseline._mean_age() * jnp.exp(self.sd**2 / 2)
        stepped = any(isinstance(life, Exposed) for life in _populations(self.baseline))
        return self._mean_over_batches(
            lambda life: life._mean_age(), _EVEN if stepped else _HERMITE
        )

    def _log_chances_by(self, time: Real) -> list[Array]:
        def chances(life: LifetimeDistribution) -> Array:
            return jnp.exp(jnp.stack(jnp.broadcast_arrays(*life._log_chances_by(time))))

        if not is_traced(time) and np.all(time == np.inf):
            return [*jnp.log(self._mean_over_batches(chances))]
        finite = jnp.where(time < np.inf, time, 0.0)
        rule = self._rule(self._locate(finite, log_of_time(finite))[1])
        return [*jnp.log(self._mean_over_batches(chances, rule))]


def _populations(life: LifetimeDistribution) -> list[LifetimeDistribution]:
    """The lives that an effect shifts in time, each of which may fail steeply at its own."""
    parts = getattr(life, "components", ())
    # A ratio moves the hazard of the whole smoothly.
    if all(isinstance(part, OnBaseline) for part in parts):
        return [life]
    return [each for part in parts for each in _populations(part)]


def _in_column(values: Array, shape: tuple[int, ...]) -> Array:
    return jnp.broadcast_to(jnp.reshape(values, (-1, *[1] * len(shape))), (len(values), *shape))


def _merged(first: Array, second: Array) -> Array:
    """Two ascending columns as one. Counting ranks vectorises, as a sort does not."""
    both = jnp.concatenate([first, second])
    places = jnp.arange(len(both)).reshape(-1, *[1] * (both.ndim - 1))
    earlier = (both[:, None] < both) | ((both[:, None] == both) & (places[:, None] < places))
    return jnp.where(earlier.sum(axis=0) == places[:, None], both, 0.0).sum(axis=1)


def _log_mean(logs: Array, weights: Array) -> Array:
    largest = jax.lax.stop_gradient(jnp.where(weights > 0, logs, -np.inf).max(axis=0))
    largest = jnp.where(largest > -np.inf, largest, 0.0)
    return largest + jnp.log((weights * jnp.exp(jnp.minimum(logs - largest, 1.0))).sum(axis=0))


def _by_newton(
    increasing: Callable[[Array], Array], target: Array, start: Array, low: Array, high: Array
) -> Array:
    """A root within a bracket, which is halved wherever a step would leave it."""

    def advance(state: PyTree) -> PyTree:
        steps, here, low, high, _ = state
        value, slope = jax.jvp(increasing, (here,), (jnp.ones_like(here),))
        low, high = jnp.where(value < target, here, low), jnp.where(value < target, high, here)
        trial, close = here + (target - value) / slope, abs(target - value) < 1e-6
        moved = jnp.where(close | ((trial > low) & (trial < high)), trial, (low + high) / 2)
        return steps + 1, moved, low, high, close | ~(high - low > 1e-13 * abs(here))

    def going(state: PyTree) -> Array:
        return (state[0] < _MOST_STEPS) & ~state[4].all()

    first = jnp.array(0), start, low, high, jnp.zeros(start.shape, bool)
    _, root, _, _, found = jax.lax.while_loop(going, advance, first)
    return jnp.where(found, root, np.nan)


def within_batch(
    change: Callable[[LifetimeDistribution], LifetimeDistribution], life: LifetimeDistribution
) -> LifetimeDistribution:
    """A life changed before any effect is averaged out, since its parts share that effect."""
    return life.on(change(life.baseline)) if isinstance(life, NewBatch) else change(life)
