"""Life against a stress, and residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import (
    DATA,
    FIT,
    axes_or_new,
    label_axis,
    level_style,
    plain_text,
    wrapped,
)
from jaxlife.distributions.weibull import Weibull
from jaxlife.inference.residuals import residuals as residuals_of
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Scenario
from jaxlife.plots.bands import Result, band_of, observed_steps, require_results, typical_values
from jaxlife.plots.data_plots import MOST_LEVELS
from jaxlife.plots.paper import Dots, Paper
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of many units, one is drawn in each cell of a grid that has this many to a side.
_MANY_UNITS, _CELLS = 2000, 200
# The letters that fit along the axis, for the names of levels to share.
_AXIS_LETTERS = 48


@announced("drawing")
def residuals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Cox and Snell's residuals on Weibull paper. They follow the line if the model fits.

    Each is a unit's fitted cumulative hazard, and is censored as the unit was. Under a random
    effect it is that at the batch's likeliest effect.

    Args:
        result: A fit or a posterior.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motors().data)
        >>> ax = jl.plots.residuals(fit)
    """
    require_results((result,))
    model, standard = result.scenario.model, Weibull(1.0, 1.0)
    values = model.with_effects(typical_values(result))
    (found,) = residuals_of(model, values[None], [model.data], effects=True)
    steps, name = observed_steps(found, standard)
    dots = Dots.of(steps)
    paper = Paper(axes_or_new(ax), standard, dots.heights)
    ends = np.array([paper.low, paper.high])
    paper.span(np.append(dots.times, -np.log1p(-ends)))
    paper.dots(dots, f"residuals ({name})", DATA)
    paper.ax.plot(-np.log1p(-ends), ends, color=FIT, label="if the model is right")
    paper.ax.set_xlabel("residual: the fitted cumulative hazard")
    add_legend(paper.ax)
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
    scale is that of the covariate's term, so that a law is a straight line. Every unit is shown,
    and each level of the other covariates has its own colour and median.

    Args:
        *results: Fits, posteriors, or views of them such as ``fit.at(...)``.
        covariate: The one along the axis.
        share: The B-life's failed share.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        ValueError: If the model has no such covariate, or has others that ``at`` has not given.

    Examples:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motors().data)
        >>> jl.plots.life_stress(fit.at(celsius=130)).get_xlabel()
        'celsius'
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
    ax = axes_or_new(ax)
    label_axis(ax, "x", name, False)
    label_axis(ax, "y", "time", True)
    stresses, places, spots = _stress_axis(ax, scenario, name)
    held = scenario.conditions or Covariates({})
    others = held.only(n for n in held if n != name)
    where = f", {plain_text(others.describe())}" if others else ""
    for order, result in enumerate(results):
        along = result.at(result.scenario.conditions, **{name: stresses})
        band = band_of(along, Quantile(), np.float64(share), level, order)  # type: ignore[arg-type]
        value, lower, upper = band.estimate[:3]
        label = f"{Quantile().label(share)}, {band.curve_label.rpartition(',')[2].strip()}{where}"
        if order == 0:
            if spots is not None:
                _draw_levels(ax, result, name, stresses, places, spots, band.colour)
            style, medians = "--" if stresses is places else "_", _medians(along)
            ax.plot(places, medians, style, color=band.colour, lw=1, ms=18, label="median life")
        if stresses is places:
            ax.plot(places, value, color=band.colour, label=label)
            lower, upper = np.maximum(lower, value / 1e3), np.minimum(upper, value * 1e3)
            ax.fill_between(places, lower, upper, **band.style)
        else:
            shifted = places + 0.2 + 0.1 * order
            ax.plot(shifted, value, "s", color=band.colour, label=label)
            ax.vlines(shifted, lower, upper, color=band.colour, label=band.band_label)
    if name in held and stresses is places and not held.stepped:
        ax.axvline(held[name], color=DATA, ls=":", lw=1, label="in use")
    add_legend(ax)
    return ax


