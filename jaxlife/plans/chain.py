"""A plan's rule as a Markov chain, whose state is the failures seen and the units still running.

On the axis of cumulative hazard every running unit fails at the rate 1, whatever the family. So
one chain gives a plan's samples and its numbers at risk. Its *stages* are parted by stated times.
"""

import dataclasses
import functools
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Points, Rows
from jaxlife.numerics.vector_log import log as vector_log
from jaxlife.plans.drawing import exponential_draws, lifetimes_at
from jaxlife.plans.order_statistics import log_hazard_sum_at
from jaxlife.plans.source import Source
from jaxlife.runtime.arrays import Array

#: From the failures seen, the units running and the stated times passed, to how many to withdraw.
Rule = Callable[[int, int, int], int]

_MOST_STATES = 2**20


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["running", "stage", "after_failure", "after_time"],
    meta_fields=["most_failures", "most_withdrawals", "has_end"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class Chain:
    """For each state. A test starts in state 1, and is over in state 0."""

    running: Array
    stage: Array
    after_failure: Array
    after_time: Array
    #: In any one test.
    most_failures: int
    most_withdrawals: int
    #: Whether no unit runs past the last stated time.
    has_end: bool


def withdrawn(rule: Rule, failures: int, running: int, passed: int) -> int:
    """What the rule says, checked."""
    count = rule(failures, running, passed) if running else 0
    if not (isinstance(count, numbers.Real) and 0 <= float(count) <= running and count % 1 == 0):
        raise ValueError(
            f"{getattr(rule, '__qualname__', rule)}(failures={failures}, running={running}, "
            f"passed={passed}) must give a whole number from 0 to running, not {count!r}"
        )
    return int(float(count))


def chain_of(n: int, stages: int, at_failure: Rule, at_time: Rule, counts: bool = True) -> Chain:
    """Of the states that a test can reach. Unless the rules read the ``counts``, those are 0."""
    states, moves = [(0, 0, 0), (0, n, 0)], [(0, 0)]
    places = {state: place for place, state in enumerate(states)}

    def place_after(rule: Rule, failures: int, running: int, passed: int) -> int:
        state = failures * counts, running - withdrawn(rule, failures, running, passed), passed
        if state[1] and state not in places:
            places[state] = len(states)
            states.append(state)
        return places[state] if state[1] else 0

    while len(moves) < len(states):
        if len(states) > _MOST_STATES:
            raise ValueError(f"the plan can be in over {_MOST_STATES:,} states; test fewer units")
        failures, running, passed = states[len(moves)]
        later = place_after(at_time, failures, running, passed + 1) if passed < stages - 1 else 0
        moves.append((place_after(at_failure, failures + 1, running - 1, passed), later))
    _, running, stage = np.array(states).T
    most = np.zeros((len(states), 2), int)
    # Every move leads to fewer units or to a later stage.
    for place in np.lexsort([-stage, running])[1:]:
        failed, waited = moves[place]
        most[place] = most[failed] + (1, running[failed] < running[place] - 1)
        if stage[place] < stages - 1:
            most[place] = np.maximum(
                most[place], most[waited] + (0, running[waited] < running[place])
            )
    # Sizes are rounded up, so that like plans share their kernels.
    size = max(64, 1 << (len(states) - 1).bit_length())
    tables = np.array([running, stage, *np.array(moves).T], np.int32)
    running, stages_of, after_failure, after_time = np.pad(
        tables, ((0, 0), (0, size - len(states)))
    )
    failures, withdrawals = most[1].tolist()
    withdrawals = 4 if withdrawals <= 4 else failures + stages
    has_end = bool(stage.max() < stages - 1)
    return Chain(running, stages_of, after_failure, after_time, failures, withdrawals, has_end)


def draw_test(key: Array, source: Source, chain: Chain, times: Array) -> Rows:
    """From each event to the next, be that a failure or a stated time."""
    chain, times = jax.tree.map(jnp.asarray, (chain, times))
    spacings = exponential_draws(key, chain.most_failures + len(times))
    ends = jnp.append(jnp.exp(log_hazard_sum_at(source.distribution, times)), np.inf)

    def advance(carry: tuple, spacing: Array) -> tuple[tuple, tuple]:
        state, total = carry
        running, stage = chain.running[state], chain.stage[state]
        reached = total + spacing / jnp.maximum(running, 1)
        failed = (running > 0) & (reached <= ends[stage])
        state = jnp.where(failed, chain.after_failure[state], chain.after_time[state])
        total = jnp.where(failed, reached, jnp.where(running > 0, ends[stage], total))
        return (state, total), (total, failed, running - failed - chain.running[state], stage)

    first = jnp.ones((), np.int32), jnp.zeros((), spacings.dtype)
    totals, failed, leaving, stages = jax.lax.scan(advance, first, spacings)[1]
    lives = lifetimes_at(source, vector_log(jnp.where(failed, totals, 1.0)))
    stated = Points.at(jnp.append(times, 1.0), jnp.zeros(()))
    # A row that counts no unit lies at the first event, where no formula overflows.
    events = [
        jnp.where(failed, *(own, other[stages]))
        for own, other in zip(lives[:2], stated, strict=False)
    ]
    time, log_time = (jnp.where(failed | (leaving > 0), each, each[0]) for each in events)
    # The places of the events at which units leave.
    count = jnp.cumsum(leaving > 0)
    places = (count[:, None] <= jnp.arange(chain.most_withdrawals)).sum(axis=0)
    left, log_left = (each.at[places].get(mode="clip") for each in (time, log_time))
    weight = jnp.append(leaving, 0)[places].astype(spacings.dtype)
    return Rows(
        Points(time, log_time, failed.astype(spacings.dtype)), Points(left, log_left, weight)
    )
