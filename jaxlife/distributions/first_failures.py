"""The chance that each of several competing modes is the one that fails between two times.

It is the mean survival of the other modes over that mode's own lifetimes between them. The chances
must add up to that of the interval, so the quadrature takes more nodes only until they do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import LOG_ZERO
from jaxlife.numerics.quadrature import nested_unit_rules
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real

_TOLERANCE = 1e-10


class _Span(NamedTuple):
    """One mode's cumulative hazard at the start of an interval, and its gain within."""

    start: Array
    gain: Array
    possible: Array

    @classmethod
    def of(cls, mode: LifetimeDistribution, lower: Array, upper: Real) -> "_Span":
        start, end = (mode.cumulative_hazard(time) for time in (lower, upper))
        gain = jnp.where(end < np.inf, end - start, 1e3)
        return cls(start, jnp.where(gain > 0, gain, 1.0), gain > 0)

    def hazard_sums(self, below: Array, above: Array) -> Array:
        """At which these shares of the interval's failures lie below, and above."""
        early = -jnp.log1p(jnp.minimum(below, 0.5) * jnp.expm1(-self.gain))
        late = -jnp.log(above + below * jnp.exp(-self.gain))
        return self.start + jnp.where(below < 0.5, early, late)


def log_chances_between(modes: Sequence[LifetimeDistribution], lower: Real, upper: Real) -> Array:
    """With the modes on a first axis. The times may be 0 and infinity."""
    # A failure after "0" is one at any time before, on the whole line too.
    lower = jnp.where(lower == 0, -np.inf, lower)
    spans = kept([_Span.of(mode, lower, upper) for mode in modes])
    shape = jnp.broadcast_shapes(*(span.gain.shape for span in spans))
    dtype = jnp.result_type(*(span.gain for span in spans))

    def stacked(values: list[Array]) -> Array:
        return jnp.stack([jnp.broadcast_to(each, shape) for each in values]).astype(dtype)

    def mean_survivals(rule: Array) -> Array:
        """Of the other modes, given that they survived to the start."""
        below, above, weights = rule.reshape(3, -1, *[1] * len(shape))
        found = []
        for place, (mode, span) in enumerate(zip(modes, spans, strict=True)):
            times = kept(mode._time_at(kept(jnp.log(kept(span.hazard_sums(below, above))))))
            others = (other for other in range(len(modes)) if other != place)
            alive = sum(modes[i].log_survival(times) + spans[i].start for i in others)
            found.append((weights * jnp.exp(alive)).sum(axis=0))
        return stacked(found)

    masses = stacked([jnp.where(s.possible, -jnp.expm1(-s.gain), 0.0) for s in spans])
    whole = -jnp.expm1(-sum(jnp.where(s.possible, s.gain, 0.0) for s in spans))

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
    chances = masses * sums / count
    # Beyond this, a second derivative of the log would overflow.
    seen = chances > jnp.finfo(dtype).tiny ** 0.4
    logs = jnp.log(jnp.where(seen, chances, 1.0)) - sum(span.start for span in spans)
    return jnp.where(seen, logs, jnp.where(masses > 0, LOG_ZERO, -np.inf))
