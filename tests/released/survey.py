"""Describe the public interface as plain values.

``python -m tests.released.survey`` prints the record of a release. Each record in this folder comes
from the code of its commit. It may gain entries from that code, and never loses or changes one.
"""

import argparse
import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist

import jaxlife as jl
from jaxlife.cli.main import main
from jaxlife.cli.parser import build_parser
from jaxlife.readers.options import ReadOptions
from tests.saved import own

ROOT = Path(__file__).parents[2]
FANS = str(ROOT / "examples" / "data" / "fans.csv")
FEW_DRAWS = {"chains": 2, "warmup": 100, "draws": 50}


def arguments(function):
    """Each argument's name, kind and default, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _shown(p.default)]
        for p in parameters
    ]


def _shown(default):
    if isinstance(default, tuple) and default and isinstance(default[0], type):
        return "families"
    return repr(default)


def names():
    found = {name: getattr(jl, name) for name in jl.__all__}
    for module in "datasets", "papers", "plots":
        members = found.pop(module)
        found |= {f"{module}.{name}": getattr(members, name) for name in members.__all__}
    # Users construct none of these.
    for name in "Fit", "Posterior", "Status":
        found[name] = None
    return {name: each and arguments(each) for name, each in found.items()}


@functools.cache
def results():
    """One of each kind of result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        return _of_one_family() | _of_a_regression() | _of_composites() | _of_further_models()


def _of_one_family():
    data, law, plan = jl.datasets.elsayed(), jl.Weibull(2.0, 3.0), jl.TypeII(30, 22)
    fit, post = jl.fit(jl.Weibull, data), jl.posterior(jl.Weibull, data, **FEW_DRAWS)
    study, ranking = jl.study(0, law, plan, 40), jl.rank(data, [jl.Weibull])
    comparison = jl.compare(fit, post, method="profile")
    estimators = jl.compare_estimators(0, law, plan, 40)
    return {
        "Lifetimes": data,
        "DataError": jl.DataError("cause", 0),
        "Status": jl.Status.CONVERGED,
        "Weibull": law,
        "Complete": jl.Complete(3),
        "TypeI": jl.TypeI(3, 1.0),
        "TypeII": plan,
        "Progressive": jl.Progressive([1, 0]),
        "Hybrid": jl.Hybrid(3, 2, 1.0),
        "RandomCensoring": jl.RandomCensoring(3, law),
        "Inspection": jl.Inspection(3, [1.0]),
        "Estimate": fit.quantile(0.1, method="wald"),
        "Fit": fit,
        "region": fit.region(),
        "profile": fit.profile("scale", [33.0]),
        "bias_corrected": fit.bias_corrected("RBA"),
        "rank": ranking,
        "candidate": next(iter(ranking)),
        "likelihood_ratio_test": jl.likelihood_ratio_test(jl.fit(jl.Rayleigh, data), fit),
        "goodness_of_fit": jl.goodness_of_fit(fit, 19),
        "fit_many": jl.fit_many(jl.Weibull, [data]),
        "study": study,
        "coverage": study.coverage("scale", method="wald", replications=2),
        "precision": jl.precision(law, plan, "scale"),
        "Posterior": post,
        "diagnostics": post.diagnostics,
        "predictive_check": post.predictive_check(2),
        "fit_model": jl.fit_model(own.one_lot, data),
        "model posterior": jl.posterior(own.one_lot, data, **FEW_DRAWS),
        "compare": comparison,
        "compare row": comparison.rows["scale"],
        "amle": jl.amle(data, 2.0),
        "hazard_shape": law.hazard_shape(),
        "motors": jl.datasets.motors(),
        "watkins_john": jl.papers.watkins_john(30, 22),
        "variance_constants": jl.papers.variance_constants(0.5),
        "summary": fit.summary(method="wald"),
        "returns": post.returns(2),
        "weibayes": jl.weibayes(data, 2.0),
        "demonstration": jl.demonstration(0.9),
        "rank_regression": jl.rank_regression(data),
        "compare_groups": jl.compare_groups(jl.Weibull, {"a": data, "b": data}),
        "posterior_many": jl.posterior_many(jl.Weibull, [data]),
        "compare_estimators": estimators,
        "score": estimators.scores["scale"]["mle"],
        "mmle": jl.mmle(jl.datasets.ball_bearings(), 2.0),
        "StepStress": jl.StepStress([0, 1], [2, 3]),
        "Censored": jl.Censored(law, upper=2.0),
    }


