"""The picture of several estimators' scores."""

from typing import TYPE_CHECKING

import numpy as np

from jaxlife.display.styling import DATA, FIT, LEVELS, POSTERIOR, plain_text
from jaxlife.display.tables import parameter_label
from jaxlife.models.choice import Specification
from jaxlife.studies.by_ways import title
from jaxlife.studies.score import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"mle": FIT, "corrected": LEVELS[0], "mps": LEVELS[1]}
PANEL_TITLES = "Bias", "Mean squared error", "Median width of the limits", "Coverage, %"


def panel_figures(score: Score) -> tuple[tuple[float, float], ...]:
    """What each panel shows of a score, with its Monte Carlo error."""
    coverage = 100 * score.coverage, 100 * score.coverage_error
    return score[:2], score[2:4], (score.width, 0.0), coverage


def plot_scores(
    scores: dict[str, dict[str, Score]],
    truth: dict[str, float],
    family: Specification,
    level: float,
) -> "Figure":
    """Each with two Monte Carlo standard errors to either side."""
    from matplotlib import pyplot, ticker

    figure, grid = pyplot.subplots(
        len(scores),
        4,
        figsize=(10.5, 0.6 + 0.5 * sum(max(len(own), 3) for own in scores.values())),
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for panels, (name, own) in zip(grid, scores.items(), strict=True):
        for place, (by, score) in enumerate(own.items()):
            colour = _COLOURS.get(by, POSTERIOR)
            for ax, (value, error) in zip(panels, panel_figures(score), strict=True):
                if np.isfinite(value + error):
                    ax.errorbar(value, place, xerr=2 * error, fmt="o", color=colour)
                else:
                    where = ax.get_yaxis_transform()
                    ax.text(0.98, place, "unbounded", transform=where, ha="right", va="center")
        for ax, ideal in zip(panels, (0.0, 0.0, 0.0, 100 * level), strict=True):
            ax.axvline(ideal, color=DATA, linewidth=0.8)
            ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
            ax.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
            ax.grid(True, color="0.92")
            ax.set_axisbelow(True)
            ax.margins(x=0.08)
        low, high = panels[3].get_xlim()
        panels[3].set_xlim(min(low, 100 * level - 2), max(high, 100 * level + 2))
        panels[0].set_yticks(range(len(own)), [title(by) for by in own])
        panels[0].set_ylim(len(own) - 0.4, -0.6)
        panels[3].yaxis.set_label_position("right")
        label = f"{plain_text(parameter_label(name, family))}\ntrue {truth[name]:.4g}"
        panels[3].set_ylabel(label, rotation=0, ha="left", va="center")
    for ax, heading in zip(grid[0], PANEL_TITLES, strict=True):
        ax.set_title(heading, fontsize="medium")
    return figure
