"""The picture of several estimators' scores over several designs."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.display.styling import DATA, FIT, LEVELS, POSTERIOR, level_style, plain_text
from jaxlife.display.tables import parameter_label
from jaxlife.models.specification import Specification
from jaxlife.studies import by_ways
from jaxlife.studies.comparison_plot import PANEL_TITLES, panel_figures
from jaxlife.studies.score import Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"mle": FIT, "corrected": LEVELS[0], "posterior": POSTERIOR}


def plot_designs(
    scores: list[dict[str, dict[str, Score]]],
    designs: list[tuple[str, str]],
    family: Specification,
    level: float,
) -> "Figure":
    """Each with two Monte Carlo standard errors to either side. The designs are listed below."""
    from matplotlib import pyplot

    names = list(dict.fromkeys(name for each in scores for name in each))
    ways = list(dict.fromkeys(by for each in scores for own in each.values() for by in own))
    lines = (f"{i}: {law} under {plan}" for i, (law, plan) in enumerate(designs, 1))
    key = "\n".join(plain_text(textwrap.shorten(line, 170, placeholder=" ...")) for line in lines)
    size = 11.5, 1.1 + 1.9 * len(names) + 0.16 * len(designs)
    figure, grid = pyplot.subplots(
        len(names), 4, figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    handles = {}
    for panels, name in zip(grid, names, strict=True):
        for place, by in enumerate(ways):
            colour, marker = _COLOURS.get(by, level_style(place)[0]), level_style(place)[1]
            found = {
                i: each[name][by] for i, each in enumerate(scores, 1) if by in each.get(name, ())
            }
            spots = np.array([*found]) + 0.5 * (place - (len(ways) - 1) / 2) / len(ways)
            figures = np.reshape([*map(panel_figures, found.values())], (-1, 4, 2))
            for ax, (value, error) in zip(panels, figures.transpose(1, 2, 0), strict=True):
                shown = np.isfinite(value + error)
                handles[by] = ax.errorbar(
                    spots[shown], value[shown], 2 * error[shown], fmt=marker, color=colour, ms=4
                )
                for spot in spots[np.isinf(value)]:
                    ax.text(
                        spot, 0.98, "∞", transform=ax.get_xaxis_transform(), color=colour, va="top"
                    )
        for ax, ideal in zip(panels, (0.0, 0.0, 0.0, 100 * level), strict=True):
            ax.axhline(ideal, color=DATA, linewidth=0.8)
            ax.set_xticks(range(1, len(designs) + 1, -(-len(designs) // 12)))
            ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
            ax.grid(True, color="0.92")
            ax.set_axisbelow(True)
        panels[0].set_ylabel(plain_text(parameter_label(name, family)))
    for top, bottom, title in zip(grid[0], grid[-1], PANEL_TITLES, strict=True):
        top.set_title(title, fontsize="medium")
        bottom.set_xlabel("design")
    labels = [by_ways.title(by) for by in handles]
    figure.legend(
        handles.values(), labels, loc="outside upper center", ncols=len(ways), frameon=False
    )
    figure.supxlabel(key, x=0.01, ha="left", fontsize="small")
    return figure
