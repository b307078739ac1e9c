"""``jaxlife fit``."""

import argparse
import dataclasses
import functools
import os
import warnings
from typing import cast

from jaxlife.bayes.posterior import posterior
from jaxlife.bayes.priors.propriety import ImproperPosteriorError
from jaxlife.cli import fit_output, values
from jaxlife.cli.messages import command_with, complain, in_shell_terms, printable
from jaxlife.cli.model_options import ModelOptions
from jaxlife.cli.parser import UNSTATED_UNIT
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions import Exponential, Rayleigh, Weibull
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.errors import AccuracyWarning, DataError, FitError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fit import fit
from jaxlife.inference.groups import Groups
from jaxlife.inference.rank_regression import rank_regression
from jaxlife.inference.selection import Ranking, rank
from jaxlife.inference.weibayes import weibayes
from jaxlife.models.choice import Specification
from jaxlife.readers.options import ReadOptions
from jaxlife.readers.reading import read_table
from jaxlife.report.analysis import Analysis
from jaxlife.report.assumptions import assumption_tests
from jaxlife.report.cautions import tested
from jaxlife.report.page import write_report
from jaxlife.runtime.atomic import require_writable
from jaxlife.runtime.threads import meanwhile


def run(options: argparse.Namespace) -> int:
    """Fit each group of a file. One that fails does not stop the others."""
    asked = ModelOptions(options)
    _check(options, asked)
    given = {field.name: getattr(options, field.name) for field in dataclasses.fields(ReadOptions)}
    given.update(
        covariates=asked.columns, unit=None if options.unit is UNSTATED_UNIT else options.unit
    )
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", AccuracyWarning)
        groups, reading, unit = read_table(
            options.file,
            ReadOptions(**given),
            options.by,
            functools.partial(command_with, options.typed),
        )
    _refuse_serial_numbers(groups, options.by)
    misreadings = [in_shell_terms(str(w.message)) for w in doubts if w.category is AccuracyWarning]
    in_words = [*map(in_shell_terms, reading)]
    for message in misreadings:
        complain(f"warning: {message}")
    source = "standard input" if options.file == "-" else os.path.basename(options.file)
    if not options.json:
        print(fit_output.shown([printable(f"Read {source}: {'; '.join(in_words)}")]))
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
            unit,
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            _analyse(analysis, asked, options)
            if options.json:
                document = fit_output.document_of(analysis, asked.ranks_all or bool(options.report))
            else:
                text = fit_output.text_of(analysis, asked.ranks_all)
        own = [in_shell_terms(str(w.message)) for w in caught if w.category is AccuracyWarning]
        analysis.warnings = list(dict.fromkeys(misreadings + own))
        prefix = f"{name}: " if name else ""
        if options.json:
            documents[name] = {**document, "warnings": analysis.warnings, "error": analysis.error}
        else:
            print(text, flush=True)
        for message in dict.fromkeys(own):
            if options.json or message not in text:
                complain(f"warning: {prefix}{message}")
        if analysis.error and not analysis.results:
            complain(prefix + analysis.error)
        elif options.by and not analysis.results:
            complain(f"{prefix}None of the {data.units:,} units failed, so it has only a bound.")
        analyses.append(analysis)
    succeeded = all(analysis.results or analysis.weibayes for analysis in analyses)
    compared = _compared(analyses) if options.by else None
    if options.json and (options.by or succeeded):
        tests = {"comparison": fit_output.comparison_document(compared)} if compared else {}
        found = {"groups": documents, **tests} if options.by else documents[""]
        values.print_json({"read": reading, "unit": unit, **found})
    elif compared:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            table = compared.summary(options.level, options.method, quantiles=options.b_life)
        print(f"\n{fit_output.shown([table])}")
    if options.save and (result := analyses[0].fit) is not None:
        result.save(options.save)
    elif options.save and succeeded:
        raise FitError("there is no maximum-likelihood fit to --save")
    if options.report:
        write_report(options.report, source, in_words, analyses, compared, options.seed)
        if not options.json:
            where = printable(f"The page is in {os.path.abspath(options.report)}")
            print(f"\n{fit_output.shown([where])}")
    # A group that has only a bound is still missing from the comparison.
    return 0 if succeeded and (not options.by or all(each.results for each in analyses)) else 1


def _refuse_serial_numbers(groups: dict[str, Lifetimes], by: str | None) -> None:
    single = sum(data.units == 1 for data in groups.values())
    if single > max(len(groups) / 2, 2):
        raise DataError(
            f"--by {by!r} makes {len(groups):,} groups, and {single:,} have only one unit, as with "
            "a serial number; name a column that many units share, or leave --by out"
        )


