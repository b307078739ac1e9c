"""Draws of a NumPyro model's observed sites from its posterior, and of the rest from its prior."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro.distributions import MaskedDistribution

from jaxlife.bayes.flagged_sites import (
    are_lifetimes,
    censored_like,
    flagged_bounds,
    value_from_bounds,
)
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.models.numpyro.bounded import BoundedLifetimes, innermost
from jaxlife.models.numpyro.evaluation import trace_at
from jaxlife.models.numpyro.program import ProgramLikelihood, ProgramModel
from jaxlife.models.numpyro.shapes import Message, rows_of
from jaxlife.runtime.arrays import Array, Booleans, Floats, PyTree, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key, replication_keys
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.unstable import mask_of
from jaxlife.simulation.site_replicas import replica_bounds
from jaxlife.storage.saved_program import outline_of, rejoined


def replicas_at(program: ProgramModel, points: Array, seed: int) -> dict[str, Floats]:
    """A draw of each observed site's value for each point."""
    return _simulated(program, points, seed, None)


def replicated_lifetimes(
    program: ProgramModel, points: Array, seed: int, name: str
) -> tuple[Lifetimes, list[Lifetimes]]:
    """One site's data, and a replica of them for each point, without the rows that are masked."""
    site, replicas = program.observed[name], _simulated(program, points, seed, name)[name]
    kept, bounds = _as_observed(program, points[0])[name]
    if site.data is not None:
        units, kept = site.data.one_by_one(), np.repeat(kept, site.data.count.astype(int))
        truncated = functools.partial(Lifetimes, entry=units.entry, cutoff=units.cutoff)
        return units[kept], [truncated(*each.T)[kept] for each in replicas]
    if bounds is None:
        bounds, replicas = (_bounds_within(site.limits, each) for each in (site.value, replicas))
    data, *found = (Lifetimes(*each.reshape(-1, 2)[kept.ravel()].T) for each in (bounds, *replicas))
    return data, found


def _simulated(
    program: ProgramModel, points: Array, seed: int, as_bounds: str | None
) -> dict[str, Floats]:
    names = [name for name, site in program.observed.items() if not site.is_factor]
    if not names:
        raise ValueError("a factor has no draws, and the model observes nothing else; use observe")
    _require_unchanged(program, points[0])
    observed = _as_observed(program, points[0])

    def drawn(site: Message, key: Array) -> Array:
        name, bounds = site["name"], observed[site["name"]][1]
        if bounds is None or (name != as_bounds and not are_lifetimes(bounds)):
            return _drawn(site, key)
        replica = censored_like(key, site, bounds)
        return replica if name == as_bounds else value_from_bounds(site, replica)

    def replicate(point: Array, key: Array) -> list[Array]:
        sites = trace_at(program.call.run, program.positions_at(point))
        return [drawn(sites[name], jax.random.fold_in(key, i)) for i, name in enumerate(names)]

    recorded = program.recorded(replicate, points[0], as_key(0))
    return dict(zip(names, run_kernel(_replicas, recorded, points, as_key(seed)), strict=True))


def _as_observed(program: ProgramModel, point: Array) -> dict[str, tuple[Booleans, Floats | None]]:
    """For each site, which rows no mask hides, and their bounds if NumPyro's flags censor them."""

    def read(point: Array) -> dict[str, tuple[Array, Array | None]]:
        sites = trace_at(program.call.run, program.positions_at(point))
        named = (name for name, site in program.observed.items() if not site.is_factor)
        return {name: (_unmasked(sites[name]), flagged_bounds(sites[name])) for name in named}

    return run_kernel(_applied, program.recorded(read, point), point)


def _unmasked(site: Message) -> Array:
    given = site["fn"]
    kept = jnp.ones(rows_of(site), bool)
    while (masked := innermost(given, MaskedDistribution)) is not None:
        kept, given = kept & mask_of(masked), masked.base_dist
    return kept


@cached_jit()
def _applied(function: Partial, point: Array) -> PyTree:
    return function(point)


def _require_unchanged(program: ProgramModel, point: Array) -> None:
    """Replicas run the model's function again, where the draws came from a recording of it."""
    try:
        rejoined(outline_of(program, point, True), program.call)
    except DataError as error:
        raise DataError(
            f"the model has changed since this posterior was sampled, so it has no replicas: "
            f"{error}. Restore what the model reads, or sample again. What is passed to it as an "
            "argument is copied, and cannot change."
        ) from error


def _drawn(site: Message, key: Array) -> Array:
    if (bounded := innermost(site["fn"], BoundedLifetimes)) is not None:
        return replica_bounds(key, bounded.base, bounded.data, site["name"])
    given = site["fn"]
    return given.expand(jnp.broadcast_shapes(rows_of(site), given.batch_shape)).sample(key)


@cached_jit(effort=Effort.LIGHT)
def _replicas(replicate: Partial, points: Array, key: Array) -> list[Array]:
    keys = replication_keys(key, jnp.arange(len(points)))
    return jax.lax.map(lambda pair: replicate(*pair), (points, keys))


def _bounds_within(limits: tuple[Real, Real] | None, value: Scalar) -> Floats:
    """Of values that ``Censored`` has clipped to its limits, if it has."""
    # A limit may have been rounded to float32 on one side alone.
    early, survived = (np.isclose(value, limit, 1e-7, 0) for limit in limits or (-np.inf, np.inf))
    return np.stack([np.where(early, 0.0, value), np.where(survived, np.inf, value)], axis=-1)


def draws_from_prior(program: ProgramModel, count: int, seed: int) -> dict[str, Floats]:
    """Of the latent and deterministic sites."""
    if program.improper:
        raise ValueError(f"the prior on {min(program.improper)} is improper, so it has no draws")
    values = run_kernel(_prior, program.likelihood, as_key(seed), np.arange(count))
    found = dict(zip(program.sites, values, strict=True))
    return {name: found[name] for name in program.names}


@cached_jit()
def _prior(program: ProgramLikelihood, key: Array, indices: Array) -> list[Array]:
    return jax.lax.map(
        lambda own: program.site_values(program.draw(own)), replication_keys(key, indices)
    )
