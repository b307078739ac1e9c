"""The chance that each of several competing modes is the one that fails between two times.

It is the mean survival of the other modes over that mode's own lifetimes between them. The chances
must add up to that of the interval, so the quadrature takes more nodes only until they do.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.areas import outline_of
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import LOG_ZERO
from jaxlife.numerics.quadrature import nested_unit_rules
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real

_TOLERANCE = 1e-10
# Panels end where each mode reaches these log cumulative hazards, down to this log survival.
_PANEL_LEVELS, _NONE_LEFT = np.array([-16.0, -4, 0, 3.3]), -300.0

Modes = Sequence[LifetimeDistribution]


class _Span(NamedTuple):
    """One mode's cumulative hazard at the start of an interval, and its gain within."""

    start: Array
    gain: Array
    possible: Array

    @classmethod
    def of(cls, mode: LifetimeDistribution, lower: Array, upper: Real) -> "_Span":
        shape = jnp.broadcast_shapes(np.shape(lower), np.shape(upper), mode._parameter_shape())
        ends = jnp.stack([jnp.broadcast_to(time, shape) for time in (lower, upper)])
        start, end = kept(mode.cumulative_hazard(ends))
        gain = jnp.where(end < np.inf, end - start, 1e3)
        return cls(start, jnp.where(gain > 0, gain, 1.0), gain > 0)

    def hazard_sums(self, below: Array, above: Array) -> Array:
        """At which these shares of the interval's failures lie below, and above."""
        failed = -below * jnp.expm1(-self.gain)
        early = -jnp.log1p(-jnp.minimum(failed, 0.5))
        late = -jnp.log(above + below * jnp.exp(-self.gain))
        return self.start + jnp.where(failed < 0.5, early, late)


def log_chances_between(modes: Modes, lower: Real, upper: Real) -> Array:
    """With the modes on a first axis. The times may be 0 and infinity."""
    # A failure after "0" is one at any time before, on the whole line too.
    return _log_chances_within(modes, jnp.where(lower == 0, -np.inf, lower), upper)


def _log_chances_within(modes: Modes, lower: Array, upper: Real) -> Array:
    spans = kept([_Span.of(mode, lower, upper) for mode in modes])

    def others_alive(place: int, times: Array) -> Real:
        others = (other for other in range(len(modes)) if other != place)
        return sum(modes[i].log_survival(times) + spans[i].start for i in others)

    whole = -jnp.expm1(-sum(jnp.where(s.possible, s.gain, 0.0) for s in spans))
    return _log_chances(modes, spans, others_alive, whole) - sum(span.start for span in spans)


def log_chances_by(modes: Modes, time: Real) -> Array:
    """From the start of life to a time, which may be infinite."""
    return _log_total(_log_chances_within(modes, *_panels(modes, time)))


def log_chances_under_frailty(
    modes: Modes, life: LifetimeDistribution, variance: Real, time: Real
) -> Array:
    """By a time, where each mode alone and the whole ``life`` are means over one gamma frailty."""
    ends = _panels(modes, time)
    whole, *spans = (_Span.of(each, *ends) for each in (life, *modes))

    def others_alive(place: int, times: Array) -> Real:
        shared = (1 + variance) * (life.log_survival(times) - modes[place].log_survival(times))
        return shared + whole.start - spans[place].start

    found = _log_chances(modes, spans, others_alive, -jnp.expm1(-whole.gain) * whole.possible)
    return _log_total(found - whole.start)


def _panels(modes: Modes, time: Real) -> tuple[Array, Array]:
    """Their lower and upper ends. No one rule resolves a steep mode within a slow one's life."""
    modes = jax.lax.stop_gradient(modes)
    shape = jnp.broadcast_shapes(np.shape(time), *(mode._parameter_shape() for mode in modes))
    outlines = [outline_of(mode, shape, _PANEL_LEVELS) for mode in modes]
    # Once one mode has left no units, the cumulative hazards may overflow.
    times = jnp.concatenate(outlines)
    alive = sum(mode.log_survival(times) for mode in modes) > _NONE_LEFT
    times = jnp.where(alive & (times < np.inf), times, -np.inf)
    ends = jnp.minimum(jnp.sort(times, axis=0), time)
    first, last = (jnp.broadcast_to(end, (1, *shape)) for end in (-np.inf, time))
    return jnp.concatenate([first, ends]), jnp.concatenate([ends, last])


def _log_total(log_chances: Array) -> Array:
    """Of each mode, over the panels."""
    total = jax.nn.logsumexp(jnp.maximum(log_chances, LOG_ZERO), axis=1)
    return jnp.where((log_chances > -np.inf).any(axis=1), total, -np.inf)


def _log_chances(
    modes: Modes, spans: list[_Span], others_alive: Callable[[int, Array], Real], whole: Array
) -> Array:
    """Given survival to the start, as are the ``whole`` chance and the logs of ``others_alive``."""
    shape = jnp.broadcast_shapes(*(span.gain.shape for span in spans))
    dtype = jnp.result_type(*(span.gain for span in spans))

    def stacked(values: list[Array]) -> Array:
        return jnp.stack([jnp.broadcast_to(each, shape) for each in values]).astype(dtype)

    # Differentiating a loop goes over its body several times, but over a jitted call only once.
    @jax.jit
    def mean_survivals(rule: Array) -> Array:
        below, above, weights = rule.reshape(3, -1, *[1] * len(shape))
        found = []
        for place, (mode, span) in enumerate(zip(modes, spans, strict=True)):
            times = kept(mode._time_at(kept(jnp.log(kept(span.hazard_sums(below, above))))))
            found.append(over_nodes(weights, others_alive(place, times)))
        return stacked(found)

    masses = stacked([jnp.where(s.possible, -jnp.expm1(-s.gain), 0.0) for s in spans])

    def refine(
        state: tuple[jax.Array, jax.Array], rule: Array
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        sums, count = state
        exact = (abs((masses * sums).sum(axis=0) - count * whole) <= _TOLERANCE * whole).all()
        # Only after 1, 2 or 4 of the rules are their nodes evenly spaced.
        done = exact & (count > 0) & (count & (count - 1) == 0)
        return jax.lax.cond(
            done, lambda: state, lambda: (sums + mean_survivals(rule), count + 1)
        ), None

    first = jnp.zeros_like(masses), jnp.zeros((), np.int32)
    sums, count = jax.lax.scan(refine, first, jnp.asarray(nested_unit_rules(), dtype))[0]
    return logs_of(masses * sums / count, masses > 0)


def over_nodes(weights: Array, logs: Real) -> Array:
    """Each stage is stored, since a sum that is worked into its neighbours does not vectorise."""
    return kept(kept(weights * jnp.exp(kept(logs))).sum(axis=0))


def logs_of(chances: Array, possible: Array) -> Array:
    # Beyond this, a second derivative of the log would overflow.
    seen = chances > jnp.finfo(chances.dtype).tiny ** 0.4
    logs = jnp.log(jnp.where(seen, chances, 1.0))
    return jnp.where(seen, logs, jnp.where(possible, LOG_ZERO, -np.inf))
