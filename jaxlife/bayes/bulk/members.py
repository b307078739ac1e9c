"""Data sets in the form that the bulk kernels take: arrays, and a way from those to a density."""

import collections
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.bayes import regression_target
from jaxlife.bayes.family_target import FamilyTarget
from jaxlife.bayes.priors.jeffreys import is_equivariant, jeffreys_prior
from jaxlife.bayes.priors.propriety import ImproperPosteriorError, require_proper
from jaxlife.bayes.priors.stated import resolve_priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure, ends_of
from jaxlife.errors import DataError
from jaxlife.models.choice import checked_model, family_model
from jaxlife.models.family import family_template
from jaxlife.models.interface import Site
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression.specification import Regression, conditions_of
from jaxlife.models.status import Status
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.precision import Numeric
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.simulation.batch import fit_many, require_same_sites
from jaxlife.simulation.chunks import like_batches

Priors = Mapping[str, Any] | str | None
# Jeffreys' prior can cost as much as so many rows.
_NODES_OF_INFORMATION = 1000


class Members(NamedTuple):
    """Data sets of one shape. ``build`` turns a member of ``arrays`` into a target and a life."""

    build: Partial
    arrays: Any
    #: Where they stand among all the data sets.
    places: Numeric
    rows: int
    sites: dict[str, Site]
    #: The coordinates that are not ``spare``.
    active: tuple[int, ...]

    def take(self, chosen: Numeric) -> "Members":
        arrays = jax.tree.map(lambda column: column[chosen], self.arrays)
        return self._replace(arrays=arrays, places=self.places[chosen])


def improper(model_of: Any, datasets: Any, priors: Priors) -> Numeric:
    """Which posteriors have no finite mass."""

    def refused(data: Lifetimes) -> bool:
        try:
            require_proper(model_of(data), priors)
        except ImproperPosteriorError:
            return True
        return False

    return np.array([*map(refused, datasets)])


def of_family(
    family: Family, fixed: Params, datasets: Lifetimes | list[Lifetimes], priors: Priors
) -> Iterator[Members]:
    """The densities are built inside the kernel, where each gets its own default priors."""
    if not isinstance(priors, Mapping | None) and priors != "jeffreys":
        raise ValueError(f'priors must be a dict by name or "jeffreys", not {priors!r}')
    modes, usable = Structure(family).modes, np.ones(len(datasets), bool)
    if Structure(family).origins:
        usable = ~improper(functools.partial(family_model, family, fixed), datasets, priors)
    if isinstance(priors, str):
        usable, priors = _jeffreys(family, fixed, datasets)
    first = family_model(family, fixed, datasets[0])
    build = _builder(first, priors)
    groups: Any = (
        [(range(len(datasets)), datasets)]
        if isinstance(datasets, Lifetimes)
        else like_batches(datasets, modes)
    )
    for places, given in groups:
        batch = given.following(None)
        batch.covariates, batch.causes = None, batch.causes if modes else None
        rows, active = batch.lower.shape[1], tuple(range(len(first.sites)))
        if isinstance(priors, Partial) and not is_equivariant(first):
            rows += _NODES_OF_INFORMATION
        members = Members(build, batch, np.array(places), rows, first.sites, active)
        yield members.take(usable[members.places])


def _jeffreys(family: Family, fixed: Params, datasets: Any) -> tuple[Numeric, Any]:
    """Which posteriors it leaves proper, and the prior."""
    if not isinstance(datasets, Lifetimes) and len({data.plan for data in datasets}) > 1:
        raise ValueError("Jeffreys' prior depends on the plan, so all data sets need the same one")
    status = fit_many(family, datasets, fixed).status
    usable = status == Status.CONVERGED
    if set(Structure(family).names) - set(fixed) == {Structure(family).scale}:
        usable |= status == Status.NO_FAILURES
    return usable, jeffreys_prior(family_model(family, fixed, datasets[int(usable.argmax())]))


def _builder(example: Any, priors: Any) -> Partial:
    family, fixed = example.family, example.fixed
    if isinstance(priors, Partial):
        return with_static(_target, (family, tuple(example.sites), ()), fixed, {}, {}, priors)
    resolved = resolve_priors(
        family, tuple(example.sites), priors or {}, example.likelihood.parameterization.summary
    )
    stated = {name: prior for name, prior in resolved.items() if name in (priors or ())}
    # A threshold lies below each data set's own first failure, so it is bounded in the kernel.
    origins = {n: ends_of(p.support) for n, p in stated.items() if n in Structure(family).origins}
    bounds = {name: ends for name, ends in origins.items() if np.isfinite(ends).any()}
    finite = tuple((name, bool(low > -np.inf), True) for name, (low, _) in bounds.items())
    defaults = {
        n: defaults_for(family).default_prior(n, example.likelihood.parameterization.summary)
        for n in origins
    }
    others = FamilyTarget.of(example.likelihood, resolved | defaults)
    static = family, others.names, finite + others.finite
    return with_static(_target, static, fixed, stated, bounds | others.bounds, None)


def _target(
    family: Family,
    names: tuple[str, ...],
    finite: tuple[tuple[str, bool, bool], ...],
    fixed: Params,
    stated: dict[str, Any],
    bounds: dict[str, tuple[Array, Array]],
    joint: Partial | None,
    data: Lifetimes,
) -> tuple[FamilyTarget, Predictor]:
    template = family_template(family, fixed)
    model = template.likelihood(Rows.in_place(data, Structure(family).modes))
    summary = model.parameterization.summary
    priors = {
        name: stated[name] if name in stated else defaults_for(family).default_prior(name, summary)
        for name in names
        if joint is None
    }
    for name in bounds.keys() & Structure(family).origins:
        low, high = bounds[name][0], jnp.minimum(bounds[name][1], summary.first_failure)
        bounds = bounds | {name: (jnp.where(low < high, low, np.nan), high)}
    return FamilyTarget(model, names, priors, bounds, finite, joint), template.predictor


def of_regression(
    regression: Regression, fixed: Any, datasets: list[Lifetimes], priors: Priors, use: Any
) -> Iterator[Members]:
    """Each data set has its own design, so the densities are built on the host and stacked."""

    def build(place: int) -> tuple[Any, Any]:
        try:
            model: Any = checked_model(regression, fixed, datasets[place])
            if improper(lambda _: model, [None], priors)[0]:
                return model, None
            target, life = regression_target.set_up(model, priors).target, use
            if not isinstance(use, Predictor | None):
                life = model.equations.predictor(model.fixed, conditions_of(regression, use, {}))
            return model, jax.tree.flatten((target, life))
        except DataError as error:
            raise DataError(f"{error.cause} in data set {place}", error.row) from None

    built = run_all(build, range(len(datasets)), core_count())
    require_same_sites([tuple(model.sites) for model, _ in built])
    alike = collections.defaultdict(list)
    for place, (_, flat) in enumerate(built):
        if flat is not None:
            alike[flat[1], tuple(map(np.shape, flat[0]))].append(place)
    for (structure, _), places in alike.items():
        model = built[places[0]][0]
        columns = zip(*(built[place][1][0] for place in places), strict=True)
        active = np.arange(len(model.sites))
        yield Members(
            Partial(_as_built),
            structure.unflatten([*map(np.stack, columns)]),
            np.array(places),
            model.likelihood.rows.length,
            model.sites,
            tuple(active.tolist()),
        )


def _as_built(member: Any) -> Any:
    return member