def _of_a_regression():
    regression, data = jl.Regression(jl.Weibull, "arrhenius(celsius)"), jl.datasets.motors().data
    fit, post = jl.fit(regression, data), jl.posterior(regression, data, **FEW_DRAWS)
    values, group = regression(fit.params), jl.TypeI(20, 5000.0)
    return {
        "Regression": regression,
        "called Regression": values,
        "AcceleratedPlan": jl.AcceleratedPlan([group, group], celsius=[170, 220]),
        "regression fit": fit,
        "regression fit.distribution": fit.distribution,
        "fit.at": fit.at(celsius=170),
        "regression posterior": post,
        "posterior.at": post.at(celsius=170),
        "best_stresses": jl.best_stresses(
            values, group, 0.1, use={"celsius": 130}, highest={"celsius": 220}
        ),
    }


def _of_composites():
    family, law = jl.CompetingRisks.of(seal=jl.Exponential, wear=jl.Exponential), jl.Weibull(2, 3)
    data = jl.Lifetimes([1, 2, 3, 4], [1, 2, 3, np.inf], mode=["seal", "wear", "seal", None])
    fit, post = jl.fit(family, data), jl.posterior(family, data, **FEW_DRAWS)
    return {
        "CompetingRisks": jl.CompetingRisks([law, jl.Exponential(0.1)]),
        "Mixture": jl.Mixture([law, jl.Exponential(0.1)], [0.3, 0.7]),
        "LimitedFailure": jl.LimitedFailure(law, 0.4),
        "CompetingRisks.of": fit.distribution,
        "Mixture.of": jl.Mixture.of(jl.Exponential, jl.Exponential)(1.0, 0.1, 0.3),
        "LimitedFailure.of": jl.LimitedFailure.of(jl.Weibull)(2.0, 3.0, 0.4),
        "composite fit": fit,
        "fit.mode": fit.mode("seal"),
        "fit.without": fit.without("seal"),
        "composite posterior": post,
        "posterior.mode": post.mode("seal"),
        "posterior.without": post.without("seal"),
    }


def _of_further_models():
    data, motors, law = jl.datasets.elsayed(), jl.datasets.motors().data, jl.Weibull(2.0, 3.0)
    hazards = jl.ProportionalHazards(jl.Weibull, "arrhenius(celsius)")
    batched = jl.fit(jl.Regression(jl.Weibull, "1 + (1 | celsius)"), motors)
    beliefs = {"scale": (1.0, 4.0), "concentration": (1.5, 3.0)}
    return {
        "ProgressiveHybrid": jl.ProgressiveHybrid([1, 0], 1.0),
        "AdaptiveProgressive": jl.AdaptiveProgressive([1, 0], 1.0),
        "FirstFailure": jl.FirstFailure([1, 0], 2),
        "ProgressiveTypeI": jl.ProgressiveTypeI(5, [1.0, 2.0], [1]),
        "UnifiedHybrid": jl.UnifiedHybrid(5, 3, 1.0, least_failures=2),
        "PiecewiseExponential.of": jl.PiecewiseExponential.of([1.0])(0.1, 0.2),
        "RoystonParmar.of": jl.RoystonParmar.of([1.0, 10.0, 100.0])(0.0, 1.0, 2.0),
        "ProportionalHazards": hazards,
        "ProportionalOdds": jl.ProportionalOdds(jl.Weibull, "arrhenius(celsius)"),
        "proportionality_test": jl.proportionality_test(jl.fit(hazards, motors)),
        "fit of batches": batched,
        "fit.typical": batched.typical(),
        "nonparametric": jl.nonparametric(data),
        "uncertain precision": jl.precision(jl.Weibull, jl.TypeII(30, 22), "scale", priors=beliefs),
        "designs": jl.compare_estimators(0, [law, jl.Weibull(2.0, 2.0)], jl.TypeII(30, 22), 40),
    }


