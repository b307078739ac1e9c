"""Fits and posteriors against their data."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.data.subjects import has_unfinished_steps
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, axes_or_new, label_axis, level_style, plain_text
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Scenario
from jaxlife.plots.bands import (
    Band,
    Hazard,
    Result,
    band_of,
    observed_steps,
    require_results,
    step_curve,
    typical_member,
    typical_values,
)
from jaxlife.plots.figures_box import figures_of
from jaxlife.plots.paper import Dots, Paper, shares_between
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Beyond this many conditions, each has too few units for points of its own.
MOST_LEVELS = 12


def _draw_lives(ax: Axes, band: Band, heights: Floats, origin: float = 0.0) -> None:
    """A band of lives, across the heights at which they are reached."""
    left, right = ax.get_xlim()
    value, lower, upper = (
        np.clip(part - origin, left / 10 if left else -right, right * 10)
        for part in band.estimate[:3]
    )
    ax.plot(value, heights, color=band.colour, label=band.curve_label)
    ax.fill_betweenx(heights, lower, upper, **band.style)


def _draw_failed(ax: Axes, band: Band, times: Floats, flipped: bool) -> None:
    """A band of reliabilities across times."""
    value, lower, upper = (1 - part if flipped else part for part in band.estimate[:3])
    ax.plot(times, value, color=band.colour, label=band.curve_label)
    ax.fill_between(times, lower, upper, **band.style)


def _is_endless(result: Result) -> bool:
    member = typical_member(result)
    return LogFunctions(member).lasts_for_ever or Structure(member).lasts_for_ever


def _has_costly_lives(result: Result) -> bool:
    """Whether each B-life is solved for, so that the same band is quicker across times."""
    model = result.scenario.model
    return not (model.geometry.concave or Structure(model.family).signed)


def _last_time(result: Result) -> float:
    """Of the data; at a condition that has none, a time by which most of what can fail has."""
    if (data := result.scenario.data) is not None or not result.scenario.conditions:
        return (data or result.scenario.model.data).last_time
    member = typical_member(result)
    ever = 1 - values_at(Reliability(), member, np.array([1e300]))
    return float(values_at(Quantile(), member, 0.9 * ever)[0])


def _selects_by_life(scenario: Scenario) -> bool:
    """Whether the rows at a condition are those that lived long enough to take all its steps."""
    data, columns = scenario.model.data, scenario.model.columns
    return bool(data.covariates and has_unfinished_steps(data.covariates.only(columns), data.lower))


def levels_of(scenario: Scenario) -> list[Scenario]:
    """A regression's distinct conditions, or none if they are many or only partly known."""
    data, columns = scenario.model.data, scenario.model.columns
    if not columns or _selects_by_life(scenario):
        return []
    assert data.covariates is not None
    conditions = data.covariates.only(columns).rows(data.count > 0)
    firsts = np.unique(conditions.groups(), return_index=True)[1]
    few = firsts if len(firsts) <= MOST_LEVELS else ()
    return [dataclasses.replace(scenario, conditions=conditions.rows(row)) for row in few]


