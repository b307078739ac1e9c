"""The product of spacings, written as the likelihood of other rows.

Each failure becomes the interval since the one before it, and one more unit outlives the last.
Censored rows keep their terms. Failures that tie share one spacing, after Shao and Hahn.
"""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Intervals, Points, Rows, collapse_ties
from jaxlife.distributions.interface import Structure
from jaxlife.models.lifetime import LifetimeLikelihood, LifetimeModel, Template

# Among so few simulated failures, no two lie near enough to need the path for narrow intervals.
_FEW_FAILURES = 128


def obstacle(model: LifetimeModel) -> str | None:
    """Why a model's data have no spacings, if they have none."""
    data = model.data
    if not model.identically_distributed:
        return "it orders one sample from one distribution, so it takes no covariates"
    if Structure(model.family).modes:
        return "it has no place for the modes of failure"
    if data.entry is not None or data.cutoff is not None:
        return "truncated units (entry or cutoff) do not share one distribution"
    if data.weight is not None:
        return "weighted rows are no sample of whole units"
    if Kind.INTERVALS in data.kinds_present() or (data.failures and not _exact(data).any()):
        return "it needs the exact times of the failures, and not their intervals"
    return None


def _exact(data: Lifetimes) -> np.ndarray:
    return np.asarray((data.lower == data.upper) & (data.count > 0))


def distinct_failures(data: Lifetimes) -> list[np.ndarray]:
    """The exact failure times in ascending order, and how many units failed at each."""
    exact = _exact(data)
    return [*map(np.asarray, collapse_ties([data.lower[exact]], data.count[exact]))]


def spaced(data: Lifetimes) -> Lifetimes:
    """The rows whose likelihood is the product of these data's spacings, up to a constant."""
    (times, counts), others = distinct_failures(data), ~_exact(data) & (data.count > 0)
    # Unchecked, since a simulated time can be negative.
    return Lifetimes.unchecked(
        Kind.POINTS | Kind.EARLY | Kind.INTERVALS,
        np.concatenate([[0.0], times, data.lower[others]]),
        np.concatenate([times, [np.inf], data.upper[others]]),
        np.concatenate([counts, [1.0], data.count[others]]),
    )


def spaced_rows(rows: Rows) -> Rows:
    """The same for a simulated test. Traceable."""
    if rows.failures is None or rows.intervals is not None:
        raise ValueError("the product of spacings needs a plan that gives exact failure times")
    order = jnp.argsort(jnp.where(rows.failures.weight > 0, rows.failures.time, np.inf))
    time, weight = rows.failures.time[order], rows.failures.weight[order]
    seen = weight > 0
    first = jnp.where(seen[0], time[0], 1.0)
    last = jnp.where(seen, time, first).max()
    before = jnp.searchsorted(jnp.where(seen, time, np.inf), time) - 1
    later = seen & (before >= 0)
    # Unused rows need an interval on which no formula overflows.
    spare = jnp.where(last > first, last, first + abs(first))
    ends = jnp.where(later, time[before], first), jnp.where(later, time, spare)
    spans = Intervals.between(*ends, weight * later)

    def joined(group: Points | None, at: jnp.ndarray, units: jnp.ndarray) -> Points:
        added = Points.at(at[None], units[None])
        if group is None:
            return added
        return Points(*(jnp.concatenate(pair) for pair in zip(group, added, strict=True)))

    return Rows(
        survivors=joined(rows.survivors, last, 1.0 * seen[0]),
        early=joined(rows.early, first, (weight * ~later).sum()),
        intervals=spans._replace(width=None) if len(time) <= _FEW_FAILURES else spans,
    )


def spacings_template(template: Template) -> Template:
    """Whose likelihood of a simulated test is the product of its spacings."""
    return Template(Partial(_of_spaced, template.of_rows), template.predictor, ())


def _of_spaced(of_rows: Partial, rows: Rows) -> LifetimeLikelihood:
    return of_rows(spaced_rows(rows))
