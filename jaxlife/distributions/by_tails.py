"""What the families share whose own formulas give the cdf and the survival together."""

from collections.abc import Sequence

import jax.numpy as jnp

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import LOG_HALF, log1mexp, log_hazard_sum_from
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array


class ByTails(LifetimeDistribution):
    """Its intervals skip the way through the cumulative hazard, a third of their work."""

    def _tails(self, log_age: Array) -> Sequence[Array]:
        """The log cdf and the log survival, each with all its digits. More may follow."""
        raise NotImplementedError

    def _log_cdf(self, log_age: Array) -> Array:
        return self._tails(log_age)[0]

    def _log_survival(self, log_age: Array) -> Array:
        return self._tails(log_age)[1]

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return log_hazard_sum_from(*self._tails(log_age)[:2])

    def _log_difference(
        self, ends: Array, started: Array, short: Array | bool
    ) -> tuple[Array, Array]:
        if type(self)._log_cumulative_hazard is not ByTails._log_cumulative_hazard:
            # A user's subclass has formulas of its own.
            return super()._log_difference(ends, started, short)
        failed, alive = kept(tuple(self._tails(ends)[:2]))
        early = ~started | (failed[1] < LOG_HALF)
        tail = jnp.where(early, failed[1], alive[0])
        beyond = jnp.where(early, failed[0], alive[1]) - tail
        least = jnp.finfo(tail.dtype).eps ** 0.25 * jnp.where(early | (tail > -1), 1.0, -tail)
        narrow = started & short & (-beyond < jnp.minimum(least, 0.05))
        within = log1mexp(jnp.where(started & ~narrow, beyond, -1.0))
        return tail + jnp.where(started, within, 0.0), narrow
