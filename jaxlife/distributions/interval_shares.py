"""Each competing mode's share of an interval's failures, by the quickest rule that is exact.

Most intervals of real data are short, and a few nodes that all modes share are shown to do for
those. A longer shared rule does for most of the rest, which are wide or start at 0.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.first_failures import Modes, log_chances_between, logs_of, over_nodes
from jaxlife.distributions.foreign import ByCdf
from jaxlife.numerics.logspace import LOG_ZERO
from jaxlife.numerics.quadrature import half_line_rule
from jaxlife.numerics.rowwise import rowwise
from jaxlife.numerics.staging import kept, staged
from jaxlife.runtime.arrays import Array, Real

# Stricter, so that a likelihood has no step where an interval passes from one rule to the other.
_SHORT_TOLERANCE = 1e-12
_GAUSS = np.polynomial.legendre.leggauss(12)
# The rule on (0, 1), between two nodes of no weight at its ends.
_NODES, _WEIGHTS = np.r_[0.0, (_GAUSS[0] + 1) / 2, 1.0], np.r_[0.0, _GAUSS[1] / 2, 0.0]
# Stands for the end of the half line, since infinity would poison the slopes.
_NEVER = 2.0**100
# The intervals that are not short are treated in so many blocks, of at least so many rows.
_BLOCKS = 16
# Blocks can be smaller in a loop that stops after the last one that is needed.
_FEWEST_ROWS = 8

#: Each mode's log chance less a term that they share, and the rows where those are exact.
_Found = tuple[list[Array], Array]
_Rule = Callable[[Modes, Array, Array], _Found]
#: The rows that a rule has yet to try, those that no rule has solved, and the others' logs.
_Progress = tuple[jax.Array, jax.Array, jax.Array]


def log_shares_between(
    modes: Modes, lower: Real, upper: Real, wanted: Array | bool = True
) -> list[Array]:
    """The same, given that one of them fails then. Only the ``wanted`` ones mean anything."""
    shapes = [mode._parameter_shape() for mode in modes]
    shape = jnp.broadcast_shapes(*map(np.shape, (lower, upper, wanted)), *shapes)
    lower, upper = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
    short, exact = _over_short_intervals(modes, lower, upper)
    pending = wanted & ~exact
    others = _where_pending(modes, lower, upper, pending)
    logs = kept([jnp.where(pending, *pair) for pair in zip(others, short, strict=True)])
    largest = jax.lax.stop_gradient(functools.reduce(jnp.maximum, logs))
    log_total = jnp.log(sum(jnp.exp(each - largest) for each in logs))
    return [each - largest - log_total for each in logs]


def _over_short_intervals(modes: Modes, lower: Array, upper: Array) -> _Found:
    """By one Gauss rule in log time."""
    bounded = (upper > 0) & (upper < np.inf)
    suited, upper = bounded & (lower > 0), jnp.where(bounded, upper, 1.0)
    lower = jnp.where(suited, lower, upper / 2)
    width = jnp.log1p((upper - lower) / lower)
    nodes, weights = _on_first_axis(width, _NODES, _WEIGHTS)
    log_times, weights = kept((jnp.log(lower) + width * nodes, width * weights))
    logs, exact = _by_shared_rule(modes, jnp.exp(log_times), log_times, weights)
    return logs, suited & exact


def _over_wide_intervals(modes: Modes, lower: Array, upper: Array) -> _Found:
    """By a double-exponential rule that runs back from the end, in log time."""
    suited = (lower >= 0) & (upper > lower) & (upper < np.inf)
    started, upper = suited & (lower > 0), jnp.where(suited, upper, 1.0)
    lower = jnp.where(started, lower, upper / 2)
    width, rule = jnp.log1p((upper - lower) / lower), half_line_rule()
    nodes, weights = _on_first_axis(width, np.r_[_NEVER, rule.nodes, 0], np.r_[0, rule.weights, 0])
    # Where there is a start, the half line is squeezed into the interval.
    fall = jnp.expm1(-2 * jnp.minimum(nodes, 1e3 * width) / width)
    tanh, slope = -fall / (2 + fall), 4 * (1 + fall) / (2 + fall) ** 2
    log_times = jnp.log(upper) - jnp.where(started, width * tanh, nodes)
    log_times, weights = kept((log_times, weights * jnp.where(started, slope, 1.0)))
    # A failure after "0" is one at any time before, on the whole line too.
    never = ~started & (nodes >= _NEVER)
    times, log_times = (jnp.where(never, -np.inf, t) for t in (jnp.exp(log_times), log_times))
    logs, exact = _by_shared_rule(modes, times, log_times, weights)
    return logs, suited & exact


def _on_first_axis(rows: Array, *columns: Array) -> list[Array]:
    return [jnp.asarray(each, rows.dtype).reshape(-1, *[1] * rows.ndim) for each in columns]


def _by_shared_rule(modes: Modes, times: Array, log_times: Array, weights: Array) -> _Found:
    """By nodes that all modes share, of which the first and the last are the ends.

    To count as exact, the rule has to give each mode's hazard and the whole interval's chance.
    """
    hazards, survivals = [], []
    for mode in modes:
        inside, log_age = mode._locate(times, log_times)
        hazards.append(jnp.where(inside, mode._log_hazard(log_age) + log_times, LOG_ZERO))
        survivals.append(jnp.where(inside, mode._log_survival(log_age), 0.0))
    alive = functools.reduce(jnp.add, survivals)
    start = jax.lax.stop_gradient(alive[0])
    chances = [over_nodes(weights, hazard + (alive - start)) for hazard in hazards]

    def agree(found: Real, expected: Array, log_survival: Array) -> Array:
        # What is expected is a difference, which has the rounding of its ends.
        rounding = -64 * jnp.finfo(expected.dtype).eps * log_survival
        return abs(found - expected) <= _SHORT_TOLERANCE * expected + rounding

    exact = agree(sum(chances), -jnp.expm1(alive[-1] - start), start)
    for hazard, own in jax.lax.stop_gradient([*zip(hazards, survivals, strict=True)]):
        exact &= agree(over_nodes(weights, hazard), own[0] - own[-1], own[0])
    pairs = zip(chances, survivals, strict=True)
    return [logs_of(chance, own[0] > own[-1]) for chance, own in pairs], exact


def _over_any_intervals(modes: Modes, lower: Array, upper: Array) -> _Found:
    return [*log_chances_between(modes, lower, upper)], jnp.ones(lower.shape, bool)


def _where_pending(modes: Modes, lower: Array, upper: Array, pending: Array) -> list[Array]:
    """The pending rows' log chances, less a term that the modes share."""
    # The rows of a NumPyro distribution cannot be picked out.
    parts = jax.tree.leaves(modes, is_leaf=lambda part: isinstance(part, ByCdf))
    if not pending.size or any(isinstance(p, ByCdf) and p.batch_shape for p in parts):
        return [*log_chances_between(modes, lower, upper)]
    # A search takes few steps, so for its Hessian less code matters more than less work.
    if staged.on or not _has_plain_parameters(modes):
        return _by_general_rule(modes, lower, upper, pending)
    return rowwise(_by_first_exact_rule, modes, lower, upper, pending)


