"""The front door to NUTS."""

from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from jaxlife.bayes import regression_target
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.family_setup import build_target, centre_and_widths, judge_priors
from jaxlife.bayes.first_interval import FirstInterval
from jaxlife.bayes.nuts import Settings, sample
from jaxlife.bayes.priors.propriety import require_proper
from jaxlife.bayes.priors.sensitivity import WHOLE
from jaxlife.bayes.priors.stated import describe_prior
from jaxlife.bayes.program_posterior import ModelPosterior, centre_and_basis, scalar_log_prior
from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError, warn
from jaxlife.models.choice import Specification, checked_model
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.program import ProgramModel
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import Regression
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced


@overload
def posterior(target: Specification, /, *args: Any, **kwargs: Any) -> Posterior: ...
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

    For a family or a regression: ``posterior(family, data, priors=None, seed=0, fixed=None,
    resolution=None)``. ``resolution`` treats each failure time as rounded to that step.
    ``priors`` is ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
    NumPyro distribution or a ``(low, high)`` range that holds 95% of your belief.

    For a NumPyro model: ``posterior(model, *args, seed=0, **kwargs)``.

    Unless ``target_accept`` is given, a run that diverges is repeated with smaller steps.
    """
    settings = Settings(chains, warmup, draws, target_accept, progress)
    result: Posterior | ModelPosterior
    with float64_scope():
        if isinstance(target, type | Regression):
            result = _of_family(target, settings, *args, **kwargs)
            problems = result._warnings
        else:
            key = as_key(kwargs.pop("seed", 0))
            program = ProgramModel(Call.of(target, args, kwargs))
            points, named, statistics = sample(
                program.likelihood, *centre_and_basis(program), program, key, settings
            )
            statistics[WHOLE] = scalar_log_prior(program, points)
            in_order = {name: named[name] for name in program.names}
            result = ModelPosterior(in_order, statistics, program, points)
            problems = result.diagnostics.problems
    for problem in problems:
        warn(problem)
    return result


def _of_family(
    family: Specification,
    settings: Settings,
    data: Lifetimes,
    priors: Mapping[str, Any] | str | None = None,
    seed: Any = 0,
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
    if isinstance(model, RegressionModel):
        setup = regression_target.set_up(model, priors)
        _, draws, statistics = sample(*setup[:3], model, key, settings)
        described, judged = (
            setup.described,
            regression_target.judge_priors(setup, priors or (), draws),
        )
    else:
        target = build_target(model, priors)
        centre, widths = centre_and_widths(model, target)
        if (smooth := FirstInterval.of(target, data)) is not None:
            centre, widths = np.append(centre, 0.0), np.append(widths, 1.0)
        _, draws, statistics = sample(smooth or target, centre, widths, model, key, settings)
        described = {name: describe_prior(prior) for name, prior in target.priors.items()}
        judged = judge_priors(
            target, priors or (), model.predictor([each.ravel() for each in draws.values()])
        )
    described = described or {" and ".join(draws): "Jeffreys"}
    shape = statistics["diverging"].shape
    statistics |= {name: each.reshape(shape) for name, each in judged.statistics.items()}
    result = Posterior(
        model.specification, data, model.fixed, described, draws, statistics, tuple(judged.repeated)
    )
    vars(result).update(scenario=Scenario(model), _stated=priors)
    return result
