"""Pickles of every kind of result, with the answers that their release gave.

``python -m tests.saved.pickles`` writes a release's folder, with that release's code. The files
stand for what users have kept, so one that exists is never written again.
"""

import json
import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import numpyro.distributions as dist

import jaxlife as jl
from tests.released import survey
from tests.saved import own

HERE = Path(__file__).parent

_LAW = ["x.cdf(np.array([0.5, 2.5]))"]
_PLAN = ["repr(x)", "x == type(x)(*x.settings().values())"]
_WALD = "x.quantile(0.1, method='log_wald')"
_COVERAGE = "x.coverage('quantile', 0.1, level=0.5, method='wald', replications=12)"
_AT = "x.at(celsius=150)"
#: What is asked of a result ``x``, besides its attributes.
QUESTIONS = {
    "Lifetimes": ["x.describe()", "x[:3]"],
    "full data": ["x.describe()", "x[1:]"],
    "DataError": ["str(x)"],
    "Weibull": [*_LAW, "x.icdf(0.1)"],
    "Censored": ["x.log_prob(np.array([1.0, 2.0]))"],
    "truncated": _LAW,
    "own distribution": _LAW,
    **dict.fromkeys(["CompetingRisks", "Mixture", "LimitedFailure"], _LAW),
    **dict.fromkeys(["CompetingRisks.of", "Mixture.of", "LimitedFailure.of"], _LAW),
    **dict.fromkeys(["Complete", "TypeI", "Progressive", "Hybrid", "Inspection"], _PLAN),
    "TypeII": [*_PLAN, "x.sample(0, jl.Weibull(2.0, 3.0))"],
    "unusual censoring": ["x.data.plan.distribution.rate"],
    "Fit": [_WALD, "x.quantile(0.1, method='profile')"],
    "fit with limits": ["x.quantile(0.1)", "x.interval('scale', method='profile')"],
    "own fit": [_WALD],
    "region": ["x.contains(33.0, 2.0)", "x.contains(36.0, 4.5)", "x.contains(*x.boundary.mean(0))"],
    "regression region": ["x.contains(*x.boundary.mean(0))", "x.contains(0.0, 9.0)"],
    "Regression": ["repr(x)", "x == jl.Regression(jl.Weibull, 'arrhenius(celsius)')"],
    "called Regression": [_AT],
    "regression fit": [f"{_AT}.quantile(0.1, method='log_wald')"],
    "regression fit.distribution": [_AT],
    "values with levels": ["x.at(lot='a')", "x.at(lot='c')"],
    "fit.at": ["x.quantile(0.1, method='profile')", "x.acceleration_factor(celsius=190).value"],
    "two views": ["x[0].acceleration_factor(x[1], method='log_wald')"],
    "composite fit": ["x.mode('wear').params"],
    "Posterior": ["x.quantile(0.1)", "x.interval('scale')"],
    "stated priors": ["x.to_arviz(False, prior=True)['prior']['scale'].values[0, :3]"],
    "regression posterior": [f"{_AT}.quantile(0.1)"],
    "posterior.at": ["x.quantile(0.1)"],
    "posterior.mode": ["x.reliability(1.0)"],
    "posterior.without": ["x.reliability(1.0)"],
    "fit_model": ["x.interval('rate', method='profile')"],
    "integrated model": ["x.interval('rate', method='wald')"],
    "local model": ["x.interval('rate', method='wald')"],
    "model posterior": ["x.interval('rate')"],
    "study": [_COVERAGE],
    "study by posterior": ["x.coverage('scale', level=0.5, replications=8)"],
    "study of a regression": [_COVERAGE],
    "rank": ["x.best.params"],
    "weibayes": ["x.quantile(0.1)"],
    "demonstration": ["x.pass_chance(0.99)"],
    "summary": ["str(x)"],
}


def plain(value):
    """As JSON can hold it. A result inside another is given by its chief figures."""
    if isinstance(value, jl.Lifetimes):
        names = "lower", "upper", "count", "entry", "cutoff", "weight", "mode", "covariates", "plan"
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, jl.StepStress):
        return plain([value.starts, value.values])
    if isinstance(value, dist.Distribution):
        names = [name for name in value.arg_constraints if hasattr(value, name)]
        return [type(value).__name__, {name: plain(getattr(value, name)) for name in names}]
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, type | jl.Regression):
        return value.__name__
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    for name in "params", "estimates", "ess":
        if hasattr(value, name):
            return plain(getattr(value, name))
    if hasattr(value, "settings"):
        return [type(value).__name__, plain(value.settings())]
    return type(value).__name__


