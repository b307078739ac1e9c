"""The front door to NUTS."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, overload

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.family_setup import build_target, centre_and_widths, prior_led
from jaxlife.bayes.nuts import Settings, sample
from jaxlife.bayes.priors import describe_prior
from jaxlife.bayes.program_posterior import ModelPosterior, centre_and_basis
from jaxlife.data.lifetimes import Lifetimes, require_one
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import warn
from jaxlife.models.choice import family_model
from jaxlife.models.program import ProgramModel
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.precision import float64_scope
from jaxlife.progress import announced


@overload
def posterior(target: Family, /, *args: Any, **kwargs: Any) -> Posterior: ...
@overload
def posterior(target: Callable[..., Any], /, *args: Any, **kwargs: Any) -> ModelPosterior: ...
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

    For a family: ``posterior(family, data, priors=None, seed=0, fixed=None)``. ``priors`` is
    ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a NumPyro
    distribution or a ``(low, high)`` range that holds 95% of your belief.

    For a NumPyro model: ``posterior(model, *args, seed=0, **kwargs)``.

    Unless ``target_accept`` is given, a run that diverges is repeated with smaller steps.
    """
    settings = Settings(chains, warmup, draws, target_accept, progress)
    result: Posterior | ModelPosterior
    with float64_scope():
        if isinstance(target, type):
            result = _of_family(target, settings, *args, **kwargs)
            problems = result._warnings
        else:
            key = as_key(kwargs.pop("seed", 0))
            program = ProgramModel(target, args, kwargs)
            points, named, statistics = sample(program, *centre_and_basis(program), key, settings)
            in_order = {name: named[name] for name in program.names}
            result = ModelPosterior(in_order, statistics, program, points)
            problems = result.diagnostics.problems
    for problem in problems:
        warn(problem)
    return result


def _of_family(
    family: Family,
    settings: Settings,
    data: Lifetimes,
    priors: Mapping[str, Any] | str | None = None,
    seed: Any = 0,
    *,
    fixed: Mapping[str, float] | None = None,
) -> Posterior:
    held, data = fixed_values(family, fixed), require_one(data)
    target = build_target(family_model(family, held, data), priors)
    _, draws, statistics = sample(target, *centre_and_widths(target), as_key(seed), settings)
    described = {name: describe_prior(prior) for name, prior in target.priors.items()}
    result = Posterior(
        family, data, held, described or {" and ".join(draws): "Jeffreys"}, draws, statistics
    )
    return dataclasses.replace(result, _prior_led=tuple(prior_led(target, result.distribution)))
