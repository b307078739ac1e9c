"""Where simulated lives come from: a distribution's quantiles, or in a long run a table."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort, computed_once
from jaxlife.runtime.precision import run_kernel

# Every log cumulative hazard that float64 draws can give lies between these.
_LOWEST, _HIGHEST = -60, 8
_PANELS_IN_A_UNIT, _TERMS = 8, 8
_PANELS = (_HIGHEST - _LOWEST) * _PANELS_IN_A_UNIT
# A panel runs from -1 to 1. Through Chebyshev's nodes, a polynomial errs most at those ends.
_NODES, _ENDS = np.polynomial.chebyshev.chebpts1(_TERMS), np.array([-1.0, 1.0])
# The error that a table may have: in log cumulative hazard, and beyond that as rounding.
_TOLERANCE, _ROUNDING = 1e-11, 16 * np.finfo(float).eps
# A user's formula may know a tail only as 1 less the other, and so to about this in probability.
_PROBABILITY_ROUNDING = 64 * np.finfo(float).eps
# A panel that holds fewer than so many such roundings is not checked: no run will draw from it.
_FEWEST_ROUNDINGS = 2


class Source(NamedTuple):
    """A distribution, and perhaps polynomials that give its log ages far sooner."""

    distribution: LifetimeDistribution
    #: Coefficients from the highest power down, with a column for each panel.
    table: Array | None = None

    @classmethod
    def tabulated(cls, distribution: LifetimeDistribution) -> "Source":
        """With a table, unless the quantile is cheap, or has a kink or a jump that none follows."""
        if LogFunctions(distribution).has_cheap_quantile:
            return cls(distribution)
        places = np.arange(_PANELS) + (np.append(_NODES, _ENDS)[:, None] + 1) / 2
        levels = _LOWEST + places / _PANELS_IN_A_UNIT
        log_ages = run_kernel(_log_ages, distribution, levels.ravel()).reshape(levels.shape)
        return cls(distribution, _table_through(log_ages[:_TERMS], log_ages[_TERMS:]))

    def log_age_at(self, log_hazard_sum: Array) -> Array:
        if self.table is None:
            return LogFunctions(self.distribution).log_quantile(log_hazard_sum)
        # Scaling by a power of two and taking off a whole number lose no digit.
        place = computed_once(log_hazard_sum) * _PANELS_IN_A_UNIT
        start = jnp.floor(place)
        panel = start.astype(np.int32) - _LOWEST * _PANELS_IN_A_UNIT
        within, total = 2 * (place - start) - 1, jnp.zeros_like(place)
        for row in self.table:
            total = total * within + jnp.take(row, panel, mode="clip")
        return jnp.where((panel >= 0) & (panel < _PANELS), total, np.nan)


@cached_jit(effort=Effort.LIGHT)
def _log_ages(distribution: LifetimeDistribution, levels: Array) -> Array:
    return LogFunctions(distribution).log_quantile(levels)


@np.errstate(all="ignore")
def _table_through(at_nodes: Floats, at_ends: Floats) -> Floats | None:
    """Each panel's polynomial, if all of them also hit their ends."""
    hazard_sums = np.exp(_LOWEST + np.arange(_PANELS + 1) / _PANELS_IN_A_UNIT)
    chances = -np.exp(-hazard_sums[:-1]) * np.expm1(-np.diff(hazard_sums))
    first, last = at_ends
    table = np.linalg.solve(np.vander(_NODES), at_nodes - first)
    misses = np.abs(np.vander(_ENDS, _TERMS) @ table - (at_ends - first))
    share = _TOLERANCE * _PANELS_IN_A_UNIT + _PROBABILITY_ROUNDING / chances
    allowed = share * (last - first) + _ROUNDING * np.abs(at_ends).max(0)
    unreached = chances < _FEWEST_ROUNDINGS * _PROBABILITY_ROUNDING
    table[-1] += first
    return table if ((misses <= allowed) | unreached).all() else None
