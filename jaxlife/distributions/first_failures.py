"""The chance that each of several competing modes is the one that fails between two times.

An interval is taken panel by panel, from its start. A panel ends at the next kink, and one whose
error is too large is cut about the failures of the mode that is most to blame.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.foreign import ByCdf
from jaxlife.distributions.mode_panel import Frailty, Modes, Panel, least_chance, logs_of
from jaxlife.numerics.rowwise import Loop, with_loops
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import log_of_time

_TOLERANCE = 1e-11
# The last so many cuts are remembered. After so many panels have been cut, the chances are NaN.
_KEPT_CUTS, _MOST_REJECTED = 24, 64
# Beside one panel for each kink, so many nearly always do.
_USUAL_PANELS = 48


class _Progress(NamedTuple):
    """Chances are given survival to the start of the interval."""

    #: Of the next panel, and the chance of surviving to it.
    start: Array
    alive: Array
    chances: Array
    #: A lower bound on each mode's chance in the whole interval, by which errors are judged.
    least: Array
    cuts: Array
    rejected: Array
    going: Array


def log_chances_between(
    modes: Modes, lower: Real, upper: Real, frailty: Frailty | None = None
) -> Array:
    """Given survival to the first time, with the modes on a first axis. Times may be 0 and inf."""
    lives = [*modes, frailty.life] if frailty else modes
    shapes = [life._parameter_shape() for life in lives]
    shape = jnp.broadcast_shapes(np.shape(lower), np.shape(upper), *shapes)
    ends = (jnp.broadcast_to(end, shape) for end in (lower, upper))
    every = np.ones(shape, bool)
    return with_loops(by_panels, modes, *ends, every, frailty, plain=has_plain_parameters(lives))


def can_pick_rows(lives: Modes) -> bool:
    """Those of a NumPyro distribution cannot be picked out."""
    parts = jax.tree.leaves(lives, is_leaf=lambda part: isinstance(part, ByCdf))
    return not any(isinstance(part, ByCdf) and part.batch_shape for part in parts)


def has_plain_parameters(lives: Modes) -> bool:
    """Whether each array has only axes of rows. One of NumPyro's, or of steps, may have more."""
    one_row = jax.eval_shape(lambda: [m._reshaped(lambda _: jnp.zeros(()), ()) for m in lives])
    return can_pick_rows(lives) and not any(leaf.ndim for leaf in jax.tree.leaves(one_row))


