"""What ``jaxlife fit`` prints of one analysis: text, or JSON."""

import dataclasses
from typing import Any

from jaxlife.cli.messages import in_shell_terms, printable
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import for_stdout
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.inference.groups import Groups
from jaxlife.limits.estimate import Side
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.report.analysis import Analysis
from jaxlife.report.answer import answer
from jaxlife.report.cautions import cautions


def shown(blocks: list[str]) -> str:
    """Levels, modes and the names of columns come from the file, so they are made harmless."""
    lines = "\n\n".join(map(str, blocks)).split("\n")
    return for_stdout("\n".join(map(printable, lines)))


def text_of(analysis: Analysis, ranked: bool) -> str:
    heading = f"{printable(analysis.name)}: " if analysis.name else ""
    described = analysis.data.describe()
    blocks = [f"\n{heading}{described}", *filter(None, [answer(analysis)])]
    if ranked and analysis.data.failures and analysis.ranking is not None:
        blocks.append(analysis.ranking.summary())
    tables = [*([analysis.main_table()] if analysis.results else []), *analysis.further_tables()]
    blocks += [str(table).replace(f"\n{described}\n", "\n") for table in tables]
    if found := cautions(analysis):
        blocks.append("\n".join(f"Caution: {each}" for each in found))
    return shown(blocks)


def comparison_document(compared: Groups) -> dict[str, object]:
    return {"common_shape": compared.common_shape, "common_life": compared.common_life}


def document_of(analysis: Analysis, ranked: bool) -> dict[str, object]:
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
    for result in analysis.results:
        if result.effects:
            document["mle" if result is fitted else "posterior"]["effects"] = result.effects
    if analysis.conditions:
        document["at"] = analysis.conditions
    for life in analysis.lives:
        if modes := analysis.by_mode(life):
            document["mle" if isinstance(life, FittedLife) else "posterior"]["modes"] = modes
    document |= _further(analysis)
    if ranked and analysis.ranking is not None:
        document["ranking"] = [
            {
                "family": family.__name__,
                **(_criteria(each) if each else {"error": in_shell_terms(str(error))}),
            }
            for family, each, error in analysis.ranking
        ]
    return document


def _further(analysis: Analysis) -> dict[str, object]:
    found: dict[str, object] = {"answer": answer(analysis), "cautions": cautions(analysis)}
    if (bound := analysis.weibayes) is not None:
        lower: tuple[float, Side] = analysis.level, "lower"
        found["weibayes"] = (
            {"scale": bound.interval("scale", *lower)}
            | {Quantile().label(share): bound.quantile(share, *lower) for share in analysis.shares}
            | {
                Reliability().label(time): bound.reliability(time, *lower)
                for time in analysis.times
            }
        )
    if (returns := analysis.returns) is not None:
        found["returns"] = {n: getattr(returns, n) for n in ("ends", "by_period", "cumulative")}
    if lines := analysis.rank_regressions:
        found["rank_regression"] = {
            axis: {"params": line.params, "r_squared": line.r_squared}
            for axis, line in lines.items()
        }
    return found


def _counts(data: Lifetimes) -> dict[str, object]:
    plan = None if data.plan is None else repr(data.plan)
    return {
        "units": data.units,
        "failures": data.failures,
        "survivors": data.survivors,
        "plan": plan,
    }


def _criteria(result: Fit) -> dict[str, object]:
    return {name: getattr(result, name) for name in ("log_likelihood", "aic", "aicc", "bic")}
