"""The effects of the batches."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, FIT, POSTERIOR, axes_or_new, plain_text
from jaxlife.display.tables import percent
from jaxlife.distributions.interface import Structure
from jaxlife.inference.family_fit import Fit
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many batches their names would overlap.
_MOST_NAMED = 40


@announced("drawing")
def effects(*results: Fit | Posterior, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each batch's random effect with its limits, in the first result's order of size.

    Args:
        *results: Fits or posteriors of models with a random effect.
        level: Of the limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        ValueError: Unless every result has a random effect for the same batches.

    Examples:
        >>> import jaxlife as jl
        >>> hours = [1, 2, 5, 9, 3, 4, 30, 45, 12, 8, 2, 3, 60, 25, 7, 15, 20, 11, 90, 40]
        >>> data = jl.Lifetimes.complete(hours, covariates={"lot": sorted("ABCDEFGHIJ" * 2)})
        >>> fit = jl.fit(jl.Regression(jl.Exponential, "(1 | lot)"), data)
        >>> jl.plots.effects(fit).get_ylabel()
        'lot'
    """
    if not results or not all(isinstance(each, Fit | Posterior) for each in results):
        raise TypeError("expected one or more results of jaxlife.fit or jaxlife.posterior")
    models = [each.scenario.model for each in results]
    if (batches := models[0].batches) is None:
        raise ValueError("the model has no random effect, such as (1 | batch)")
    if any(m.batches is None or m.batches.levels != batches.levels for m in models):
        raise ValueError("every result needs an effect for the same batches")
    column, named = batches.effect.column, len(batches.levels) <= _MOST_NAMED
    found = [each.interval(column, level) for each in results]
    ax, order = axes_or_new(ax), np.argsort(found[0].value, kind="stable")
    ax.axvline(0.0, color=DATA, lw=0.8)
    for place, (result, each) in enumerate(zip(results, found, strict=True)):
        name, colour = ("MLE", FIT) if isinstance(result, Fit) else ("posterior", POSTERIOR)
        heights = np.arange(len(order)) + 0.5 * (place - (len(results) - 1) / 2) / len(results)
        ends, faint = (each.lower[order], each.upper[order]), 1.0 if named else 0.3
        ax.hlines(heights, *ends, color=colour, lw=1, alpha=faint)
        label = f"{name}, with {percent(level)} limits"
        ax.plot(each.value[order], heights, "o", color=colour, ms=4 if named else 2, label=label)
    ax.set_ylabel(plain_text(column) + ", by rank" * (not named))
    if named:
        names = [plain_text(batches.levels[place]) for place in order]
        ax.set_yticks(range(len(order)), names, fontsize="x-small" if len(order) > 20 else None)
    likelihood = cast(BatchLikelihood, models[0].likelihood)
    link = "location" if likelihood.in_time else f"log {models[0].ratio or likelihood.moved[0]}"
    scaled = Structure(models[0].family).scales and not models[0].ratio
    ax.set_xlabel(f"effect on the {'log time scale' if scaled else link}")
    add_legend(ax)
    return ax