def _has_plain_parameters(modes: Modes) -> bool:
    """Whether each array has only axes of rows. One of NumPyro's, or of steps, may have more."""
    one_row = jax.eval_shape(lambda: [m._reshaped(lambda _: jnp.zeros(()), ()) for m in modes])
    return not any(leaf.ndim for leaf in jax.tree.leaves(one_row))


def _of_rows(modes: Modes, lower: Array, upper: Array, rows: Array) -> tuple[Modes, Array, Array]:
    def picked(values: Real) -> Real:
        return jnp.broadcast_to(values, lower.shape).ravel()[rows] if np.ndim(values) else values

    some = [m._reshaped(picked, rows.shape) if m._parameter_shape() else m for m in modes]
    return some, lower.ravel()[rows], upper.ravel()[rows]


def _by_first_exact_rule(modes: Modes, lower: Array, upper: Array, pending: Array) -> list[Array]:
    """Each rule in turn, on as many blocks of rows as those before it have left unsolved."""
    count = pending.size
    size = min(max(-(-count // _BLOCKS), _FEWEST_ROWS), count)

    def block(rule: _Rule, state: _Progress) -> _Progress:
        untried, unsolved, found = state
        due, places = jax.lax.top_k(untried.astype(np.float32), size)
        # A row that needs no rule must not keep the general one refining.
        logs, exact = rule(*_of_rows(modes, lower, upper, jnp.where(due > 0, places, places[0])))
        solved = jnp.where((due > 0) & exact, places, count)
        return (
            untried.at[places].set(False),
            unsolved.at[solved].set(False, mode="drop"),
            found.at[:, solved].add(jnp.stack(logs).astype(found.dtype), mode="drop"),
        )

    dtype = jnp.result_type(float, lower, upper, *jax.tree.leaves(modes))
    unsolved, found = jnp.ravel(pending), jnp.zeros((len(modes), count), dtype)
    for rule in _over_wide_intervals, _over_any_intervals:
        step, first = functools.partial(block, rule), (unsolved, unsolved, found)
        _, unsolved, found = jax.lax.while_loop(lambda state: state[0].any(), step, first)
    return [*found.reshape(len(modes), *pending.shape)]


def _by_general_rule(modes: Modes, lower: Array, upper: Array, pending: Array) -> list[Array]:
    """``log_chances_between``, with the pending rows first, so that most blocks are passed over."""
    shape, size = pending.shape, max(-(-pending.size // _BLOCKS), _BLOCKS)
    if pending.size <= size:
        return [*log_chances_between(modes, lower, upper)]
    order = jnp.argsort(~pending.ravel())
    blocks = jnp.pad(order, (0, -len(order) % size), mode="edge").reshape(-1, size)

    @jax.jit
    def of_rows(rows: Array) -> Array:
        return log_chances_between(*_of_rows(modes, lower, upper, rows)).astype(dtype)

    def of_block(rows: Array) -> Array:
        nothing = jnp.zeros((len(modes), size), dtype)
        return jax.lax.cond(pending.ravel()[rows[0]], of_rows, lambda _: nothing, rows)

    dtype = jnp.result_type(float, lower, upper, *jax.tree.leaves(modes))
    block, place = jnp.divmod(jnp.argsort(order).reshape(shape), size)
    found = jax.lax.map(of_block, blocks)
    return kept([found[block, mode, place] for mode in range(len(modes))])
