"""``posterior``: NUTS for a lifetime model or a NumPyro model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, cast, overload

import numpy as np

from jaxlife.bayes.batch_density import BatchDensity, density_of
from jaxlife.bayes.density import LifetimeDensity, ProgramDensity
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.first_interval import FirstInterval
from jaxlife.bayes.joint_density import sample_with_effects
from jaxlife.bayes.nuts import Chains, Settings, sample
from jaxlife.bayes.priors.influence import prior_influence
from jaxlife.bayes.priors.propriety import require_proper
from jaxlife.bayes.priors.resolved import resolve
from jaxlife.bayes.priors.sensitivity import WHOLE
from jaxlife.bayes.priors.stated import Priors
from jaxlife.bayes.program_posterior import ModelPosterior, centre_and_basis, scalar_log_prior
from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError, warn
from jaxlife.estimation.rescaling import Rebased
from jaxlife.models.choice import Specification, checked_model, is_specification
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.program import ProgramModel
from jaxlife.models.numpyro.users_families import check_users_families
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced


def _or_of_a_model(
    of_family: Callable[..., Posterior],
) -> Callable[..., Posterior | ModelPosterior]:
    """Turn a NumPyro model aside before its arguments are bound, since they may have any name."""

    @functools.wraps(of_family)
    def call(
        target: Callable[..., object], /, *args: object, **kwargs: Any
    ) -> Posterior | ModelPosterior:
        return (of_family if is_specification(target) else _of_model)(target, *args, **kwargs)

    return call


@overload
def posterior(  # type: ignore[overload-overlap]
    target: Specification,
    /,
    data: Lifetimes,
    priors: Priors = None,
    seed: int | Array = 0,
    *,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float | None = None,
    progress: bool | None = None,
) -> Posterior: ...
@overload
def posterior(
    target: Callable[..., object],
    /,
    *args: object,
    seed: int | Array = 0,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float | None = None,
    progress: bool | None = None,
    **kwargs: object,
) -> ModelPosterior: ...
@announced("sampling the posterior")
@_or_of_a_model
def posterior(
    target: Specification,
    /,
    data: Lifetimes | None = None,
    priors: Priors = None,
    seed: int | Array = 0,
    *args: object,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float | None = None,
    progress: bool | None = None,
    **kwargs: object,
) -> Posterior:
    """Sample a posterior with NUTS: of a family or a regression, or of a NumPyro model.

    ``posterior(family, data, priors=None, seed=0, *, fixed=None, resolution=None, ...)``

    ``posterior(model, *args, seed=0, ..., **kwargs)``

    A model is called with all the positional arguments, and with every keyword but ``seed`` and
    those from ``chains`` to ``progress``.

    Args:
        target: A family such as ``jaxlife.Weibull``, a regression, or a NumPyro model.
        data: The lifetimes, which a family or a regression needs.
        priors: ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief. What
            is left out has its default prior.
        seed: An integer or a JAX random key. With a NumPyro model, give it by keyword.
        *args: A NumPyro model's own arguments, which start right after ``target``.
        fixed: Values at which to hold a family's parameters, by name.
        resolution: Treat each failure time as rounded to this step, as ``fit`` does.
        chains: The number of NUTS chains.
        warmup: The steps of each chain that only tune the sampler.
        draws: The draws to keep of each chain.
        target_accept: NUTS's acceptance rate. Unless it is given, a run that diverges is repeated
            with smaller steps, and one of 1,000 draws or more whose chains disagree a little goes
            on for longer and is thinned.
        progress: Whether to show a progress bar. By default a long run on a terminal does.
        **kwargs: A NumPyro model's own keywords.

    Returns:
        The draws, with credible intervals and diagnostics. That of a family or a regression is a
        ``Posterior``, which also has B-lives and forecasts.

    Raises:
        ValueError: If a prior is not valid, or names no free parameter or B-life.
        FitError: If the posterior is improper, as where first failures tie under a free threshold.
        DataError: If no unit has been watched for any time.

    Examples:
        >>> import jaxlife as jl
        >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
        >>> 2000 < post.quantile(0.1).value < 4000  # the B10 life, in hours
        True
    """
    if data is None:
        raise TypeError("a family or a regression needs its data, as in posterior(family, data)")
    if args:
        raise TypeError("after the data, the priors and the seed, give arguments by keyword")
    if kwargs:
        raise TypeError(f"posterior() got an unexpected keyword argument {next(iter(kwargs))!r}")
    settings = Settings(chains, warmup, draws, target_accept, progress)
    with float64_scope():
        result = _of_lifetimes(target, settings, data, priors, seed, fixed, resolution)
        problems = result._warnings
    for problem in problems:
        warn(problem)
    return result


def _of_model(
    model: Callable[..., object],
    /,
    *args: object,
    seed: int | Array = 0,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float | None = None,
    progress: bool | None = None,
    **kwargs: object,
) -> ModelPosterior:
    settings = Settings(chains, warmup, draws, target_accept, progress)
    with float64_scope():
        key = as_key(seed)
        result = _of_program(ProgramModel(Call.of(model, args, kwargs)), key, settings)
        problems = result.diagnostics.problems
    for problem in problems:
        warn(problem)
    return result


def _of_program(program: ProgramModel, key: Array, settings: Settings) -> ModelPosterior:
    density, (centre, basis) = ProgramDensity(program.likelihood), centre_and_basis(program)
    points, draws, statistics = sample(
        density, centre, basis, program.sites, key, settings, _effort(program.small)
    )
    check_users_families(program, {name: draws[name][0, -1] for name in program.names})
    statistics[WHOLE] = scalar_log_prior(program, points)
    return ModelPosterior({n: draws[n] for n in program.names}, statistics, program, points)


def _of_lifetimes(
    family: Specification,
    settings: Settings,
    data: Lifetimes,
    priors: Priors,
    seed: int | Array,
    fixed: Mapping[str, float] | None,
    resolution: float | None,
) -> Posterior:
    if resolution is not None:
        data = require_one(data).rounded(resolution)
    model = checked_model(family, fixed, data)
    require_proper(model, priors)
    data, key = model.data, as_key(seed)
    if not (data.count * (data.upper < np.inf) + data.count * data.lower).any():
        raise DataError("no unit has been watched for any time")
    resolved = resolve(model, priors)
    density = density_of(model, resolved, for_nuts=True)
    _, draws, statistics = _sample(density, model, key, settings)
    for note in model.contradictions_at([float(np.median(draws[name])) for name in model.sites]):
        warn(note)
    influence = prior_influence(model, resolved, priors or (), draws)
    return Posterior(
        cast(Specification, model.specification),
        data,
        model.fixed,
        resolved.described,
        draws,
        statistics | influence.statistics,
        influence.repeated,
        priors if isinstance(priors, str) else dict(priors or {}),
    )


def _sample(
    density: LifetimeDensity | BatchDensity, model: LifetimeModel, key: Array, settings: Settings
) -> Chains:
    centre, basis = density.centre_and_basis(model)
    if isinstance(density, BatchDensity):
        effort = _effort(model.without_batches.likelihood.small)
        chains = sample_with_effects(Rebased(density, centre, basis), model, key, settings, effort)
        return chains or sample(density, centre, basis, model.sites, key, settings, Effort.TUNED)
    if (smooth := FirstInterval.of(density, model)) is None:
        return sample(density, centre, basis, model.sites, key, settings, _effort(density.small))
    centre, basis = np.append(centre, 0.0), np.append(basis, 1.0)
    return sample(smooth, centre, basis, model.sites, key, settings, _effort(smooth.others.small))


def _effort(small: bool) -> Effort:
    """Where a draw takes microseconds, the sampler's loops are best compiled whole."""
    return Effort.LOOPS if small else Effort.DEFAULT
