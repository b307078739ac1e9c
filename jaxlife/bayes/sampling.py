"""The front door to NUTS."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, overload

from jaxlife.bayes.family_sampling import build_target, prior_led, sample_family
from jaxlife.bayes.model_posterior import ModelPosterior, sample_model
from jaxlife.bayes.posterior import Posterior
from jaxlife.bayes.priors import describe_prior
from jaxlife.bayes.sampler import Settings
from jaxlife.data.lifetimes import Lifetimes, require_one
from jaxlife.data.plans.base import as_key
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import warn
from jaxlife.numerics.precision import float64_scope


@overload
def posterior(target: Family, /, *args: Any, **kwargs: Any) -> Posterior: ...
@overload
def posterior(target: Callable[..., Any], /, *args: Any, **kwargs: Any) -> ModelPosterior: ...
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
            result = sample_model(target, args, kwargs, key, settings)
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
    target = build_target(family, held, data, priors)
    draws, statistics = sample_family(target, data, as_key(seed), settings)
    described = {name: describe_prior(prior) for name, prior in target.priors.items()}
    result = Posterior(
        family, data, held, described or {" and ".join(draws): "Jeffreys"}, draws, statistics
    )
    return dataclasses.replace(result, _prior_led=tuple(prior_led(target, result.distribution)))
