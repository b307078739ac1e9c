"""The chance of failing within an interval, with all its digits however narrow that is."""

from typing import Protocol

import jax.numpy as jnp
import numpy as np

from jaxlife.distributions import derived, outlines
from jaxlife.numerics.logspace import log1mexp, log_cdf_from
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array


class _Life(outlines.Life, Protocol):
    def _log_difference(
        self, ends: Array, started: Array, short: Array | bool
    ) -> tuple[Array, Array]: ...


def log_between(
    life: _Life, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
) -> Array:
    """By the life's ``_log_difference``, or by its density where that would cancel."""
    started, log_lower = life._locate(*lower)
    possible, log_upper = life._locate(*upper)
    # One call for both ends halves what has to be compiled.
    shape = jnp.broadcast_shapes(log_lower.shape, life._parameter_shape())
    ends = jnp.stack([jnp.broadcast_to(end, shape) for end in (log_lower, log_upper)])
    if width is None and life._whole_line:
        # An interval near 0 can be narrow beside the spread, however wide beside its own ends.
        width = log_upper - log_lower
    if width is None:
        return jnp.where(possible, life._log_difference(ends, started, False)[0], -np.inf)
    log_pace = outlines.log_pace(life, log_lower)
    growth = jnp.where(started, width, 1.0) * jnp.exp(-log_pace)
    difference, narrow = life._log_difference(ends, started, (growth < 0.1) | life._whole_line)
    advance = (lambda x: x) if life._whole_line else jnp.log1p
    integral = log_pace + derived.log_integral(
        lambda x: life._log_prob(log_lower + advance(x)),
        jnp.where(narrow, growth, float(jnp.finfo(difference.dtype).eps) ** 2),
    )
    return jnp.where(possible, jnp.where(narrow, integral, difference), -np.inf)


def difference_of_hazards(
    life: _Life, ends: Array, started: Array, short: Array | bool
) -> tuple[Array, Array]:
    """The usual ``_log_difference``, from the cumulative hazard at each end."""
    sum_lower, sum_upper = kept(life._log_cumulative_hazard(ends))
    # Where a user's survival has rounded to 0, its slopes are NaN.
    sum_upper = jnp.where(sum_upper == np.inf, np.inf, sum_upper)
    ratio = jnp.where(started, sum_lower - sum_upper, -1.0)
    # Where so great a hazard makes the density fall far, little is lost beside the log's size.
    close = (-ratio < jnp.finfo(ratio.dtype).eps ** 0.25) & (-ratio * jnp.exp(sum_upper) < 0.05)
    narrow = started & short & close
    log_gain = sum_upper + jnp.where(started, log1mexp(jnp.where(narrow, -1.0, ratio)), 0.0)
    found = jnp.where(started, -jnp.exp(sum_lower), 0.0) + log_cdf_from(log_gain)
    outside = (sum_upper == -np.inf) | (started & (sum_lower == np.inf))
    return jnp.where(outside, -np.inf, found), narrow