@announced("drawing")
def probability(*results: Result, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The data on the first result's own paper, on which its distribution is a straight line.

    A failure is plotted at the middle of its step in the Kaplan-Meier estimate, and an interval
    at its end in Turnbull's. A regression shows each stress level with its line, and a band at the
    condition that ``at`` gave. A composite is a curve on its first component's paper.
    Suspensions are marked along the foot, and a box gives the first result's parameters.

    Args:
        *results: Fits, posteriors, or views of them such as ``fit.at(...)``.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        TypeError: If there is no result, or one is no fit or posterior of a family or a regression.
        ValueError: If a regression has over 12 conditions, and none is chosen with ``at``.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.probability(fit)
    """
    require_results(results)
    scenario, values = results[0].scenario, typical_values(results[0])
    stressed = bool(scenario.model.columns)
    levels = levels_of(scenario) if stressed else [scenario]
    if not levels and not scenario.placed:
        raise ValueError(
            f"the data have over {MOST_LEVELS} conditions, or steps that differ from unit to "
            "unit; use plots.residuals, or say which life to draw with .at(...)"
        )
    members, samples = (
        [each.distribution(values) for each in levels],
        [each.data for each in levels],
    )
    seen = [
        data and observed_steps(data, member) for data, member in zip(samples, members, strict=True)
    ]
    dots = [Dots.of(each[0]) if each else Dots(np.zeros(0), np.zeros(0)) for each in seen]
    placed = [result for result in results if result.scenario.placed]
    heights = np.concatenate([[], *(each.heights for each in dots)])
    endless = any(LogFunctions(member).lasts_for_ever for member in members)
    reach = heights.max() if endless and len(heights) else 0.6
    straight = scenario.model.predictor if stressed or scenario.kept is None else scenario.life()
    paper = Paper(axes_or_new(ax), straight(values), heights, reach)
    ax, last = paper.ax, scenario.model.data.last_time
    ends = [
        values_at(Quantile(), typical_member(r), np.array([paper.low, paper.high])) for r in placed
    ]
    if stressed:
        # The line of each level with failures starts at the foot of the paper.
        failing = (member for member, own in zip(members, dots, strict=True) if len(own.times))
        ends += [values_at(Quantile(), member, np.array([paper.low])) for member in failing]
    # Far beyond the data a line says little, unless it is the life in use that was asked for.
    latest = np.inf if stressed else (last - paper.origin) * np.exp(3) + paper.origin
    ends = [np.minimum(each, latest)[each < np.inf] for each in ends]
    paper.span(np.concatenate([[last], *ends, *(each.times for each in dots)]))
    times = paper.ages(256) + paper.origin
    for place, (each, member, own, steps) in enumerate(
        zip(levels, members, dots, seen, strict=True)
    ):
        if stressed:
            colour, marker, dashes = level_style(place)
            label = plain_text(each.where)
            label += " (no failure)" * bool(steps and not len(steps[0].end))  # type: ignore[union-attr]
            paper.dots(own, label, colour, marker)
            failed = 1 - values_at(Reliability(), member, times)
            ax.plot(times - paper.origin, failed, color=colour, ls=dashes, lw=1)
        elif steps:
            paper.dots(own, f"data ({steps[1]})", DATA)
    colours = [level_style(place)[0] if stressed else DATA for place in range(len(levels))]
    paper.suspensions([(d, c) for d, c in zip(samples, colours, strict=True) if d is not None])
    shares, sparse = shares_between(paper.low, paper.high, 32), paper.ages(33) + paper.origin
    for order, result in enumerate(placed):
        if _is_endless(result) or (_has_costly_lives(result) and not stressed):
            _draw_failed(ax, band_of(result, Reliability(), sparse, level, order), sparse, True)
        else:
            _draw_lives(ax, band_of(result, Quantile(), shares, level, order), shares, paper.origin)
    add_legend(ax, figures_of(results[0]))
    return ax


@announced("drawing")
def survival(*results: Result, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Reliability over time, on the Kaplan-Meier or Turnbull estimate.

    Args:
        *results: Fits, posteriors, or views of them such as ``fit.at(...)``.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        TypeError: If there is no result, or one is no fit or posterior of a family or a regression.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> jl.plots.survival(fit).get_ylabel()
        'reliability'
    """
    require_results(results)
    member, last = typical_member(results[0]), _last_time(results[0])
    ax, reached = axes_or_new(ax), 1 - values_at(Reliability(), member, np.array([last]))[0]
    data = results[0].scenario.data
    if data is not None and not _selects_by_life(results[0].scenario):
        steps, name = observed_steps(data, member)
        times, failed = step_curve(steps, last)
        ax.plot(times, 1 - failed, color=DATA, lw=1.2, label=name, zorder=3)
        reached = max(reached, failed[-1])
    depth = min(1.7 * max(reached, 1e-9), 1.0)
    ax.set(xlim=(0, 1.1 * last), ylim=(1 - depth, 1 + depth / 50))
    shares = depth * np.clip(np.sin(np.linspace(0, np.pi / 2, 48)) ** 2, 1e-5, 1 - 1e-5)
    for order, result in enumerate(results):
        if _is_endless(result):
            times = 1.1 * last * np.linspace(0.02, 1, 48) ** 3
            _draw_failed(ax, band_of(result, Reliability(), times, level, order), times, False)
        elif _has_costly_lives(result):
            times = values_at(Quantile(), typical_member(result), shares)
            # The band goes on after the curve has left the axes.
            later = np.linspace(times[-1], max(1.1 * last, times[-1]), 6 if depth < 1 else 1)
            times = np.unique(np.append(np.minimum(times, 1.1 * last), later))
            _draw_failed(ax, band_of(result, Reliability(), times, level, order), times, False)
        else:
            _draw_lives(ax, band_of(result, Quantile(), shares, level, order), 1 - shares)
    label_axis(ax, "x", "time", False)
    label_axis(ax, "y", "reliability", False)
    ax.ticklabel_format(axis="y", useOffset=False)
    add_legend(ax)
    return ax


@announced("drawing")
def hazard(*results: Result, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The failure rate over the time that the data cover.

    Args:
        *results: Fits, posteriors, or views of them such as ``fit.at(...)``.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        TypeError: If there is no result, or one is no fit or posterior of a family or a regression.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.hazard(fit)
    """
    require_results(results)
    ax, last, top = axes_or_new(ax), _last_time(results[0]), 0.0
    for order, result in enumerate(results):
        start = max(float(LogFunctions(typical_member(result)).origin), 0.0)
        times = start + (last - start) * np.linspace(0.07, 1, 100) ** 2
        band = band_of(result, Hazard(), times, level, order)
        value, lower, upper = band.estimate[:3]
        origin = Structure(result.scenario.model.family).origin
        if isinstance(result, FittedLife) and origin in result.maximum.params:
            # Where the threshold itself may lie, the delta method says nothing.
            place = result.maximum.model.places(str(origin))
            latest = result.maximum.values[place] + 2 * result.maximum.errors[place]
            lower = np.where(times > latest, lower, np.nan)
        ax.plot(times, value, color=band.colour, label=band.curve_label)
        ax.fill_between(
            times,
            lower,
            np.minimum(upper, 100 * value.max()),
            **band.style,
        )
        top = max(top, 1.1 * min(upper[20:].max(), 3 * value[20:].max()))
    ax.set(xlim=(0, last), ylim=(0, top))
    label_axis(ax, "x", "time", False)
    label_axis(ax, "y", "hazard, per unit of time", False)
    add_legend(ax)
    return ax
