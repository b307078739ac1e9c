"""Likelihood-ratio limits, with the cutoffs of the root taken from simulated tests."""

import dataclasses
import functools
import itertools

import jax
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.guards import refuse_weights
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.interface import Structure
from jaxlife.limits.profile import likelihood_limits
from jaxlife.limits.request import Request
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel
from jaxlife.simulation import roots
from jaxlife.simulation.refits import kinds_like, warn_of_lost
from jaxlife.simulation.replicas import block_length, replicas, stacked

REPLICATIONS = 2048


def bootstrap_root(request: Request) -> Floats:
    """The tests come from the fit, and are censored as the data were."""
    refuse_weights(request.maximum.model.data, "the bootstrap")
    if REPLICATIONS * min(request.tail, 1 - request.tail) < 9:
        raise ValueError(f"the level is too high for {REPLICATIONS:,} simulations to resolve")
    drawn = _roots(request)
    kept = np.isfinite(drawn).sum(axis=1).min()
    warn_of_lost(
        REPLICATIONS - kept, REPLICATIONS, "likelihood root", 'method="r_star" or the posterior'
    )
    low, high = np.nanquantile(drawn, [request.tail, 1 - request.tail], axis=1)
    return likelihood_limits(request, np.array([-low, high])).ends


def _roots(request: Request) -> Floats:
    """At each point of the request, for each test."""
    model, values = request.maximum.model, request.maximum.values
    simulated = replicas(model, np.broadcast_to(values, (REPLICATIONS, len(values))), request.seed)
    size, measures, found = block_length(model.data.units), None, []
    while block := list(itertools.islice(simulated, size)):
        measures = measures or _measures(request, block[0])
        modes = Structure(model.family).modes
        batch = stacked(block, size, kinds_like(model.data, block[0]), modes)
        tables = [run_kernel(functools.partial(_verdicts, modes), each, batch) for each in measures]
        verdicts = roots.Verdicts(*np.transpose(tables, (2, 0, 1))[..., : len(block)])
        found.append(np.where(verdicts.status == 0, verdicts.r, np.nan))
    return np.hstack(found)


def _measures(request: Request, example: Lifetimes) -> list[Partial]:
    template = request.maximum.model.template(example)
    template = dataclasses.replace(template, predictor=request.maximum.predictor)
    if (places := request.places) is not None:
        return [roots.site_measure(template, places[0], request.values[0])]
    truth = request.maximum.distribution
    return [roots.life_measure(template, request.quantity, at, truth) for at in request.at]


@cached_jit(static=1, effort=Effort.TUNED)
def _verdicts(modes: tuple[str, ...], measure: Partial, batch: Lifetimes) -> Array:
    return jax.vmap(lambda data: measure(Rows.in_place(data, modes)))(batch)
