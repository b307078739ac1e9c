"""``posterior``: NUTS for a lifetime model or a NumPyro model."""

from collections.abc import Callable, Mapping
from typing import Any, cast, overload

import numpy as np

from jaxlife.bayes.batch_density import BatchDensity, density_of
from jaxlife.bayes.density import LifetimeDensity, ProgramDensity
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.first_interval import FirstInterval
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
from jaxlife.models.choice import Specification, checked_model, is_specification
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.program import ProgramModel
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced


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
def posterior(target: Callable[..., object], /, *args: Any, **kwargs: Any) -> ModelPosterior: ...
@announced("sampling the posterior")
def posterior(
    target: Any,
    /,
    *args: Any,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float | None = None,
    progress: bool | None = None,
    **kwargs: Any,
) -> Posterior | ModelPosterior:
    """Sample a posterior with NUTS.

    For a family or a regression: ``posterior(family, data, priors=None, seed=0, fixed=None,
    resolution=None)``. For a NumPyro model: ``posterior(model, *args, seed=0, **kwargs)``.

    Args:
        target: A family, a regression or a NumPyro model.
        *args: The model's own arguments; or a family's ``data``, ``priors`` and ``seed``. The
            priors are ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief.
        chains: The number of NUTS chains.
        warmup: The steps of each chain that only tune the sampler.
        draws: The draws to keep of each chain.
        target_accept: NUTS's acceptance rate. Unless it is given, a run that diverges is repeated
            with smaller steps, and one of 1,000 draws or more whose chains disagree a little goes
            on for longer and is thinned.
        progress: Whether to show a progress bar. By default a long run on a terminal does.
        **kwargs: ``seed``, and the model's own keywords; or a family's ``fixed`` and
            ``resolution``, which are as for ``fit``.

    Returns:
        The draws, with credible intervals, predictions and diagnostics.
    """
    settings = Settings(chains, warmup, draws, target_accept, progress)
    result: Posterior | ModelPosterior
    with float64_scope():
        if is_specification(target):
            result = _of_lifetimes(target, settings, *args, **kwargs)
            problems = result._warnings
        else:
            key = as_key(kwargs.pop("seed", 0))
            result = _of_program(ProgramModel(Call.of(target, args, kwargs)), key, settings)
            problems = result.diagnostics.problems
    for problem in problems:
        warn(problem)
    return result


def _of_program(program: ProgramModel, key: Array, settings: Settings) -> ModelPosterior:
    density, (centre, basis) = ProgramDensity(program.likelihood), centre_and_basis(program)
    points, draws, statistics = sample(
        density, centre, basis, program.sites, key, settings, _effort(program.small)
    )
    statistics[WHOLE] = scalar_log_prior(program, points)
    return ModelPosterior({n: draws[n] for n in program.names}, statistics, program, points)


def _of_lifetimes(
    family: Specification,
    settings: Settings,
    data: Lifetimes,
    priors: Priors = None,
    seed: int | Array = 0,
    *,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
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
        return sample(density, centre, basis, model.sites, key, settings, Effort.TUNED)
    if (smooth := FirstInterval.of(density, model)) is None:
        return sample(density, centre, basis, model.sites, key, settings, _effort(density.small))
    centre, basis = np.append(centre, 0.0), np.append(basis, 1.0)
    return sample(smooth, centre, basis, model.sites, key, settings, _effort(smooth.others.small))


def _effort(small: bool) -> Effort:
    """Where a draw takes microseconds, the sampler's loops are best compiled whole."""
    return Effort.LOOPS if small else Effort.DEFAULT
