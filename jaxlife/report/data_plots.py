"""Fits and posteriors against their data."""

from typing import Any

import numpy as np

from jaxlife.distributions.interface import Form, Law
from jaxlife.inference.family_fit import Fit
from jaxlife.models.quantities import Quantile, Reliability, values_at
from jaxlife.numerics.precision import Floats
from jaxlife.progress import announced
from jaxlife.report.bands import (
    Band,
    Hazard,
    Result,
    band_of,
    observed_steps,
    require_results,
    thinned,
    typical_member,
)
from jaxlife.styling import DATA, axes_or_new, label_axis

# In order of preference: a tick is left out where an earlier one is too near.
_PERCENT_TICKS = [50, 10, 90, 1, 99, 0.1, 99.9, *(10.0**-k for k in range(2, 10)), 99.99, 99.9999]
_PERCENT_TICKS += [20, 5, 2, 70, 30, 0.5, 0.2, 0.05, 0.02]


def _shares(low: float, high: float, count: int) -> Floats:
    return -np.expm1(-np.geomspace(-np.log1p(-low), -np.log1p(-high), count))


def _draw_lives(ax: Any, band: Band, heights: Floats, origin: float = 0.0) -> None:
    """A band of lives, across the heights at which they are reached."""
    left, right = ax.get_xlim()
    value, lower, upper = (
        np.clip(part - origin, left / 10, right * 10) for part in band.estimate[:3]
    )
    ax.plot(value, heights, color=band.colour, label=band.curve_label)
    ax.fill_betweenx(
        heights, lower, upper, color=band.colour, alpha=0.15, lw=0, label=band.band_label
    )


@announced("drawing")
def probability(*results: Result, level: float = 0.95, ax: Any = None) -> Any:
    """The data on the first result's own paper, on which its distribution is a straight line.

    A failure is plotted at the middle of its step in the Kaplan-Meier estimate, and an interval
    at its end in Turnbull's.
    """
    require_results(results)
    ax, member = axes_or_new(ax), typical_member(results[0])
    origin, (steps, name) = float(Law(member).origin), observed_steps(results[0])
    heights = np.where(steps.start == steps.end, (steps.before + steps.after) / 2, steps.after)
    shown = (heights < 1 - 1e-9) & (heights > 0) & (steps.end > origin)
    ages, heights = steps.end[shown] - origin, heights[shown]
    low = min(heights.min(initial=0.02) / 2, 0.01)
    high = max(1 - (1 - heights.max(initial=0.0)) / 2, 0.6)
    grid = _shares(low / 100, 1 - (1 - high) / 100, 401)
    paper = np.log(np.maximum(values_at(Quantile(), member, grid) - origin, 1e-300))
    ax.set_yscale(
        "function",
        functions=(lambda f: np.interp(f, grid, paper), lambda y: np.interp(y, paper, grid)),
    )
    label_axis(ax, "x", f"time less the threshold ({origin:.4g})" if origin else "time", True)
    label_axis(ax, "y", f"failed, on {type(member).__name__} paper", False)
    ends = np.interp([low, high], grid, paper)
    span = np.log(np.append(ages, results[0].data.last_time - origin))
    left, right = min(span.min(), ends[0]), max(span.max(), min(ends[1], span.max() + 3))
    ax.set(
        xlim=np.exp([left - 0.05 * (right - left), right + 0.05 * (right - left)]), ylim=(low, high)
    )
    chosen = thinned(np.log(ages), np.interp(heights, grid, paper))
    label = f"data ({name})" + (
        f", {len(chosen)} of {len(ages):,} points" if len(chosen) < len(ages) else ""
    )
    ax.plot(
        ages[chosen],
        heights[chosen],
        "o",
        color=DATA,
        ms=4.5 if len(chosen) < 60 else 2.5,
        label=label,
        zorder=3,
    )
    shares = _shares(low, high, 32)
    for order, result in enumerate(results):
        _draw_lives(ax, band_of(result, Quantile(), shares, level, order), shares, origin)
    ticks: list[float] = []
    for share in np.array(_PERCENT_TICKS) / 100:
        gaps = np.abs(np.interp(ticks, grid, paper) - np.interp(share, grid, paper))
        if low <= share <= high and (gaps > np.ptp(ends) / 20).all():
            ticks.append(share)
    ax.set_yticks(
        ticks, [f"{np.format_float_positional(100 * share, 10, trim='-')}%" for share in ticks]
    )
    ax.legend(fontsize="small", loc="upper left")
    return ax


@announced("drawing")
def survival(*results: Result, level: float = 0.95, ax: Any = None) -> Any:
    """Reliability over time, on the Kaplan-Meier or Turnbull estimate."""
    require_results(results)
    ax, last = axes_or_new(ax), results[0].data.last_time
    steps, name = observed_steps(results[0])
    chosen = thinned(steps.end, steps.after, most=1000)
    # Within an interval the estimate is undefined, so it is drawn as a slope.
    times = np.concatenate([[steps.origin], np.c_[steps.start, steps.end][chosen].ravel(), [last]])
    failed = np.repeat(np.append(steps.before[:1] if len(chosen) else 0.0, steps.after[chosen]), 2)
    ax.plot(times, 1 - failed, color=DATA, lw=1.2, label=name, zorder=3)
    reached = 1 - values_at(Reliability(), typical_member(results[0]), np.array([last]))[0]
    depth = min(1.7 * max(failed[-1], reached, 1e-9), 1.0)
    ax.set(xlim=(0, 1.1 * last), ylim=(1 - depth, 1 + depth / 50))
    shares = depth * np.clip(np.sin(np.linspace(0, np.pi / 2, 48)) ** 2, 1e-5, 1 - 1e-5)
    for order, result in enumerate(results):
        _draw_lives(ax, band_of(result, Quantile(), shares, level, order), 1 - shares)
    label_axis(ax, "x", "time", False)
    label_axis(ax, "y", "reliability", False)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(fontsize="small", loc="lower left")
    return ax


@announced("drawing")
def hazard(*results: Result, level: float = 0.95, ax: Any = None) -> Any:
    """The failure rate over the time that the data cover."""
    require_results(results)
    ax, last, top = axes_or_new(ax), results[0].data.last_time, 0.0
    for order, result in enumerate(results):
        start = max(float(Law(typical_member(result)).origin), 0.0)
        times = start + (last - start) * np.linspace(0.07, 1, 100) ** 2
        band = band_of(result, Hazard(), times, level, order)
        value, lower, upper = band.estimate[:3]
        if isinstance(result, Fit) and (name := Form(result.family).origin) in result.params:
            # Where the threshold itself may lie, the delta method says nothing.
            latest = result.params[str(name)] + 2 * result.std_errors[str(name)]
            lower = np.where(times > latest, lower, np.nan)
        ax.plot(times, value, color=band.colour, label=band.curve_label)
        ax.fill_between(
            times,
            lower,
            np.minimum(upper, 100 * value.max()),
            color=band.colour,
            alpha=0.15,
            lw=0,
            label=band.band_label,
        )
        top = max(top, 1.1 * min(upper[20:].max(), 3 * value[20:].max()))
    ax.set(xlim=(0, last), ylim=(0, top))
    label_axis(ax, "x", "time", False)
    label_axis(ax, "y", "hazard, per unit of time", False)
    ax.legend(fontsize="small")
    return ax
