"""``jaxlife fit``."""

import argparse
import dataclasses
import functools
import os
import warnings
from typing import Any

from jaxlife.atomic import require_writable
from jaxlife.bayes.front_door import posterior
from jaxlife.bayes.propriety import ImproperPosteriorError
from jaxlife.cli import values
from jaxlife.cli.messages import complain, in_shell_terms, printable
from jaxlife.cli.model_options import ModelOptions
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.estimation.profile import prepare_walks
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.inference.front_door import fit
from jaxlife.inference.selection import rank
from jaxlife.io.files.options import ReadOptions
from jaxlife.io.files.reading import read_table
from jaxlife.numerics.parallel import meanwhile
from jaxlife.report.analysis import Analysis
from jaxlife.report.assumptions import assumption_tests
from jaxlife.report.page import begin_report, write_report


def run(options: argparse.Namespace) -> int:
    """Fit each group of a file. One that fails does not stop the others."""
    asked = ModelOptions(options)
    _check(options, asked)
    given = {field.name: getattr(options, field.name) for field in dataclasses.fields(ReadOptions)}
    given["covariates"] = asked.columns
    groups, reading = read_table(options.file, ReadOptions(**given), options.by)
    source = "standard input" if options.file == "-" else os.path.basename(options.file)
    if not options.json:
        print(printable(f"Read {source}: {'; '.join(reading)}"))
    analyses, documents = [], {}
    for name, data in groups.items():
        data = asked.with_steps(data)
        analysis = Analysis(
            name,
            data,
            options.level,
            options.b_life,
            options.mission,
            options.method,
            asked.conditions(data),
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            shown = _analyse(analysis, asked, options)
        analysis.warnings = list(
            dict.fromkeys(
                in_shell_terms(str(w.message)) for w in caught if w.category is AccuracyWarning
            )
        )
        prefix = f"{name}: " if name else ""
        if options.json:
            documents[name] = {**shown, "warnings": analysis.warnings, "error": analysis.error}
        else:
            print(shown, flush=True)
        for message in analysis.warnings:
            if options.json or message not in shown:
                complain(f"warning: {prefix}{message}")
        if analysis.error and not analysis.results:
            complain(prefix + analysis.error)
        analyses.append(analysis)
    succeeded = all(analysis.results for analysis in analyses)
    if options.json and (options.by or succeeded):
        values.print_json(
            {"read": reading, **({"groups": documents} if options.by else documents[""])}
        )
    if options.save and (result := analyses[0].fit) is not None:
        result.save(options.save)
    elif options.save and succeeded:
        raise FitError("there is no maximum-likelihood fit to --save")
    if options.report:
        write_report(options.report, source, reading, analyses, options.seed)
    return 0 if succeeded else 1


def _check(options: argparse.Namespace, asked: ModelOptions) -> None:
    if asked.ranks_all and (options.fix or options.prior):
        raise ValueError("--fix and --prior need one --family")
    if options.no_bayes and options.prior:
        raise ValueError("--prior has no use with --no-bayes")
    if options.save and options.by:
        raise ValueError("--save holds one fit, so it does not go with --by")
    outputs = [require_writable(path) for path in (options.report, options.save) if path]
    if len({*map(str, outputs), os.path.realpath(options.file)}) <= len(outputs):
        raise ValueError("the data, --report and --save must be different files")


def _analyse(analysis: Analysis, asked: ModelOptions, options: argparse.Namespace) -> Any:
    """Fill in the analysis, and return its text or its JSON document."""
    data, fixed = analysis.data, values.assigned(options.fix)
    if options.resolution is not None:
        data = data.rounded(options.resolution)
    family = None if asked.ranks_all else asked.model(data)
    if (family is None or options.report) and len(rivals := asked.rivals(data)) > (
        family is not None
    ):
        analysis.ranked = meanwhile(functools.partial(rank, data, rivals))
    try:
        if family is None and analysis.ranking is not None:
            family = analysis.ranking.best.family
        assert family is not None
        analysis.fit = fit(family, analysis.data, fixed, resolution=options.resolution)
        fixed = analysis.fit.fixed
        analysis.lives  # noqa: B018  (an unknown level is refused before any long work)
    except FitError as error:
        analysis.error = in_shell_terms(str(error))
    if (
        analysis.fit is not None
        and not options.no_bayes
        and options.method in ("auto", "r_star", "profile")
    ):
        meanwhile(functools.partial(prepare_walks, analysis.fit.maximum))
    if analysis.fit is not None and options.formula and options.report:
        analysis.assumed = meanwhile(functools.partial(assumption_tests, analysis.fit))
    if options.report:
        begin_report(analysis, options.seed)
    # With no maximum the priors decide, so they must be the user's own.
    if family is not None and not options.no_bayes and (analysis.fit is not None or options.prior):
        priors = values.priors_from(options.prior)
        try:
            analysis.posterior = posterior(family, data, priors, options.seed, fixed=fixed)
        except ImproperPosteriorError as error:
            if analysis.fit is None:
                raise
            warnings.warn(str(error), AccuracyWarning, stacklevel=1)
        if analysis.error:
            warnings.warn(
                f"Only the posterior is shown. {analysis.error.split('. ')[0]}.",
                AccuracyWarning,
                stacklevel=1,
            )
            analysis.error = None
    return _document(analysis) if options.json else _text(analysis, asked.ranks_all)


def _text(analysis: Analysis, ranked: bool) -> str:
    heading = f"{printable(analysis.name)}: " if analysis.name else ""
    blocks = [f"\n{heading}{analysis.data.describe()}"]
    if ranked and analysis.ranking is not None:
        blocks.append(analysis.ranking.summary())
    if analysis.results:
        blocks.append(analysis.main_table().replace(f"\n{analysis.data.describe()}\n", "\n"))
        blocks += analysis.further_tables()
    # Levels, modes and the names of columns come from the file.
    lines = "\n\n".join(blocks).split("\n")
    return "\n".join(
        printable(line.replace("say where with .at(...)", "give --at")) for line in lines
    )


def _document(analysis: Analysis) -> dict[str, Any]:
    data, fitted, post = analysis.data, analysis.fit, analysis.posterior
    document: dict[str, Any] = {
        "data": _counts(data),
        "family": None,
        "mle": None,
        "posterior": None,
    }
    for result in analysis.results:
        document |= {"family": result.family.__name__, "fixed": result.fixed}
    if fitted is not None:
        intervals = {n: fitted.interval(n, analysis.level, analysis.method) for n in fitted.params}
        document["mle"] = _criteria(fitted) | {
            "params": fitted.params,
            "std_errors": fitted.std_errors,
        }
        document["mle"]["intervals"] = intervals | analysis.estimates(
            analysis.lives[0], analysis.shares, analysis.times
        )
    if post is not None:
        intervals = {name: post.interval(name, analysis.level) for name in post.draws}
        document["posterior"] = {
            "params": {name: estimate.value for name, estimate in intervals.items()},
            "intervals": intervals
            | analysis.estimates(analysis.lives[-1], analysis.shares, analysis.times),
            "priors": post.priors,
            "diagnostics": dataclasses.asdict(post.diagnostics),
        }
    if analysis.conditions:
        document["at"] = analysis.conditions
    for life in analysis.lives:
        if modes := analysis.by_mode(life):
            document["mle" if isinstance(life, FittedLife) else "posterior"]["modes"] = modes
    if analysis.ranking is not None:
        document["ranking"] = [
            {
                "family": family.__name__,
                **(_criteria(each) if each else {"error": in_shell_terms(str(error))}),
            }
            for family, each, error in analysis.ranking
        ]
    return document


def _counts(data: Lifetimes) -> dict[str, Any]:
    plan = None if data.plan is None else repr(data.plan)
    return {
        "units": data.units,
        "failures": data.failures,
        "survivors": data.survivors,
        "plan": plan,
    }


def _criteria(result: Fit) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("log_likelihood", "aic", "aicc", "bic")}