def answer(result, question):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        return plain(eval(question, {"x": result, "jl": jl, "np": np}))


def _further_results():
    """Those that hold more than the survey's do."""
    known, law, plan = survey.results(), jl.Weibull(2.0, 3.0), jl.TypeII(30, 22)
    data, regression = jl.datasets.elsayed(), known["regression fit"]
    used = jl.fit(jl.Weibull, jl.datasets.fans())
    for method in "auto", "profile", "wald":
        used.summary(method=method)
    lots = ["c", "a"] * (len(data) // 2) + ["c"] * (len(data) % 2)
    by_lot = jl.Regression(jl.Weibull, "C(lot, 'c')")
    priors = {"scale": dist.LogNormal(3.5, 0.5), "concentration": (1.0, 6.0)}
    try:
        jl.posterior(jl.Weibull3, jl.Lifetimes.complete([1, 1, 2, 3]))
    except jl.FitError as error:
        improper = error
    return {
        "full data": jl.Lifetimes(
            [1, 2, 3, 4],
            [1, 2.5, 3, np.inf],
            [1, 2, 1, 3],
            [0, 0.5, 0, 0],
            covariates={
                "lot": ["b", "a", "b", "a"],
                "celsius": [20, 30, 40, 50],
                "volts": jl.StepStress([0, 2], [2, 3]),
            },
            mode=["seal", "wear", "seal", None],
            cutoff=[9, np.inf, np.inf, np.inf],
            weight=[1, 0.5, 2, 1],
        ).following(jl.TypeI(7, 4.0)),
        "batch": plan.sample(0, law, 2),
        "truncated": dist.TruncatedDistribution(law, low=0.2, high=3.0),
        "own distribution": own.Linear(0.5),
        "own fit": jl.fit(own.Linear, data),
        "unusual censoring": jl.fit(
            jl.Weibull, data.following(jl.RandomCensoring(30, dist.InverseGamma(3.0, 90.0)))
        ),
        "held fit": jl.fit(jl.Weibull, data, {"concentration": 2.0}, information="expected"),
        "fit with limits": used,
        "regression region": regression.region(*list(regression.params)[1:]),
        "values with levels": jl.fit(by_lot, data.replaced(covariates={"lot": lots})).distribution,
        "two views": [regression.at(celsius=[130, 150]), regression.at(celsius=190)],
        "stated priors": jl.posterior(jl.Weibull, data, priors, **survey.FEW_DRAWS),
        "improper": improper,
        "integrated model": jl.fit_model(jl.integrate_out(own.two_lots, "effect"), data, data[:9]),
        "local model": jl.fit_model(lambda given: own.one_lot(given), data),
        "study by posterior": jl.study(1, law, plan, 8, priors={"scale": (1.0, 4.0)}),
        "study of a regression": jl.study(
            2,
            known["called Regression"],
            known["AcceleratedPlan"],
            12,
            quantiles=[0.1],
            use={"celsius": 150},
        ),
        "study of an estimator": jl.study(3, law, plan, 8, own.mean_time, truth={"mean": 1.8}),
    }


def _write(folder, name, result):
    path = folder / f"{name.lower().replace(' ', '_').replace('.', '_')}.pickle"
    if path.exists():
        return
    attributes = [
        f"x.{member}"
        for member in survey.promised(result)["members"]
        if not callable(getattr(type(result), member, None))
        # A distribution's moments are slow to compile, and show no more than its cdf does.
        if not (isinstance(result, dist.Distribution) and member in ("mean", "variance"))
    ]
    whole = ["x"] if isinstance(result, tuple) and hasattr(result, "_fields") else []
    answers = {}
    for question in *whole, *attributes, *QUESTIONS.get(name, ()):
        try:
            answers[question] = answer(result, question)
        except NotImplementedError:
            assert question in attributes
    # Only now, so that what the answers have cached is in the pickle.
    path.write_bytes(pickle.dumps(result))
    path.with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    (release := HERE / jl.__version__).mkdir(exist_ok=True)
    for each in (survey.results() | _further_results()).items():
        _write(release, *each)
