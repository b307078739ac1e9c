"""The report: one HTML file that needs nothing else."""

import base64
import functools
import io
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from importlib import resources
from typing import Any

import numpy as np

from jaxlife.atomic import replacing
from jaxlife.bayes.comparison_plot import plot_comparison
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.step_stress import StepStress
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.goodness import GoodnessOfFit, goodness_of_fit
from jaxlife.installation import VERSION
from jaxlife.numerics.parallel import meanwhile
from jaxlife.progress import announced
from jaxlife.report import data_plots
from jaxlife.report.analysis import Analysis
from jaxlife.report.assumptions import doubts
from jaxlife.report.data_plots import levels_of
from jaxlife.report.regression_plots import life_stress, residuals
from jaxlife.tables import Table

_ROWS_SHOWN = 500


def begin_report(analysis: Analysis, seed: int) -> None:
    """Start on other threads what the page will need of a fit, while its posterior is sampled."""
    if (fit := analysis.fit) is not None:
        count = 999 if fit.data.units <= 5000 else 199
        analysis.tested = meanwhile(functools.partial(goodness_of_fit, fit, count, seed=seed))


@announced("writing the report")
def write_report(
    path: str, source: str, reading: list[str], analyses: list[Analysis], seed: int
) -> None:
    """Write the page. The template escapes every piece of text."""
    import jinja2

    text = (resources.files("jaxlife.report") / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    ).from_string(text)
    sections = [_section(analysis) for analysis in analyses]
    page = template.render(
        source=source, reading=reading, sections=sections, version=VERSION, seed=seed
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _section(analysis: Analysis) -> dict[str, Any]:
    notes = [*filter(None, [analysis.error]), *analysis.warnings]
    section: dict[str, Any] = dict.fromkeys(("main", "lives", "goodness", "where"))
    section["figures"], section["further"] = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        if analysis.results:
            section["main"], section["lives"] = analysis.main_table(), analysis.life_table()
            if analysis.conditions and not (outlook := analysis.lives[0].outlook).shape:
                section["where"] = outlook.conditions.describe()
            section["further"] = analysis.further_tables()
            section["family"] = analysis.results[0].family.__name__
            section["figures"] = _figures(analysis, notes)
        if analysis.fit is not None and analysis.tested is not None:
            section["goodness"] = _goodness(analysis.fit, analysis.tested, notes)
            notes += _cautions(analysis)
        if analysis.assumed is not None:
            notes += doubts(analysis.assumed.result())
    notes += [str(each.message) for each in caught if each.category is AccuracyWarning]
    return section | {
        "name": analysis.name,
        "description": analysis.data.describe(),
        "plan": analysis.data.plan,
        "ranking": analysis.ranking and analysis.ranking.summary(),
        "rows": _rows(analysis.data),
        "warnings": list(dict.fromkeys(notes)),
    }


def _cautions(analysis: Analysis) -> list[str]:
    data, fit, found = analysis.data, analysis.fit, []
    if data.failures < 20:
        found.append(
            f"With only {data.failures} failed, rely on the limits and not on the estimates."
        )
    if fit and analysis.ranking and not fit.fixed and fit.data is data:
        best = analysis.ranking.best
        if fit.aic - best.aic > 4:
            found.append(
                f"{best.family.__name__} fits these data clearly better, by "
                f"{fit.aic - best.aic:.1f} in AIC."
            )
    last = data.last_time
    if analysis.conditions:
        found += _extrapolations(data, analysis.conditions)
    elif late := [f"{time:g}" for time in analysis.times if time > last]:
        found.append(
            f"No unit was watched beyond {last:g}, so reliability at {', '.join(late)} is "
            "extrapolated."
        )
    return found


def _extrapolations(data: Lifetimes, conditions: dict[str, Any]) -> list[str]:
    assert data.covariates is not None
    found = []
    for name, wanted in conditions.items():
        tested = getattr(data.covariates[name], "values", data.covariates[name])
        if (
            tested.dtype.kind == "f"
            and not tested.min() <= np.min(wanted) <= np.max(wanted) <= tested.max()
        ):
            found.append(
                f"The test had {name} from {tested.min():g} to {tested.max():g}, so lives outside "
                "that rest on the formula, which the limits take as true."
            )
    return found


def _goodness(fit: Fit, tested: Future[GoodnessOfFit], notes: list[str]) -> str:
    try:
        test = tested.result()
    except (FitError, ValueError) as error:
        return f"Not tested: {error}"
    name = f"the {fit.family.__name__} {'model' if fit.maximum.model.is_regression else 'family'}"
    verdict = f"The data do not contradict {name}, which does not prove it right."
    if test.p_value < 0.05:
        verdict = f"T{name[1:]} fits these data poorly, so its figures may mislead."
        notes.append(verdict)
    lost = f" Another {test.failed} had no maximum." if test.failed else ""
    return (
        f"{verdict} The Anderson-Darling distance is {test.statistic:.3g}, and p = "
        f"{test.p_value:.3f} from {test.replications} simulated tests that were censored in the "
        f"same way and refitted.{lost}"
    )


def _figures(analysis: Analysis, notes: list[str]) -> list[tuple[str, str]]:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    level, fit, conditions = analysis.level, analysis.fit, analysis.at_each_condition()
    # Of several conditions, the plots show the first.
    results = conditions[0] if conditions else analysis.results
    outlook = results[0].outlook
    columns = getattr(outlook.model.specification, "columns", ())
    plots: dict[str, Any] = {}
    if outlook.placed or levels_of(outlook):
        plots["Probability plot: the points follow the line if the family fits"] = (
            data_plots.probability
        )
    if outlook.placed or len(columns) == 1:
        for name in columns[:4]:
            plots[f"Life against {name}"] = functools.partial(life_stress, covariate=name)
    if outlook.placed:
        plots["Reliability over time"] = data_plots.survival
        plots["Failure rate among the units still working"] = data_plots.hazard
    drawings: dict[str, Callable[..., Any]] = {
        caption: functools.partial(plot, *results, level=level) for caption, plot in plots.items()
    }
    if columns:
        drawings["Residuals of all the data"] = functools.partial(residuals, results[0])
    if fit is not None:
        drawings["The parameter values that the data support"] = lambda ax: plot_comparison(
            fit, analysis.posterior, (), level, ax
        )
    figures = []
    for caption, draw in drawings.items():
        figure, picture = Figure(figsize=(5.4, 4.1)), io.BytesIO()
        try:
            draw(ax=figure.subplots())
        except FitError as error:
            notes.append(f"A plot is missing ({caption}). {error}")
            continue
        # Laid out once here, where a figure with an engine of its own would be drawn twice.
        TightLayoutEngine(pad=0.4).execute(figure)
        figure.savefig(picture, format="png", dpi=170, metadata={"Software": None})
        figures.append((caption, base64.b64encode(picture.getvalue()).decode()))
    return figures


def _rows(data: Lifetimes) -> Table:
    def outcome(lower: float, upper: float) -> str:
        if lower == upper:
            return f"failed at {lower:.12g}"
        if upper == np.inf:
            return f"working at {lower:.12g}"
        return (
            f"failed between {lower:.12g} and {upper:.12g}" if lower else f"failed by {upper:.12g}"
        )

    shown = data[:_ROWS_SHOWN]
    columns: dict[str, Any] = {
        "outcome": [*map(outcome, shown.lower, shown.upper)],
        "units": shown.count.astype(int).tolist(),
    }
    others = [
        ("watched from", shown.entry),
        ("cutoff", shown.cutoff),
        ("weight", shown.weight),
        ("mode", shown.mode),
    ]
    for name, values in [*others, *(shown.covariates or {}).items()]:
        if isinstance(values, StepStress):
            steps = zip(values.values, values.starts, strict=True)
            values = [", ".join(map("{:g} from {:g}".format, *each)) for each in steps]
        if values is not None:
            # A covariate may be called as one of the other columns is.
            columns[name + " " * (name in columns)] = [
                f"{v:.12g}" if isinstance(v, float) else v or "" for v in values
            ]
    more = [f"These are the first {_ROWS_SHOWN} of {len(data):,} rows; all were analysed."]
    return Table(
        [],
        list(columns),
        list(zip(*columns.values(), strict=True)),
        more * (len(data) > _ROWS_SHOWN),
    )
