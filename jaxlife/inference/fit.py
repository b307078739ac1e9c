"""The front doors to maximum likelihood: ``fit`` for a family, ``fit_model`` for a program."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Literal, cast

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Structure
from jaxlife.errors import DataError, FitError, NoMaximumError, warn
from jaxlife.estimation.corner import corner_peak
from jaxlife.estimation.maximize import accepted, solve
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference.effects import edge_note
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.parsimony import needless_part, simpler_fits
from jaxlife.inference.program_fit import ModelFit
from jaxlife.inference.spacings import SpacingsMaximum, maximize_spacings, notes_on_ties
from jaxlife.information.expected import limiting_covariance, planned_covariance
from jaxlife.information.sandwich import clusters_of, sandwich
from jaxlife.models.choice import Specification, checked_model, family_model
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.integrated import likelihood_model
from jaxlife.models.numpyro.program import ProgramModel
from jaxlife.models.numpyro.users_families import check_users_families
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.defaults import FamilyDefaults
from jaxlife.papers.qian import maximize_by_backfitting
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.ahead import compiling_ahead
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced

_AMPLE_CLUSTERS = 30


@announced("fitting")
def fit(
    family: Specification,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    *,
    resolution: float | None = None,
    information: Literal["observed", "expected", "limiting"] = "observed",
    solver: Literal["newton", "backfit"] = "newton",
    cluster: str | None = None,
    method: Literal["mle", "mps"] = "mle",
) -> Fit:
    """The maximum-likelihood fit of a family or a regression. It needs no starting values.

    Args:
        family: A family such as ``jaxlife.Weibull``, or a regression.
        data: The lifetimes.
        fixed: Values at which to hold parameters, by name.
        resolution: Treat each failure time as rounded to this step, which bounds the likelihood of
            a threshold.
        information: What the covariance comes from: the ``"observed"`` information, that
            ``"expected"`` under the data's plan, or the ``"limiting"`` one for their failed
            fraction.
        solver: ``"newton"``, or Qian's ``"backfit"``.
        cluster: A covariate within whose values units need not be independent. The errors are then
            the sandwich's, and the limits Wald's.
        method: ``"mle"``, or ``"mps"`` for the maximum product of spacings, which needs one sample
            with exact failure times.

    Returns:
        The estimates, with confidence intervals, B-lives and forecasts.

    Raises:
        NoMaximumError: Where there is no finite maximum. It names the parameter that runs away.
        FitError: If the search stalls.
        ValueError: If ``fixed`` has an unknown name or a value out of range, or options conflict.
        TypeError: If ``family`` is no family or regression, or ``data`` is not ``Lifetimes``.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> print(f"{fit.params['concentration']:.4f}")
        1.0584
    """
    if information not in ("observed", "expected", "limiting"):
        raise ValueError(
            f'information must be "observed", "expected" or "limiting", not {information!r}'
        )
    if solver not in ("newton", "backfit") or (solver == "backfit" and resolution is not None):
        raise ValueError(
            f'solver must be "newton" or, without a resolution, "backfit", not {solver!r}'
        )
    if method not in ("mle", "mps"):
        raise ValueError(f'method must be "mle" or "mps", not {method!r}')
    if method == "mle":
        result = quiet_fit(family, data, fixed, resolution, backfit=solver == "backfit")
    elif resolution is not None or cluster is not None or solver != "newton":
        raise ValueError('resolution=, cluster= and solver= are for the likelihood, not for "mps"')
    else:
        result = spacings_fit(family, data, fixed)
    if cluster is not None:
        if information != "observed":
            raise ValueError(f"cluster= does not go with the {information} information")
        result = _clustered(result, cluster)
    if information != "observed":
        covariance = _covariance_from_plan(result, information)
        result = dataclasses.replace(result, covariance=covariance, information_kind=information)
    for note in result.notes:
        warn(note)
    return result


def _clustered(fit: Fit, column: str) -> Fit:
    model, values = fit.maximum.model, fit.maximum.values
    if model.batches is not None:
        raise ValueError("a random effect already allows for its batches, so leave out cluster=")
    clusters = clusters_of(model, column)
    if (count := len(np.unique(clusters[fit.data.count > 0]))) <= len(values):
        raise DataError(
            f"{column!r} has {count} clusters, and a sandwich needs more than the {len(values)} "
            "parameters"
        )
    notes = fit.notes
    if count < _AMPLE_CLUSTERS:
        notes += (
            f"With only {count} clusters in {column!r}, sandwich errors tend to be too small.",
        )
    covariance = sandwich(model, values, fit.covariance, clusters)
    return dataclasses.replace(fit, covariance=covariance, information_kind="sandwich", notes=notes)


def _covariance_from_plan(fit: Fit, information: str) -> Floats:
    data, free = fit.data, tuple(fit.params)
    if not fit.maximum.model.identically_distributed:
        raise ValueError(
            "a regression's covariance comes from the observed information; for the expected, "
            "give fit.distribution and an AcceleratedPlan to expected_information"
        )
    if data.plan is None:
        raise ValueError(
            f"{information} information needs the test's plan: build the data with "
            "Lifetimes.complete, type_i, type_ii or progressive, or with plan.sample"
        )
    if information == "expected":
        return planned_covariance(fit.distribution, data.plan, free)
    if not isinstance(data.plan, TypeI | TypeII) or getattr(data.plan, "left", 0) > 0:
        raise ValueError(
            'limiting information needs all survivors censored at once; use "expected"'
        )
    life = cast(LifetimeDistribution, fit.distribution)
    return limiting_covariance(life, data.failures / data.units, free) / data.units


def quiet_fit(
    family: Specification,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
    backfit: bool = False,
) -> Fit:
    """``fit``, with its warnings left in ``notes``."""
    model = checked_model(family, fixed, data)
    held, data = model.fixed, model.data
    _require_reachable(model.family, held, data)
    if backfit:
        if not model.identically_distributed:
            raise ValueError('back-fitting is for one sample; use solver="newton"')
        return fit_at(maximize_by_backfitting(model))
    if resolution is not None:
        model = family_model(family, held, data.rounded(resolution))
    with compiling_ahead(*simpler_fits(model)):
        optimum = solve(model)
    return fit_from(model, optimum)


def spacings_fit(family: Specification, data: Lifetimes, fixed: Mapping[str, float] | None) -> Fit:
    """Likewise, by maximum product of spacings."""
    model = checked_model(family, fixed, data)
    _require_reachable(model.family, model.fixed, model.data)
    maximum = maximize_spacings(model)
    notes = notes_on_ties(model)
    if maximum.corner:
        notes += (_corner_note("product of spacings", maximum.corner, maximum.model),)
    return fit_at(maximum, notes)


def _corner_note(objective: str, origin: str, held: LifetimeModel) -> str:
    return (
        f"The {objective} peaks at a corner, {origin} = {held.fixed[origin]:.6g}, which "
        "has no standard error. It is listed as fixed, and the limits take it as known."
    )


def fit_from(model: LifetimeModel, optimum: Optimum) -> Fit:
    """The result for the end of a search, or the error that says why it is no maximum."""
    if (cornered := corner_peak(model, optimum)) is not None:
        origin = str(Structure(model.family).origin)
        note = _corner_note("likelihood", origin, cornered[0])
        return fit_at(dataclasses.replace(accepted(*cornered), corner=origin), (note,))
    needless = needless_part(model, float(optimum.log_likelihood))
    try:
        return fit_at(accepted(model, optimum), (needless,) if needless else ())
    except FitError as error:
        if needless is None:
            raise
        raise NoMaximumError(f"{error} {needless}") from None


def fit_at(maximum: Maximum, notes: tuple[str, ...] = ()) -> Fit:
    """The result for the maximum of a model of lifetimes."""
    model = maximum.model
    notes += model.doubts + edge_note(maximum) + model.contradictions_at(maximum.values.tolist())
    params = dict(zip(model.sites, maximum.values.tolist(), strict=True))
    if (defaults := defaults_for(model.family)).can_be_irregular and (
        reason := _irregularity(defaults, maximum)
    ):
        notes += (f"The standard errors and limits are non-regular and only a guide: {reason}.",)
    result = Fit(
        model.specification,
        model.data,
        params,
        model.fixed,
        maximum.covariance,
        maximum.log_likelihood,
        notes,
        maximum.corner,
        method="mps" if isinstance(maximum, SpacingsMaximum) else "mle",
    )
    # The model is at hand, and a regression's would take as long again to build.
    vars(result)["maximum"] = maximum
    return result


def _irregularity(defaults: FamilyDefaults, maximum: Maximum) -> str | None:
    central = maximum.model.predictor.params(maximum.values)
    return defaults.irregularity(central, [n for n in central if n not in maximum.model.fixed])


def _require_reachable(family: Family, fixed: dict[str, float], data: Lifetimes) -> None:
    if (origin := fixed.get(str(Structure(family).origin))) is None:
        return
    first = data.first_failure
    if origin >= first:
        raise ValueError(
            f"the fixed {Structure(family).origin} ({origin:g}) must lie below the first failure "
            f"({first:g}), which would otherwise be impossible"
        )


@announced("fitting the model")
def fit_model(model: Callable[..., object], *args: object, **kwargs: object) -> ModelFit:
    """Maximise the likelihood of a NumPyro model's observed sites over its latent sites.

    The priors give only each site's support and the starting points, except at the sites named in
    ``integrate_out``. A ``factor`` counts as likelihood.

    Args:
        model: The NumPyro model.
        *args: Its arguments.
        **kwargs: Its keywords.

    Returns:
        The estimates of the sites, with confidence intervals.

    Raises:
        NoMaximumError: Naming any site that the data do not pin down.
        ValueError: If the model observes no data.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> import jaxlife as jl
        >>> def model(data):
        ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
        ...     jl.observe("life", jl.Exponential(rate), data)
        >>> fit = jl.fit_model(model, jl.datasets.fans())
        >>> print(f"{fit.params['rate']:.3e}")
        3.484e-05
    """
    with float64_scope():
        program = ProgramModel(Call.of(model, args, kwargs))
        result = ModelFit.of(likelihood_model(program))
        check_users_families(program, result.params)
    return result