def _stress_axis(ax: Axes, scenario: Scenario, name: str) -> tuple[Array, Floats, Array | None]:
    """The values to draw at, their places on the axis, and those of the rows unless they step."""
    model = scenario.model
    assert model.data.covariates is not None
    own, held = model.data.covariates.only([name]), scenario.conditions
    counted = model.data.count > 0
    terms = [
        (design, place)
        for design in model.designs.values()
        for place, factor in enumerate(design.formula.factors)
        if factor.columns == (name,)
    ]
    if own.stepped:
        values, spots = own[name].values[counted].ravel(), None
    elif isinstance(own.stored[name], Labels) or any(place in d.levels for d, place in terms):
        labels = Labels.of(own.stored[name])
        levels = labels.among(counted)
        _name_levels(ax, levels)
        ax.set_xlim(-0.5, len(levels) - 0.5)
        first = [np.argmax(labels.texts() == level) for level in levels]
        return own[name][first], np.arange(len(levels), dtype=float), labels.recoded(levels).codes
    else:
        values, spots = own[name][counted], own[name]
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
    # The scale is uneven, so the usual number of ticks would crowd one end.
    ax.locator_params(axis="x", nbins=5)
    stresses = np.interp(np.linspace(scale[1], scale[-2], 17), scale, grid)
    return stresses, stresses, spots


def _name_levels(ax: Axes, levels: Sequence[str]) -> None:
    """Across the axis where the names have room, and else upright."""
    letters = _AXIS_LETTERS // len(levels)
    upright = letters < min(max(map(len, levels)), 10)
    names = [wrapped(plain_text(level), 32 if upright else letters) for level in levels]
    ax.set_xticks(range(len(levels)), names, rotation=90 * upright, fontsize="small")


def _medians(along: Result) -> list[float]:
    values, half = typical_values(along), np.array([0.5])
    return [values_at(Quantile(), s.distribution(values), half)[0] for s in along.scenario.each()]


def _draw_levels(
    ax: Axes, result: Result, name: str, stresses: Array, places: Floats, spots: Array, own: str
) -> None:
    """All the units. If the other covariates have a few levels, each has a colour and a median.

    The level of the result itself takes ``own``, the colour of the median that it already has.
    """
    model, held = result.scenario.model, result.scenario.conditions
    data, counted = model.data, model.data.count > 0
    assert data.covariates is not None
    others = data.covariates.only(each for each in model.columns if each != name)
    groups = others.groups() if others else np.zeros(len(data), int)
    levels = np.unique(groups[counted])
    for chosen, _, style, label in _outcomes(data):
        if (chosen & counted).any():
            ax.plot([], [], color=DATA, label=label, **style)
    if not 1 < len(levels) <= MOST_LEVELS:
        _draw_units(ax, data, spots, counted, DATA, 0.0)
        return
    for place, group in enumerate(levels):
        rows = counted & (groups == group)
        condition = others.rows(np.argmax(rows))
        is_own = held is not None and others.matching(held.only(others))[rows].all()
        colour = own if is_own else level_style(place)[0]
        # Side by side, since units of several levels may stop at one time and stress.
        shift = (place - (len(levels) - 1) / 2) * min(5, 20 / len(levels))
        _draw_units(ax, data, spots, rows, colour, shift)
        ax.plot([], [], "s", color=colour, label=plain_text(condition.describe()))
        if not is_own:
            medians = _medians(result.at(condition, **{name: stresses}))
            ax.plot(places, medians, "--" if stresses is places else "_", c=colour, lw=1, ms=18)


def _outcomes(data: Lifetimes) -> list[tuple[Array, Array, dict[str, Any], str]]:
    """For each kind of row: which they are, their times, their marker and their label."""
    lower, upper = data.lower, data.upper
    solid = {"ls": "none", "ms": 4.5, "zorder": 3}
    hollow = solid | {"mfc": "none"}
    return [
        (lower == upper, lower, solid | {"marker": "o"}, "failed"),
        ((lower < upper) & (upper < np.inf), upper, hollow | {"marker": "v"}, "found failed"),
        ((upper == np.inf) & (lower > 0), lower, hollow | {"marker": "^"}, "still working"),
    ]


def _draw_units(
    ax: Axes, data: Lifetimes, spots: Array, rows: Array, colour: str, shift: float
) -> None:
    """Some rows, moved to the right by ``shift`` points."""
    from matplotlib.transforms import ScaledTranslation

    moved = ax.transData + ScaledTranslation(shift / 72, 0, ax.figure.dpi_scale_trans)
    for chosen, times, style, _ in _outcomes(data):
        points = np.c_[spots, times][chosen & rows]
        if len(points) > _MANY_UNITS:
            scaled = ax.transScale.transform(points)
            cells = np.round(_CELLS * scaled / np.maximum(np.ptp(scaled, axis=0), 1e-9))
            points = points[np.unique(cells, axis=0, return_index=True)[1]]
        ax.plot(*points.T, color=colour, transform=moved, gid="units", **style)
        ax.update_datalim(points)
