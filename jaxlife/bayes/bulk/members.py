"""Data sets in the form that the bulk kernels take: arrays, and a way from those to a density."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxlife.bayes.batch_density import density_of
from jaxlife.bayes.density import Density, LifetimeDensity
from jaxlife.bayes.priors.jeffreys import is_equivariant
from jaxlife.bayes.priors.prior import Prior
from jaxlife.bayes.priors.propriety import ImproperPosteriorError, require_proper
from jaxlife.bayes.priors.resolved import is_jeffreys, resolve
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values
from jaxlife.distributions.interface import Params, Structure
from jaxlife.models.choice import (
    Specification,
    family_in,
    family_model,
    identically_distributed,
    predictor_in_use,
)
from jaxlife.models.family import family_template
from jaxlife.models.interface import Site
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.predictors import Predictor
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Booleans
from jaxlife.runtime.compiling import with_static
from jaxlife.simulation.batch import Datasets, fit_many, for_each_model
from jaxlife.simulation.chunks import like_batches, with_like_rows

# Jeffreys' prior can cost as much as so many rows.
_NODES_OF_INFORMATION = 1000


class Members(NamedTuple):
    """Data sets of one shape. ``build`` turns a member of ``arrays`` into a ``Member``."""

    build: Partial
    arrays: "Lifetimes | Member"
    #: Where they stand among all the data sets.
    places: NDArray[np.intp]
    rows: int
    sites: dict[str, Site]

    def take(self, chosen: NDArray[np.intp] | NDArray[np.bool_]) -> "Members":
        arrays = jax.tree.map(lambda column: column[chosen], self.arrays)
        return self._replace(arrays=arrays, places=self.places[chosen])


class Member(NamedTuple):
    """One data set's posterior, and the life that is asked about, if any."""

    density: Density
    predictor: Predictor | None


def members_of(
    specification: Specification,
    fixed: dict[str, float] | None,
    datasets: Datasets,
    priors: Priors,
    use: object,
) -> list[Members]:
    """All whose posteriors are proper, in groups that one kernel can take."""
    if not identically_distributed(specification):
        return [*_built_on_host(specification, fixed, datasets, priors, use)]
    family = family_in(specification)
    return [*_built_in_kernel(family, fixed_values(family, fixed), datasets, priors)]


def _is_proper(model: LifetimeModel, priors: Priors) -> bool:
    try:
        require_proper(model, priors)
    except ImproperPosteriorError:
        return False
    return True


def _built_in_kernel(
    family: Family, fixed: Params, datasets: Datasets, priors: Priors
) -> Iterator[Members]:
    """With no design to prepare, only the data need reach the kernel."""
    modes, usable = Structure(family).modes, np.ones(len(datasets), bool)
    if jeffreys := is_jeffreys(priors):
        usable = _proper_under_jeffreys(family, fixed, datasets)
    example = family_model(family, fixed, datasets[int(usable.argmax())])
    # Each data set has its own first failure and default priors, which the kernel fills in.
    prior = resolve(example, priors, first_failure=np.inf).prior
    stated = {name: each for name, each in prior.marginals.items() if name in (priors or ())}
    build = with_static(_member, (family,), fixed, dataclasses.replace(prior, marginals=stated))
    if Structure(family).origins:
        models = (family_model(family, fixed, data) for data in datasets)
        usable &= np.array([_is_proper(model, priors) for model in models])
    groups = (
        [(list(range(len(datasets))), datasets)]
        if isinstance(datasets, Lifetimes)
        else like_batches(datasets, modes)
    )
    for places, given in groups:
        batch = with_like_rows(given)
        batch.covariates, batch.causes = None, batch.causes if modes else None
        rows = batch.lower.shape[1]
        if jeffreys and not is_equivariant(example):
            rows += _NODES_OF_INFORMATION
        members = Members(build, batch, np.array(places), rows, example.sites)
        yield members.take(usable[members.places])


def _proper_under_jeffreys(family: Family, fixed: Params, datasets: Datasets) -> Booleans:
    if not isinstance(datasets, Lifetimes) and len({data.plan for data in datasets}) > 1:
        raise ValueError("Jeffreys' prior depends on the plan, so all data sets need the same one")
    status = fit_many(family, datasets, fixed).status
    usable = status == Status.CONVERGED
    if set(Structure(family).names) - set(fixed) == {Structure(family).scale}:
        usable |= status == Status.NO_FAILURES
    return np.asarray(usable)


def _member(family: Family, fixed: Params, prior: Prior, data: Lifetimes) -> Member:
    template = family_template(family, fixed)
    likelihood = template.likelihood(Rows.in_place(data, Structure(family).modes))
    summary, bounds = likelihood.parameterization.summary, dict(prior.bounds)
    defaults = {
        name: defaults_for(family).default_prior(name, summary)
        for name in prior.subjects
        if name not in prior.marginals and prior.joint is None
    }
    for name in bounds.keys() & Structure(family).origins:
        bounds[name] = bounds[name].below(summary.first_failure)
    prior = dataclasses.replace(prior, marginals=prior.marginals | defaults, bounds=bounds)
    return Member(LifetimeDensity(likelihood, prior), template.predictor)


def _built_on_host(
    specification: Specification,
    fixed: dict[str, float] | None,
    datasets: Datasets,
    priors: Priors,
    use: object,
) -> Iterator[Members]:
    """Each data set has its own design, so the densities are built one by one and stacked."""

    def build(model: LifetimeModel) -> tuple[LifetimeModel, Member | None]:
        if not _is_proper(model, priors):
            return model, None
        density = density_of(model, resolve(model, priors))
        life = use if isinstance(use, Predictor | None) else predictor_in_use(model, use)
        return model, Member(density, life)

    models, built = zip(*for_each_model(build, specification, fixed, datasets)[1], strict=True)
    alike = collections.defaultdict(list)
    for place, member in enumerate(built):
        if member is not None:
            leaves, structure = jax.tree.flatten(member)
            alike[structure, tuple(map(np.shape, leaves))].append(place)
    for places in alike.values():
        stacked = jax.tree.map(lambda *each: np.stack(each), *(built[place] for place in places))
        model = models[places[0]]
        rows = model.likelihood.rows.length
        yield Members(Partial(_as_built), stacked, np.array(places), rows, model.sites)


def _as_built(member: Member) -> Member:
    return member