def by_panels(
    loop: Loop,
    modes: Modes,
    lower: Array,
    upper: Array,
    wanted: Array,
    frailty: Frailty | None = None,
) -> Array:
    """``log_chances_between`` in the ``wanted`` rows. The times have the shape of all rows."""
    dtype = jnp.result_type(float, lower, upper, *jax.tree.leaves(modes))
    floats, held = jnp.finfo(dtype), jax.lax.stop_gradient(modes)
    tolerance, rounding = max(_TOLERANCE, 16 * float(floats.eps)), 4 * float(floats.eps)
    # A failure after "0" is one at any time before, on the whole line too.
    first = jnp.where(lower == 0, _first_time(modes, upper), lower).astype(dtype)
    last = jnp.minimum(upper, float(floats.max) ** 0.9).astype(dtype)
    wanted, typical = wanted & (first < last), _typical_time(held).astype(dtype)
    first, last = jnp.where(wanted, first, typical), jnp.where(wanted, last, 2 * typical)
    kinks = _kinks(modes, lower.shape).astype(dtype)
    final_logs = jnp.stack([mode.log_survival(upper) for mode in held])

    def next_end(old: _Progress) -> Array:
        edges = jnp.concatenate([old.cuts, kinks])
        edge = jnp.where(edges > old.start, edges, np.inf).min(axis=0)
        # Towards an infinite end, each panel is longer than the last by a greater factor.
        scale = jax.lax.stop_gradient(jnp.maximum(old.start, typical))
        reach = jnp.minimum(last, scale * jnp.maximum(8.0, scale / typical))
        return jnp.where(edge < reach, edge, reach)

    # Differentiating a loop goes over its body several times, but over a jitted call only once.
    @jax.jit
    def advance(old: _Progress) -> _Progress:
        end = next_end(old)
        panel = Panel.of(modes, frailty, old.start, end)
        chances, alive = old.chances + old.alive * panel.chances, old.alive * panel.alive_at_end

        seen, before, found, left = jax.lax.stop_gradient((panel, old, chances, alive))
        least = jnp.fmax(old.least, before.alive * seen.least_chances)
        errors = seen.errors(before.alive, jnp.maximum(least, before.chances))
        hazard_sum = -seen.log_survivals[:, 0].sum(axis=0)
        # Neither the hazard so far nor the times have digits for more.
        exact = (errors <= tolerance + rounding * hazard_sum).all(axis=0)
        exact |= end - old.start <= rounding * jnp.abs(end)
        taken, cut = old.going & exact, old.going & ~exact
        to_come = left * -jnp.expm1(jnp.fmin(final_logs - seen.log_survivals[:, -1], 0.0))
        finished = (end >= last) | (to_come <= tolerance * found + least_chance(dtype)).all(axis=0)
        # Cuts move with a threshold, as the start does, so that no slope is large beside them.
        cuts = seen.cuts(errors.argmax(axis=0)) + (old.start - before.start)
        # Where no unit is alive to begin with, no cut will help.
        rejected = old.rejected + cut * jnp.where(hazard_sum < np.inf, 1, _MOST_REJECTED)
        return _Progress(
            start=jnp.where(taken & ~finished, end, old.start),
            alive=jnp.where(taken, alive, old.alive),
            chances=jnp.where(taken, chances, old.chances),
            least=jnp.where(old.going, least, old.least),
            cuts=jnp.where(cut, jnp.concatenate([cuts, old.cuts[: -len(cuts)]]), old.cuts),
            rejected=rejected.astype(np.int32),
            going=old.going & ~(exact & finished) & (rejected < _MOST_REJECTED),
        )

    zeros = jnp.zeros((len(modes), *lower.shape), dtype)
    cuts = jnp.full((_KEPT_CUTS, *lower.shape), -np.inf, dtype)
    begun = _Progress(first, zeros[0] + 1, zeros, zeros, cuts, zeros[0].astype(np.int32), wanted)
    ended = loop(lambda state: state.going.any(), advance, begun, _USUAL_PANELS + len(kinks))
    lost = ended.going | (ended.rejected >= _MOST_REJECTED) | jnp.isnan(ended.chances)
    return jnp.where(lost, np.nan, logs_of(ended.chances, ended.least > 0))


def _typical_time(modes: Modes) -> Array:
    times = [jnp.abs(mode._time_of(jnp.asarray(mode._log_scale))) for mode in modes]
    largest = functools.reduce(jnp.maximum, times)
    return jnp.where((largest > 0) & (largest < jnp.finfo(largest.dtype).max / 4), largest, 1.0)


def _first_time(modes: Modes, upper: Array) -> Real:
    """Before which no mode has a share of its failures that counts."""
    first: Real = 0.0
    for mode in modes:
        own = mode._origin
        if mode._whole_line:
            held, by = jax.lax.stop_gradient((mode, upper))
            level = jnp.clip(log_of_time(held.cumulative_hazard(by)), -300.0, 0.0) - 36
            own = jnp.maximum(held._time_at(level), -1e18)
        first = jnp.where(own < first, own, first)
    return first


def _kinks(modes: Modes, shape: tuple[int, ...]) -> Array:
    """Along a first axis. One that is missing here is found by cuts, which take longer."""

    def within(life: LifetimeDistribution) -> list[Array]:
        ends = [jnp.asarray(end)[..., None] for end in life._ends]
        return [
            *ends,
            *life._kink_times,
            *(each for part in life._inner_lives for each in within(part)),
        ]

    found = [each for mode in modes for each in within(mode)]
    times = [jnp.broadcast_to(each, (*shape, each.shape[-1])) for each in found]
    return jnp.moveaxis(jnp.concatenate(times, axis=-1), -1, 0)