def members(result):
    """Each public member with its arguments, and a named tuple's fields in order."""
    inherited = (dist.Distribution, tuple, int, ValueError)
    foreign = {name for base in inherited if isinstance(result, base) for name in dir(base)}
    owned = {
        name
        for base in type(result).__mro__
        if base.__module__.startswith("jaxlife")
        for name in vars(base)
    }
    found = {}
    for name in sorted(set(dir(result)) - (foreign - owned)):
        if not name.startswith(("_", "tree_", "gather_", "pytree_")):
            method = inspect.isfunction(getattr(type(result), name, None))
            found[name] = arguments(getattr(result, name)) if method else None
    return {"members": found, "fields": list(result._fields) if isinstance(result, tuple) else None}


def promised(result):
    """Of ``members``, those that the reference lists."""
    listing = (ROOT / "docs" / "reference.md").read_text("utf-8").partition("## Results")[2]
    found, listed = members(result), set(re.findall(r"`(\w+)[`(]", listing))
    # It lists "its parameters" and "its arguments" without their names.
    listed |= _given(result)
    # A life's own method of this name is for plots and tables alone.
    listed -= {"estimate"} if hasattr(result, "mean_life") else set()
    return found | {"members": {k: v for k, v in found["members"].items() if k in listed}}


def _given(result):
    if isinstance(result, dist.Distribution):
        return set(result.arg_constraints)
    if type(result).__name__ == "Demonstration":
        return set(inspect.signature(jl.demonstration).parameters)
    if type(result).__name__ in set(jl.__all__) - {"Fit", "Posterior", "Status"}:
        return {each[0] for each in arguments(type(result)) or ()}
    return set()


def flags():
    parser = build_parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {"values": a.nargs, "default": a.default, "choices": list(a.choices or ())}
            for a in each._actions
            for flag in a.option_strings or [a.dest]
            if a is not commands
        }
        for command, each in {"": parser, **commands.choices}.items()
    }


def read_options():
    return [field.name for field in dataclasses.fields(ReadOptions)]


def _paths(value, prefix=""):
    if isinstance(value, list):
        return {path for each in value for path in _paths(each, prefix + "[]")}
    if not isinstance(value, dict):
        return set()
    return {
        path
        for key, each in value.items()
        for path in {f"{prefix}/{key}", *_paths(each, f"{prefix}/{key}")}
    }


@functools.cache
def json_keys():
    test = ["scale=1000", "shape=2", "--units", "30", "--failures", "22"]
    with tempfile.TemporaryDirectory() as folder:
        groups, saved = Path(folder, "groups.csv"), Path(folder, "fit.json")
        groups.write_text("lot,time\nA,3\nA,4+\nA,5\nB,9+\n")
        commands = {
            "fit": ["fit", FANS, "--mission", "5000", "--save", str(saved)],
            "fit all": ["fit", FANS, "--family", "all", "--no-bayes", "--method", "wald"],
            "fit by": ["fit", str(groups), "--by", "lot", "--no-bayes", "--method", "wald"],
            "plan": ["plan", *test],
            "simulate": ["simulate", *test, "--replications", "40"],
        }
        found = {}
        for name, command in commands.items():
            with (
                contextlib.redirect_stdout(io.StringIO()) as out,
                contextlib.redirect_stderr(io.StringIO()),
            ):
                main([*command, "--json"])
            found[name] = sorted(_paths(json.loads(out.getvalue())))
        return found | {"saved fit": sorted(_paths(json.loads(saved.read_text())))}


if __name__ == "__main__":
    record = {
        "names": names(),
        "results": {name: promised(result) for name, result in results().items()},
        "statuses": {status.name: status.value for status in jl.Status},
        "read options": read_options(),
        "flags": flags(),
        "json": json_keys(),
    }
    print(json.dumps(record))
