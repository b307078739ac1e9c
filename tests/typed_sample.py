"""What editors and mypy see of the public names. mypy checks this file, and nothing runs it."""

from typing import TYPE_CHECKING, assert_type

if TYPE_CHECKING:
    import numpy as np

    import jaxlife as jl
    from jaxlife.bayes.bulk.posterior_many import Posteriors
    from jaxlife.bayes.comparison import Comparison
    from jaxlife.bayes.posterior_life import PosteriorView
    from jaxlife.bayes.program_posterior import ModelPosterior
    from jaxlife.display.tables import Table
    from jaxlife.inference.fitted_life import FitView
    from jaxlife.inference.forecasts import Returns
    from jaxlife.inference.program_fit import ModelFit
    from jaxlife.models.regression.specification import LifeStress
    from jaxlife.planning.precision import Precision
    from jaxlife.planning.uncertain import UncertainPrecision
    from jaxlife.simulation.batch import Fits
    from jaxlife.studies.comparison import EstimatorComparison
    from jaxlife.studies.designs import DesignComparison
    from jaxlife.studies.result import Study


def data_are_lifetimes() -> None:
    assert_type(jl.read("fans.csv"), jl.Lifetimes)
    assert_type(jl.datasets.motors().data, jl.Lifetimes)
    assert_type(jl.Lifetimes([5, 8], [5, np.inf])[0], jl.Lifetimes)
    assert_type(jl.Lifetimes.right_censored([5, 8], failed=[1, 0]), jl.Lifetimes)
    assert_type(jl.TypeII(30, 22).sample(0, jl.Weibull(1000.0, 2.0)), jl.Lifetimes)


def of_a_family(data: "jl.Lifetimes") -> None:
    fit = assert_type(jl.fit(jl.Weibull, data), jl.Fit)
    post = assert_type(jl.posterior(jl.Weibull, data), jl.Posterior)
    assert_type(jl.posterior(jl.Weibull, data, {"B10": (100, 900)}, draws=500), jl.Posterior)
    assert_type(jl.fit(jl.Mixture.of(jl.Weibull, jl.Weibull), data), jl.Fit)
    assert_type(fit.params, dict[str, float])
    assert_type(fit.distribution, jl.LifetimeDistribution | LifeStress)
    assert_type(fit.quantile(0.1), jl.Estimate)
    assert_type(post.quantile(0.1), jl.Estimate)
    assert_type(fit.fleet_failures(1000.0, ages=[500, 900]), jl.Estimate)
    assert_type(post.returns(6), Returns)
    assert_type(fit.summary(), Table)
    assert_type(jl.compare(fit, post), Comparison)
    assert_type(jl.rank(data).best, jl.Fit)
    assert_type(jl.nonparametric(data).reliability(500.0), jl.Estimate)


def of_a_regression(data: "jl.Lifetimes") -> None:
    model = assert_type(jl.Regression(jl.Weibull, "arrhenius(celsius)"), jl.Regression)
    hazards = assert_type(jl.ProportionalHazards(jl.Weibull, "dose"), jl.ProportionalHazards)
    assert_type(jl.fit(hazards, data), jl.Fit)
    in_use = assert_type(jl.fit(model, data).at(celsius=130), FitView)
    assert_type(in_use.acceleration_factor(celsius=190), jl.Estimate)
    assert_type(jl.posterior(model, data).at(celsius=130), PosteriorView)


def of_a_numpyro_model(data: "jl.Lifetimes") -> None:
    def model(data: jl.Lifetimes) -> None:
        jl.observe("life", jl.Exponential(1.0), data)

    assert_type(jl.fit_model(model, data), ModelFit)
    assert_type(jl.posterior(model, data), ModelPosterior)


def of_a_plan(data: "jl.Lifetimes") -> None:
    life, plan = assert_type(jl.Weibull(1000.0, 2.0), jl.Weibull), jl.TypeII(30, 22)
    assert_type(jl.precision(life, plan, "scale"), Precision)
    assert_type(jl.precision(jl.posterior(jl.Weibull, data), plan, "scale"), UncertainPrecision)
    assert_type(jl.fit_many(jl.Weibull, [data]), Fits)
    assert_type(jl.posterior_many(jl.Weibull, [data]), Posteriors)
    assert_type(jl.study(0, life, plan, 200), Study)
    assert_type(jl.compare_estimators(0, life, plan, 200), EstimatorComparison)
    assert_type(jl.compare_estimators(0, life, [plan], 200), DesignComparison)


def a_misspelt_name_is_an_error() -> None:
    jl.Weibul(1000.0, 2.0)  # type: ignore[attr-defined]
