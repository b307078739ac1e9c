"""The types that a user's checker gives the public results. Only mypy reads this file."""

from collections.abc import Callable
from typing import assert_type

import jaxlife as jl
from jaxlife.bayes.comparison import Comparison
from jaxlife.bayes.posterior_life import PosteriorView
from jaxlife.bayes.program_posterior import ModelPosterior
from jaxlife.display.tables import Table
from jaxlife.inference.fitted_life import FitView
from jaxlife.inference.forecasts import Returns
from jaxlife.inference.program_fit import ModelFit
from jaxlife.inference.selection import Ranking
from jaxlife.models.specification import Specification
from jaxlife.planning.demonstration import Demonstration
from jaxlife.runtime.arrays import Floats, Real
from jaxlife.studies.result import Study


def reading() -> None:
    assert_type(jl.read("fans.csv"), jl.Lifetimes)
    assert_type(jl.read_groups("fans.csv", "site"), dict[str, jl.Lifetimes])
    assert_type(jl.datasets.fans(), jl.Lifetimes)


def fitting(data: jl.Lifetimes) -> None:
    fit = assert_type(jl.fit(jl.Weibull, data), jl.Fit)
    assert_type(fit.family, Specification)
    assert_type(fit.params, dict[str, float])
    assert_type(fit.interval("scale"), jl.Estimate)
    assert_type(fit.quantile(0.1), jl.Estimate)
    assert_type(fit.remaining_life(5000), jl.Estimate)
    assert_type(fit.returns(12), Returns)
    assert_type(fit.summary(), Table)
    assert_type(jl.fit(jl.Regression(jl.Weibull, "volts"), data).at(volts=5), FitView)
    assert_type(jl.rank(data), Ranking)
    assert_type(jl.amle(data, 2.0).params, dict[str, Real])


def sampling(data: jl.Lifetimes, fit: jl.Fit) -> None:
    posterior = assert_type(jl.posterior(jl.Weibull, data), jl.Posterior)
    assert_type(posterior.draws, dict[str, Floats])
    assert_type(posterior.reliability(5000), jl.Estimate)
    assert_type(posterior.at(volts=5), PosteriorView)
    assert_type(jl.compare(fit, posterior), Comparison)


def modelling(model: Callable[[jl.Lifetimes], None], data: jl.Lifetimes) -> None:
    fit = assert_type(jl.fit_model(model, data), ModelFit)
    assert_type(fit.interval("scale"), jl.Estimate)
    assert_type(jl.posterior(model, data), ModelPosterior)


def planning() -> None:
    study = assert_type(jl.study(0, jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22), 200), Study)
    assert_type(study.bias, dict[str, float])
    assert_type(jl.demonstration(0.9), Demonstration)
