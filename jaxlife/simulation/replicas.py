"""Simulated data sets that are censored as the real one was."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.guards import refuse_weights
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.truncated import Truncated
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.predictors import Predictor
from jaxlife.plans.base import Plan
from jaxlife.plans.inspection import Inspection
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.padding import bucket_size, pad
from jaxlife.runtime.precision import log_of_time, run_kernel
from jaxlife.simulation.censoring_pattern import (
    CensoringPattern,
    censoring_patterns,
    entry_ages,
    lives_within,
)

MOST_UNITS = 200_000


def plan_to_repeat(model: LifetimeModel) -> Plan | None:
    """The data's plan, where the model gives it one distribution that it is sure to finish on."""
    plan = model.data.plan
    if plan is None or not model.identically_distributed:
        return None
    endless = Structure(model.family).lasts_for_ever and not plan.has_end
    unknown = (
        Structure(model.family).modes
        and model.data.causes is not None
        and (model.data.causes.codes[model.data.upper < np.inf] == NO_LABEL).any()
    )
    return None if endless or unknown else plan


def can_replicate(data: Lifetimes) -> bool:
    """Whether replicas can be censored as these rows were, with no plan."""
    try:
        CensoringPattern(data[data.count > 0], data.kinds == Kind.POINTS)
    except ValueError:
        return False
    return data.weight is None


def replicas(model: LifetimeModel, parameters: Floats, seed: int) -> Iterator[Lifetimes]:
    """A data set like the model's own for each row of ``parameters``."""
    data = model.data
    refuse_weights(data, "simulating data like these")
    if data.units > MOST_UNITS:
        raise ValueError(f"simulating data like these is limited to {MOST_UNITS:,} units")
    block = block_length(bucket_size(data.units))
    blocks = (parameters[first : first + block] for first in range(0, len(parameters), block))
    if (plan := plan_to_repeat(model)) is None:
        yield from _censored_alike(model, blocks, block, np.random.default_rng(seed))
        return
    for number, some in enumerate(blocks):
        indices = number * block + np.arange(block)
        batch = run_kernel(
            _planned, as_key(seed), indices, plan, model.predictor, in_block(some, block)
        )
        for index in range(len(some)):
            yield _positive(_member(batch, index)).following(plan)


def block_length(rows: int) -> int:
    """How many data sets of so many rows to hand to a kernel at once."""
    return max(min(2**15 // rows, 64), 1)


def in_block(parameters: Array, length: int) -> Floats:
    """Rows of parameters, repeated to a length that is compiled for."""
    return np.resize(parameters, (length, parameters.shape[1]))


def stacked(datasets: list[Lifetimes], size: int, kinds: Kind, modes: tuple[str, ...]) -> Lifetimes:
    """Data sets of one length as a batch with no covariates, repeated to a size."""
    members = [datasets[place % len(datasets)] for place in range(size)]
    columns = (
        None if getattr(members[0], name) is None else np.stack([getattr(m, name) for m in members])
        for name in ("lower", "upper", "count", "entry", "cutoff")
    )
    causes = None
    if modes:
        causes = Labels(np.stack([each.causes.recoded(modes).codes for each in members]), modes)  # type: ignore[union-attr]
    return Lifetimes.unchecked(kinds, *columns, causes=causes)


def _member(batch: Lifetimes, index: int) -> Lifetimes:
    return jax.tree.map(lambda column: column[index], batch)


def _censored_alike(
    model: LifetimeModel, blocks: Iterator[Floats], block: int, rng: np.random.Generator
) -> Iterator[Lifetimes]:
    units, modes = model.data.one_by_one(), Structure(model.family).modes
    count, size = len(units), bucket_size(len(units))
    places = np.repeat(np.arange(len(model.data)), model.data.count.astype(int))
    life = model.given_effects(np.resize(places, size))
    exact = model.data.kinds == Kind.POINTS
    patterns = censoring_patterns(units, exact, model.columns)
    entry = pad(entry_ages(units, exact), size, 0.0)
    cutoff = None if units.cutoff is None else pad(units.cutoff, size, np.inf)
    for some in blocks:
        draws, limits = np.ones((block, size)), np.empty((len(some), count))
        for index in range(len(some)):
            draws[index] = rng.standard_exponential(size)
            for rows, pattern in patterns:
                limits[index, rows] = pattern.limits(rng.random(len(rows)))
        arguments = life, in_block(model.with_effects(some.T, rng).T, block), entry, cutoff, draws
        lives = run_kernel(_lives_from, *arguments)
        lower, upper = np.empty((2, *limits.shape))
        for rows, pattern in patterns:
            lower[:, rows], upper[:, rows] = pattern.bounds(
                lives[: len(some), rows], limits[:, rows]
            )
        batch = Lifetimes(lower, upper)
        if modes and units.causes is not None:
            codes = run_kernel(_modes_of, *arguments[:2], lives, rng.random(lives.shape))
            known = np.mean(units.causes.codes[units.upper < np.inf] != NO_LABEL)
            told = (upper < np.inf) & (rng.random(upper.shape) < known)
            batch.causes = Labels(np.where(told, codes[: len(some), :count], NO_LABEL), modes)
        for index in range(len(some)):
            replica = _member(batch, index)
            replica.entry, replica.cutoff, replica.covariates = (
                units.entry,
                units.cutoff,
                units.covariates,
            )
            if not exact:
                replica.kinds = replica.kinds_present()
            yield replica


@cached_jit(effort=Effort.LIGHT)
def _planned(
    key: Array, indices: Array, plan: Plan, life: Predictor, parameters: Array
) -> Lifetimes:
    def draw(index: Array, own: Array) -> Lifetimes:
        return plan.draw(
            jax.random.fold_in(key, index), positive_if_timed(life(own), plan)
        ).lifetimes()

    return jax.vmap(draw)(indices, parameters)


def positive_if_timed(life: LifetimeDistribution, plan: Plan) -> LifetimeDistribution:
    """A life that can be negative is taken to be positive wherever its time would be recorded."""
    timed = not isinstance(plan, Inspection) and not LogFunctions(life).modes
    signed = LogFunctions(life).whole_line or Structure(life).origin is not None
    return Truncated(life, 0.0) if timed and signed else life


@cached_jit(effort=Effort.LIGHT)
def _lives_from(
    life: Predictor, parameters: Array, entry: Array, cutoff: Array | None, draws: Array
) -> Array:
    return jax.vmap(lambda values, own: lives_within(life(values), entry, cutoff, own))(
        parameters, draws
    )


@cached_jit()
def _modes_of(life: Predictor, parameters: Array, lives: Array, draws: Array) -> Array:
    def modes(values: Array, times: Array, own: Array) -> Array:
        logs = LogFunctions(life(values))
        shares = jnp.exp(jnp.stack(logs.log_shares(logs.locate(times, log_of_time(times))[1])))
        return (jnp.cumsum(shares, axis=0)[:-1] < own).sum(axis=0)

    return jax.vmap(modes)(parameters, lives, draws)


def _positive(data: Lifetimes) -> Lifetimes:
    if (data.upper <= 0).any():
        raise ValueError("the distribution's negative threshold gives lifetimes below 0")
    return data
