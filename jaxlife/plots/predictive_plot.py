"""The data among replicas from the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlife.bayes.draws import Draws
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, POSTERIOR, axes_or_new, label_axis
from jaxlife.estimation.nonparametric import nonparametric_cdf
from jaxlife.plots.bands import step_curve
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@announced("drawing")
def predictive(
    posterior: Draws,
    *,
    site: str | None = None,
    replications: int = 50,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The Kaplan-Meier or Turnbull curve of the data, over those of replicas censored alike.

    Args:
        posterior: A result of ``jaxlife.posterior``.
        site: Which observed site, in a NumPyro model that has several.
        replications: How many replicas to draw.
        seed: For whatever is simulated. The same seed gives the same numbers.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.predictive(post, replications=20)
    """
    if not isinstance(posterior, Draws):
        raise TypeError("expected the result of jaxlife.posterior")
    data, replicas = posterior.replicated(replications, site=site, seed=seed)
    ax = axes_or_new(ax)
    for place, replica in enumerate(replicas):
        label = None if place else f"{len(replicas)} replicas from the posterior"
        ax.plot(*_curve(replica), color=POSTERIOR, lw=0.7, alpha=0.3, label=label)
    ax.plot(*_curve(data), color=DATA, lw=1.8, label="data")
    ax.set_xlim(0, 1.1 * data.last_time)
    label_axis(ax, "x", "time", False)
    label_axis(ax, "y", "reliability", False)
    ax.ticklabel_format(axis="y", useOffset=False)
    add_legend(ax)
    return ax


def _curve(data: Lifetimes) -> tuple[Array, Array]:
    times, failed = step_curve(nonparametric_cdf(data), data.last_time)
    return times, 1 - np.asarray(failed)
