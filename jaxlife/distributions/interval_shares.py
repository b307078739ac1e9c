"""Each competing mode's share of an interval's failures.

Most intervals of real data are short, and a few Gauss nodes are shown to do for those. The rest are
picked out, and taken by panels.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.first_failures import by_panels, can_pick_rows, has_plain_parameters
from jaxlife.distributions.mode_panel import NOTHING, Modes, hazards_and_survivals, logs_of
from jaxlife.numerics.logspace import floored
from jaxlife.numerics.rowwise import Loop, with_loops
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real

# Strict, so that a likelihood has no step where an interval passes from one rule to the other.
_SHORT_TOLERANCE = 1e-12
_GAUSS = np.polynomial.legendre.leggauss(12)
# The rule on (0, 1), between two nodes of no weight at its ends.
_NODES, _WEIGHTS = np.r_[0.0, (_GAUSS[0] + 1) / 2, 1.0], np.r_[0.0, _GAUSS[1] / 2, 0.0]
# The intervals that are not short are treated in up to so many blocks, of at least so many rows.
_BLOCKS, _FEWEST_ROWS = 16, 8


def log_shares_between(
    modes: Modes, lower: Real, upper: Real, wanted: Array | bool = True
) -> list[Array]:
    """Of the failures between two times. Only the ``wanted`` ones mean anything."""
    shapes = [mode._parameter_shape() for mode in modes]
    shape = jnp.broadcast_shapes(*map(np.shape, (lower, upper, wanted)), *shapes)
    lower, upper = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
    short, exact = _over_short_intervals(modes, lower, upper)
    pending = wanted & ~exact
    rest = _in_blocks if pending.size > _FEWEST_ROWS and can_pick_rows(modes) else by_panels
    others = with_loops(rest, modes, lower, upper, pending, plain=has_plain_parameters(modes))
    logs = kept([jnp.where(pending, *pair) for pair in zip(others, short, strict=True)])
    largest = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logs))
    log_total = jnp.log(sum(jnp.exp(each - largest) for each in logs))
    return [each - largest - log_total for each in logs]


def _over_short_intervals(modes: Modes, lower: Array, upper: Array) -> tuple[list[Array], Array]:
    """Each mode's log chance by one Gauss rule in log time, and the rows where those are exact.

    To count as exact, the rule has to give each mode's hazard and the whole interval's chance.
    """
    bounded = (upper > 0) & (upper < np.inf)
    suited, upper = bounded & (lower > 0), jnp.where(bounded, upper, 1.0)
    lower = jnp.where(suited, lower, upper / 2)
    width = jnp.log1p((upper - lower) / lower)
    nodes, weights = (
        jnp.asarray(each, width.dtype).reshape(-1, *[1] * width.ndim) for each in (_NODES, _WEIGHTS)
    )
    log_times, weights = kept((jnp.log(lower) + width * nodes, width * weights))
    hazards, survivals = hazards_and_survivals(modes, jnp.exp(log_times), log_times)
    hazards, alive = [each + log_times for each in hazards], functools.reduce(jnp.add, survivals)
    start = jax.lax.stop_gradient(alive[0])
    chances = [_over_nodes(weights, hazard + (alive - start)) for hazard in hazards]

    def agree(found: Real, expected: Array, log_survival: Array) -> Array:
        # What is expected is a difference, which has the rounding of its ends.
        rounding = -64 * jnp.finfo(expected.dtype).eps * log_survival
        return abs(found - expected) <= _SHORT_TOLERANCE * expected + rounding

    exact = suited & agree(sum(chances), -jnp.expm1(alive[-1] - start), start)
    for hazard, own in jax.lax.stop_gradient([*zip(hazards, survivals, strict=True)]):
        exact &= agree(_over_nodes(weights, hazard), own[0] - own[-1], own[0])
    pairs = zip(chances, survivals, strict=True)
    return [logs_of(chance, own[0] > own[-1]) for chance, own in pairs], exact


def _over_nodes(weights: Array, logs: Array) -> Array:
    """Each stage is stored, since a sum that is worked into its neighbours does not vectorise."""
    return kept(kept(weights * jnp.exp(kept(floored(logs, NOTHING)))).sum(axis=0))


def _in_blocks(loop: Loop, modes: Modes, lower: Array, upper: Array, pending: Array) -> Array:
    """``by_panels``, on only as many blocks as the pending rows fill."""
    count = pending.size
    size = max(-(-count // _BLOCKS), _FEWEST_ROWS)

    @jax.jit
    def block(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        waiting, found = state
        due, places = jax.lax.top_k(waiting.astype(np.float32), size)
        logs = by_panels(loop, *_of_rows(modes, lower, upper, places), due > 0)
        solved = found.at[:, places].add(jnp.where(due > 0, logs, 0.0).astype(found.dtype))
        return waiting.at[places].set(False), solved

    dtype = jnp.result_type(float, lower, upper, *jax.tree.leaves(modes))
    first = jnp.ravel(pending), jnp.zeros((len(modes), count), dtype)
    found = loop(lambda state: state[0].any(), block, first, -(-count // size))[1]
    return found.reshape(len(modes), *pending.shape)


def _of_rows(modes: Modes, lower: Array, upper: Array, rows: Array) -> tuple[Modes, Array, Array]:
    def picked(values: Real) -> Real:
        return jnp.broadcast_to(values, lower.shape).ravel()[rows] if np.ndim(values) else values

    some = [m._reshaped(picked, rows.shape) if m._parameter_shape() else m for m in modes]
    return some, lower.ravel()[rows], upper.ravel()[rows]