def _compared(analyses: list[Analysis]) -> Groups | None:
    """If the groups were fitted with one plain family."""
    fits = [each.fit for each in analyses if each.fit is not None]
    families = {fit.family for fit in fits}
    if len(analyses) < 2 or len(families) != 1 or fits[0].maximum.model.columns:
        return None
    if not isinstance(family := fits[0].family, type) or Structure(family).recipe is not None:
        return None
    held = {n: value for n, value in fits[0].fixed.items() if n != fits[0].maximum.corner}
    data = {each.name: each.fit.data if each.fit else each.data for each in analyses}
    return Groups(family, data, {each.name: each.fit for each in analyses}, held)


def _check(options: argparse.Namespace, asked: ModelOptions) -> None:
    if asked.ranks_all and (options.fix or options.prior):
        raise ValueError("--fix and --prior need one --family")
    if options.no_bayes and options.prior:
        raise ValueError("--prior has no use with --no-bayes")
    if options.forecast is None and (options.warranty or options.period):
        raise ValueError("--warranty and --period need --forecast")
    if options.save and options.by:
        raise ValueError("--save holds one fit, so it does not go with --by")
    outputs = [require_writable(path) for path in (options.report, options.save) if path]
    if len({*map(str, outputs), os.path.realpath(options.file)}) <= len(outputs):
        raise ValueError("the data, --report and --save must be different files")


def _analyse(analysis: Analysis, asked: ModelOptions, options: argparse.Namespace) -> None:
    """Fill in the analysis."""
    data, fixed = analysis.data, values.assigned(options.fix)
    if options.resolution is not None:
        data = data.rounded(options.resolution)
    family = None if asked.ranks_all else asked.model(data)
    if len(rivals := asked.rivals(data, bool(options.report))) > (family is not None):
        # A terminal needs the ranking only if the fit is in doubt.
        analysis.ranked = functools.cache(functools.partial(rank, data, rivals))
        if options.report and data.failures:
            analysis.ranked = meanwhile(analysis.ranked).result
    try:
        if family is None and analysis.ranking is not None:
            family = _best_usual(analysis.ranking, asked, data)
        assert family is not None
        analysis.fit = fit(family, analysis.data, fixed, resolution=options.resolution)
        fixed = analysis.fit.fixed
        analysis.lives  # noqa: B018  (an unknown level is refused before any long work)
    except FitError as error:
        analysis.error = in_shell_terms(str(error))
        if not data.failures:
            _bound_without_failures(analysis, family, fixed)
    if analysis.fit is not None:
        _begin_checks(analysis, analysis.fit, options)
    # With no maximum the priors decide, so they must be the user's own.
    if family is not None and not options.no_bayes and (analysis.fit is not None or options.prior):
        priors = values.priors_from(options.prior)
        try:
            analysis.posterior = posterior(family, data, priors, options.seed, fixed=fixed)
        except ImproperPosteriorError as error:
            if analysis.fit is None:
                raise
            warnings.warn(str(error), AccuracyWarning, stacklevel=1)
        if analysis.error and analysis.posterior:
            warnings.warn(
                f"Only the posterior is shown. {analysis.error.split('. ')[0]}.",
                AccuracyWarning,
                stacklevel=1,
            )
            analysis.error = None
    _answer_further_questions(analysis, options)


def _best_usual(ranking: Ranking, asked: ModelOptions, data: Lifetimes) -> Specification:
    """A report ranks more families, but must not change which of them ``--family all`` fits."""
    usual = asked.rivals(data, for_page=False)
    return Ranking(tuple(each for each in ranking if each.family in usual), ranking.by).best.family


def _bound_without_failures(
    analysis: Analysis, family: Specification | None, fixed: dict[str, float]
) -> None:
    shape = 1.0 if family is Exponential else 2.0 if family is Rayleigh else None
    if family is Weibull and fixed.keys() == {"concentration"}:
        shape = fixed["concentration"]
    if shape is not None:
        analysis.weibayes, analysis.error = weibayes(analysis.data, shape), None
    else:
        analysis.error = (
            f"None of the {analysis.data.units:,} units failed, so no life can be estimated. For a "
            "confidence bound, give the Weibull's shape with --fix shape=VALUE; or give each "
            "parameter a --prior."
        )


def _begin_checks(analysis: Analysis, fitted: Fit, options: argparse.Namespace) -> None:
    """On other threads, while the posterior is sampled."""
    if not options.no_bayes and options.method in ("auto", "r_star", "profile"):
        meanwhile(lambda: fitted.maximum.peak)
    if options.formula:
        analysis.assumed = meanwhile(functools.partial(assumption_tests, fitted))
    analysis.tested = meanwhile(
        functools.partial(tested, fitted, options.seed, bool(options.report))
    )


def _answer_further_questions(analysis: Analysis, options: argparse.Namespace) -> None:
    if options.forecast is not None and analysis.results:
        analysis.returns = analysis.lives[0].returns(
            options.forecast,
            options.period or 1.0,
            level=options.level,
            seed=options.seed,
            warranty=options.warranty,
        )
    if options.rank_regression and analysis.results:
        family = cast(Family, analysis.results[0].family)
        analysis.rank_regressions = {
            "x": rank_regression(analysis.data, family, "x"),
            "y": rank_regression(analysis.data, family, "y"),
        }
