"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import datetime
import functools
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.bayes.comparison_plot import plot_comparison
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.step_stress import StepStress
from jaxlife.display.styling import growing_axes
from jaxlife.display.tables import Table
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.inference.groups import Groups
from jaxlife.plots import data_plots, field_plots
from jaxlife.plots.data_plots import levels_of
from jaxlife.plots.effects_plot import effects
from jaxlife.plots.regression_plots import life_stress, residuals
from jaxlife.report.analysis import Analysis
from jaxlife.report.answer import answer
from jaxlife.report.cautions import cautions, goodness_in_words
from jaxlife.runtime.atomic import replacing
from jaxlife.runtime.installation import VERSION
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_SHOWN = 500
_TIME_LABEL = re.compile(r"time.*|(scale|threshold)(_[^.(]+)?( \([ημ]\))?")
_FLAG = re.compile(r"(--[a-z][a-z-]*)")


@announced("writing the report")
def write_report(
    path: str,
    source: str,
    reading: list[str],
    analyses: list[Analysis],
    compared: Groups | None,
    seed: int,
) -> None:
    """Write the page. The template escapes every piece of text."""
    import jinja2

    text = (resources.files("jaxlife.report") / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    ).from_string(text)
    sections = [_section(analysis) for analysis in analyses]
    page = template.render(
        source=source,
        reading=reading,
        split_at_flags=_FLAG.split,
        sections=sections,
        comparison=compared and _comparison(compared, analyses[0]),
        date=datetime.date.today().isoformat(),
        version=VERSION,
        seed=seed,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _section(analysis: Analysis) -> dict[str, object]:
    notes = [*filter(None, [analysis.error]), *analysis.warnings]
    section: dict[str, object] = dict.fromkeys(("main", "lives", "goodness", "where"))
    section["figures"], section["further"] = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        if analysis.results:
            section["main"], section["lives"] = analysis.main_table(), analysis.life_table()
            if analysis.conditions and not (scenario := analysis.lives[0].scenario).shape:
                section["where"] = scenario.where
            section["family"] = (
                analysis.results[0].family.__name__ + " estimates" + analysis.in_unit
            )
            section["figures"] = _figures(analysis, notes)
        section["further"], section["answer"] = analysis.further_tables(), answer(analysis)
        if analysis.fit is not None and analysis.tested is not None:
            section["goodness"] = goodness_in_words(analysis.fit, analysis.tested.result()[1])
        notes += cautions(analysis)
    notes += [str(each.message) for each in caught if each.category is AccuracyWarning]
    return section | {
        "name": analysis.name,
        "description": analysis.data.describe(),
        "plan": analysis.data.plan,
        "ranking": analysis.data.failures and analysis.ranking and analysis.ranking.summary(),
        "rows": _rows(analysis.data),
        "warnings": list(dict.fromkeys(notes)),
    }


def _figures(analysis: Analysis, notes: list[str]) -> list[tuple[str, str]]:
    level, fit, conditions = analysis.level, analysis.fit, analysis.at_each_condition()
    # Of several conditions, the plots show the first.
    results = conditions[0] if conditions else analysis.results
    scenario = results[0].scenario
    columns = scenario.model.columns
    plots: dict[str, Callable[..., Axes]] = {}
    if not columns or levels_of(scenario):
        plots["Probability plot: the points follow the line if the family fits"] = (
            data_plots.probability
        )
    elif scenario.placed:
        plots["Probability plot of the life in use: the residuals show the data"] = (
            data_plots.probability
        )
    if scenario.placed or len(columns) == 1:
        for name in columns[:4]:
            plots[f"Life against {name}"] = functools.partial(life_stress, covariate=name)
    if scenario.placed:
        plots["Reliability over time"] = data_plots.survival
        plots["Failure rate among the units still working"] = data_plots.hazard
    drawings: dict[str, Callable[..., Axes]] = {
        caption: functools.partial(plot, *results, level=level) for caption, plot in plots.items()
    }
    if scenario.batch_column:
        drawings[f"The effect of each {scenario.batch_column}"] = functools.partial(
            effects, *analysis.results, level=level
        )
    if columns or scenario.batch_column:
        drawings["Residuals of all the data: they follow the line if the model fits"] = (
            functools.partial(residuals, results[0])
        )
    if fit is not None:
        drawings["The parameter values that the data support"] = lambda ax: plot_comparison(
            fit, analysis.posterior, (), level, ax
        )
    if analysis.returns is not None:
        drawings["Returns to come"] = functools.partial(field_plots.returns, analysis.returns)
    return _pictures(drawings, analysis.unit, notes)


def _comparison(compared: Groups, first: Analysis) -> dict[str, object]:
    drawing = {"Each group on probability paper": functools.partial(field_plots.groups, compared)}
    with warnings.catch_warnings():
        # Each group's own section has them.
        warnings.simplefilter("ignore", AccuracyWarning)
        table = compared.summary(first.level, first.method, quantiles=first.shares)
    return {"table": table, "in_unit": first.in_unit, "figures": _pictures(drawing, first.unit, [])}


def _pictures(
    drawings: Mapping[str, Callable[..., Axes]], unit: str | None, notes: list[str]
) -> list[tuple[str, str]]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    figures = []
    for caption, draw in drawings.items():
        figure, picture = Figure(figsize=(5.4, 3.8), dpi=170), io.BytesIO()
        # One renderer then measures and draws, and each text is laid out once.
        FigureCanvasAgg(figure)
        try:
            ax = draw(ax=growing_axes(figure))
        except FitError as error:
            notes.append(f"A plot is missing ({caption}). {error}")
            continue
        for axis in (ax.xaxis, ax.yaxis) if unit else ():
            axis.set_label_text(_with_unit(axis.get_label_text(), str(unit)), parse_math=False)
        # Laid out here, where a figure with an engine of its own would be drawn twice. Wider axes
        # can take one more tick, for whose label the margin on the right leaves room.
        TightLayoutEngine(pad=0.4, rect=(0, 0, 0.97, 1)).execute(figure)
        figure.savefig(picture, format="png", dpi="figure", metadata={"Software": None})
        figures.append((caption, base64.b64encode(picture.getvalue()).decode()))
    return figures


def _with_unit(label: str, unit: str) -> str:
    if label.endswith("per unit of time"):
        return label.replace("unit of time", unit.removesuffix("s") if len(unit) > 3 else unit)
    return f"{label}, in {unit}" if _TIME_LABEL.fullmatch(label) else label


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
    columns: dict[str, Sequence[str | int]] = {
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
