"""Likelihood-ratio limits, with the cutoffs of the root taken from simulated tests."""

import itertools
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.guards import refuse_weights
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError, warn
from jaxlife.limits.profile import likelihood_limits
from jaxlife.limits.request import Request
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, run_kernel
from jaxlife.simulation import repeated_tests, roots
from jaxlife.simulation.replicas import block_length, replicas

REPLICATIONS = 2048


def bootstrap_root(request: Request) -> Floats:
    """The tests come from the fit, and are censored as the data were."""
    refuse_weights(request.maximum.model.data, "the bootstrap")
    if REPLICATIONS * min(request.tail, 1 - request.tail) < 9:
        raise ValueError(f"the level is too high for {REPLICATIONS:,} simulations to resolve")
    drawn = _roots(request)
    kept = np.isfinite(drawn).sum(axis=1).min()
    lost = f"{REPLICATIONS - kept:,} of {REPLICATIONS:,} bootstrap samples had no likelihood root"
    if kept < REPLICATIONS / 2:
        raise FitError(f'{lost}; use method="r_star" or the posterior.')
    if kept < 0.99 * REPLICATIONS:
        warn(f"{lost}; the limits rest on the others.")
    low, high = np.nanquantile(drawn, [request.tail, 1 - request.tail], axis=1)
    return likelihood_limits(request, np.array([-low, high]))


def _roots(request: Request) -> Floats:
    """At each point of the request, for each test."""
    model, values = request.maximum.model, request.maximum.values
    simulated = replicas(model, np.broadcast_to(values, (REPLICATIONS, len(values))), request.seed)
    size, measures, found = block_length(model.data.units), None, []
    while block := list(itertools.islice(simulated, size)):
        measures = measures or _measures(request, block[0])
        batch = _stacked([block[i % len(block)] for i in range(size)], model.data.kinds)
        tables = [
            run_kernel(lambda *a: _verdicts(Structure(model.family).modes, *a), each, batch)
            for each in measures
        ]
        verdicts = roots.Verdicts(*np.transpose(tables, (2, 0, 1))[..., : len(block)])
        found.append(np.where(verdicts.status == 0, verdicts.r, np.nan))
    return np.hstack(found)


def _measures(request: Request, example: Lifetimes) -> list[Partial]:
    model: Any = request.maximum.model
    if model.is_regression:
        builder = repeated_tests.regression_builder(
            model.specification, model.fixed, example, model.predictor
        )[1]
    else:
        builder = repeated_tests.family_builder(model.family, model.fixed, model.predictor)
    if (places := request.places) is not None:
        return [roots.site_measure(builder, places[0], request.values[0])]
    truth = request.maximum.distribution
    return [roots.life_measure(builder, request.quantity, at, truth) for at in request.at]


def _stacked(datasets: list[Lifetimes], kinds: Kind) -> Lifetimes:
    bare = [each.following(None) for each in datasets]
    for data in bare:
        # Any inspected test may show any kind of row.
        data.kinds, data.covariates = kinds if kinds == Kind.POINTS else ~Kind(0), None
    return jax.tree.map(lambda *columns: np.stack(columns), *bare)


@cached_jit(static=1, effort=Effort.TUNED)
def _verdicts(modes: tuple[str, ...], measure: Partial, batch: Lifetimes) -> Array:
    return jax.vmap(lambda data: measure(Rows.in_place(data, modes)))(batch)
