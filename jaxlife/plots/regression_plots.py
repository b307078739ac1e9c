"""Life against a stress, and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.styling import DATA, FIT, axes_or_new, label_axis, plain_text
from jaxlife.distributions.weibull import Weibull
from jaxlife.inference.residuals import residuals as residuals_of
from jaxlife.models.quantities import Quantile, values_at
from jaxlife.models.scenario import Scenario
from jaxlife.plots.bands import Result, band_of, observed_steps, require_results, typical_values
from jaxlife.plots.paper import Dots, Paper
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS_SHOWN = 2000


@announced("drawing")
def residuals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Cox and Snell's residuals on Weibull paper. They follow the line if the model fits.

    Each is a unit's fitted cumulative hazard, and is censored as the unit was.
    """
    require_results((result,))
    model, standard = result.scenario.model, Weibull(1.0, 1.0)
    (found,) = residuals_of(model, typical_values(result)[None], [model.data])
    steps, name = observed_steps(found, standard)
    dots = Dots.of(steps)
    paper = Paper(axes_or_new(ax), standard, dots.heights)
    ends = np.array([paper.low, paper.high])
    paper.span(np.append(dots.times, -np.log1p(-ends)))
    paper.dots(dots, f"residuals ({name})", DATA)
    paper.ax.plot(-np.log1p(-ends), ends, color=FIT, label="if the model is right")
    paper.ax.set_xlabel("residual: the fitted cumulative hazard")
    paper.ax.legend(fontsize="small", loc="upper left")
    return paper.ax


@announced("drawing")
def life_stress(
    *results: Result,
    covariate: str | None = None,
    share: float = 0.1,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A B-life with its band, and the median, against one covariate: by default the first.

    The axis reaches the condition that ``at`` gave, which also holds any other covariates. Its
    scale is that of the covariate's term, so that a law is a straight line.
    """
    require_results(results)
    scenario = results[0].scenario
    columns = scenario.model.columns
    if (name := covariate or next(iter(columns), "")) not in columns:
        raise ValueError(
            f"life_stress needs a regression on a covariate{' among ' * bool(columns)}"
            f"{', '.join(columns)}"
        )
    if len(columns) > 1:
        scenario.life()
    ax, data = axes_or_new(ax), scenario.model.data
    label_axis(ax, "x", name, False)
    label_axis(ax, "y", "time", True)
    stresses, places, spots = _stress_axis(ax, scenario, name)
    held = scenario.conditions or Covariates({})
    others = held.only(n for n in held if n != name)
    if spots is not None:
        assert data.covariates is not None
        alike = (data.count > 0) & data.covariates.matching(others)
        _draw_units(ax, data, spots, np.flatnonzero(alike)[:_MOST_UNITS_SHOWN], others)
    for order, result in enumerate(results):
        along = result.at(result.scenario.conditions, **{name: stresses})
        band = band_of(along, Quantile(), np.float64(share), level, order)  # type: ignore[arg-type]
        value, lower, upper = band.estimate[:3]
        label = f"{Quantile().label(share)}, {band.curve_label.rpartition(', ')[2]}"
        if order == 0:
            medians = [
                values_at(Quantile(), each.distribution(typical_values(result)), np.array([0.5]))[0]
                for each in along.scenario.each()
            ]
            style = "--" if stresses is places else "_"
            ax.plot(places, medians, style, color=band.colour, lw=1, ms=18, label="median life")
        if stresses is places:
            ax.plot(places, value, color=band.colour, label=label)
            lower, upper = np.maximum(lower, value / 1e3), np.minimum(upper, value * 1e3)
            ax.fill_between(places, lower, upper, **band.style)
        else:
            shifted = places + 0.12 * (order + 1)
            ax.plot(shifted, value, "s", color=band.colour, label=label)
            ax.vlines(shifted, lower, upper, color=band.colour, label=band.band_label)
    if name in held and stresses is places and not held.stepped:
        ax.axvline(held[name], color=DATA, ls=":", lw=1, label="in use")
    ax.legend(fontsize="small")
    return ax


def _stress_axis(ax: Axes, scenario: Scenario, name: str) -> tuple[Array, Floats, Array | None]:
    """The values to draw at, their places on the axis, and those of the rows unless they step."""
    model = scenario.model
    assert model.data.covariates is not None
    own, held = model.data.covariates.only([name]), scenario.conditions
    terms = [
        (design, place)
        for design in model.designs.values()
        for place, factor in enumerate(design.formula.factors)
        if factor.columns == (name,)
    ]
    if own.stepped:
        values, spots = own[name].values.ravel(), None
    elif isinstance(own.stored[name], Labels) or any(place in d.levels for d, place in terms):
        labels = Labels.of(own.stored[name])
        levels = labels.among(model.data.count > 0)
        ax.set_xticks(range(len(levels)), [plain_text(level) for level in levels])
        ax.set_xlim(-0.5, len(levels) - 0.5)
        first = [np.argmax(labels.texts() == level) for level in levels]
        return own[name][first], np.arange(len(levels), dtype=float), labels.recoded(levels).codes
    else:
        values = spots = own[name]
    if held is not None and name not in held.stepped:
        values = np.append(values, held[name])
    grid = np.linspace(values.min(), values.max(), 200)
    scale = terms[0][0].factor(terms[0][1], Covariates({name: grid})) if terms else grid
    scale = scale * np.sign(scale[-1] - scale[0])
    if not (np.diff(scale) > 0).all():
        scale = grid
    # Beyond its ends the scale goes on straight, for the margins.
    grid, scale = (
        np.r_[c[0] - 99 * (c[1] - c[0]), c, c[-1] + 99 * (c[-1] - c[-2])] for c in (grid, scale)
    )
    ax.set_xscale(
        "function",
        functions=(lambda x: np.interp(x, grid, scale), lambda s: np.interp(s, scale, grid)),
    )
    stresses = np.interp(np.linspace(scale[1], scale[-2], 17), scale, grid)
    return stresses, stresses, spots


def _draw_units(ax: Axes, data: Lifetimes, spots: Array, rows: Array, others: Covariates) -> None:
    lower, upper, spots = data.lower[rows], data.upper[rows], spots[rows]
    where = f", {plain_text(others.describe())}" if others else ""
    for chosen, times, marker, label in (
        (lower == upper, lower, "o", "failed"),
        ((lower < upper) & (upper < np.inf), upper, "v", "found failed"),
        ((upper == np.inf) & (lower > 0), lower, "^", "still working"),
    ):
        if chosen.any():
            face = DATA if marker == "o" else "none"
            ax.plot(
                spots[chosen],
                times[chosen],
                marker,
                color=DATA,
                mfc=face,
                ms=4.5,
                label=label + where,
                zorder=3,
            )
