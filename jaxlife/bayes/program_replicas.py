"""Draws of a NumPyro model's observed sites from its posterior, and of the rest from its prior."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.models.numpyro.bounded import BoundedLifetimes, innermost
from jaxlife.models.numpyro.evaluation import trace_at
from jaxlife.models.numpyro.program import Observed, ProgramLikelihood, ProgramModel
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key, replication_keys
from jaxlife.runtime.precision import Floats, run_kernel
from jaxlife.simulation.site_replicas import replica_bounds
from jaxlife.storage.saved_program import outline_of, rejoined


def replicas_at(program: ProgramModel, points: Floats, seed: int) -> dict[str, Floats]:
    """A draw of each observed site for each point."""
    names = [name for name, site in program.observed.items() if not site.is_factor]
    if not names:
        raise ValueError("a factor has no draws, and the model observes nothing else; use observe")
    _require_unchanged(program, points[0])

    def replicate(point: Array, key: Array) -> list[Array]:
        sites = trace_at(program.call.run, program.positions_at(point))
        return [_drawn(sites[name], jax.random.fold_in(key, i)) for i, name in enumerate(names)]

    recorded = program.recorded(replicate, points[0], as_key(0))
    return dict(zip(names, run_kernel(_replicas, recorded, points, as_key(seed)), strict=True))


def _require_unchanged(program: ProgramModel, point: Floats) -> None:
    """Replicas run the model's function again, where the draws came from a recording of it."""
    try:
        rejoined(outline_of(program, point, True), program.call)
    except DataError as error:
        raise DataError(
            f"the model has changed since this posterior was sampled, so it has no replicas: "
            f"{error}. Restore what the model reads, or sample again. What is passed to it as an "
            "argument is copied, and cannot change."
        ) from error


def _drawn(site: dict[str, Any], key: Array) -> Array:
    if (bounded := innermost(site["fn"], BoundedLifetimes)) is not None:
        return replica_bounds(key, bounded.base, bounded.data, site["name"])
    given = site["fn"]
    rows = np.shape(site["value"])[: np.ndim(site["value"]) - len(given.event_shape)]
    return given.expand(jnp.broadcast_shapes(rows, given.batch_shape)).sample(key)


@cached_jit(effort=Effort.LIGHT)
def _replicas(replicate: Partial, points: Array, key: Array) -> list[Array]:
    keys = replication_keys(key, jnp.arange(len(points)))
    return jax.lax.map(lambda pair: replicate(*pair), (points, keys))


def as_lifetimes(site: Observed, value: Floats) -> Lifetimes:
    """A site's value, or a replica of it, as data."""
    if site.data is not None:
        units = site.data.one_by_one()
        return Lifetimes(value[:, 0], value[:, 1], entry=units.entry, cutoff=units.cutoff)
    lower, upper = site.limits or (-np.inf, np.inf)
    # A limit may have been rounded to float32 on one side alone.
    early, survived = (np.isclose(value, limit, 1e-7, 0) for limit in (lower, upper))
    return Lifetimes(np.where(early, 0.0, value).ravel(), np.where(survived, np.inf, value).ravel())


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
