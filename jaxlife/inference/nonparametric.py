"""The Kaplan-Meier or Turnbull estimate as a result, with limits."""

import dataclasses
import functools

import numpy as np
from scipy.special import ndtri

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.display.tables import Shown, Summarized, Table, bound_headings
from jaxlife.errors import FitError, warn
from jaxlife.estimation.nonparametric import Steps, nonparametric_cdf
from jaxlife.limits.estimate import Estimate, Side, one_sided, tail_probability
from jaxlife.models.quantities import Reliability
from jaxlife.runtime.arrays import Floats, Integers, RealLike

_MOST_ROWS = 50


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nonparametric(Summarized):
    """The reliability of highest likelihood among all distributions."""

    data: Lifetimes

    @functools.cached_property
    def _steps(self) -> Steps:
        return nonparametric_cdf(self.data)

    @property
    def method(self) -> str:
        """``"Kaplan-Meier"``, or ``"Turnbull"`` for data with intervals or cutoffs."""
        plain = self.data.kinds == Kind.POINTS and self.data.cutoff is None
        return "Kaplan-Meier" if plain else "Turnbull"

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reliability is conditional on."""
        steps, found = self._steps, []
        if steps.origin > 0:
            found.append(f"The reliability is of units that reach the age {steps.origin:g}.")
        if steps.horizon < np.inf:
            found.append(f"The reliability is of units that fail by {steps.horizon:g}.")
        if (ended := steps.end[steps.after > 1 - 1e-12]).size and ended[
            0
        ] < self.data.reached.max():
            found.append(f"All at risk at {ended[0]:g} failed, so later entries count for nothing.")
        if self.data.cutoff is not None and (unused := self._units_without_a_step()):
            found.append(
                f"The estimate has no failure where {unused:,} of the units could have been seen, "
                "so those count for nothing."
            )
        return tuple(found)

    def _units_without_a_step(self) -> int:
        data, ends = self.data, np.append(self._steps.end, np.inf)
        lower, upper = np.asarray(data.reached), np.asarray(data.upper)
        following = np.where(
            lower == upper, ends.searchsorted(lower), ends.searchsorted(lower, "right")
        )
        return int(data.count[ends[following] > upper].sum())

    def reliability(self, time: RealLike, level: float = 0.95, side: Side = "both") -> Estimate:
        """The chance of outliving ``time``, with limits at a ``level`` on one ``side`` or both.

        Within an interval in which units failed, the estimate is drawn straight, and the limits
        allow for any course. Past the last time on record it is NaN, unless it has reached 0.

        Args:
            time: One time, or several.
            level: The confidence level, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the chance, with the shape of ``time``.

        Raises:
            FitError: If the data do not tie the steps together, so that there are no limits.

        Examples:
            >>> import jaxlife as jl
            >>> found = jl.nonparametric(jl.datasets.fans()).reliability(5000)
            >>> print(f"{found.value:.2f} ({found.lower:.2f} to {found.upper:.2f})")
            0.83 (0.70 to 0.90)
        """
        times, steps, tail = Reliability().checked(time), self._steps, tail_probability(level, side)
        flat, alive = times.ravel(), 1 - np.append(0.0, steps.after)
        passed = steps.end.searchsorted(flat, "right")
        begun = np.maximum(steps.start.searchsorted(flat), passed)
        start, end = (np.append(each, np.inf)[passed] for each in (steps.start, steps.end))
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(begun > passed, (flat - start) / (end - start), 0.0)
        value = alive[passed] + share * (alive[begun] - alive[passed])
        lower, upper = self._limits(begun, flat, tail)[0], self._limits(passed, flat, tail)[1]
        if (beyond := (flat > self.data.last_time) & (alive[-1] > 1e-12)).any():
            warn(f"No unit was watched beyond {self.data.last_time:g}, so that has no estimate.")
            value, lower = np.where(beyond, np.nan, value), np.where(beyond, 0.0, lower)
        limits = one_sided(
            (lower.reshape(times.shape), upper.reshape(times.shape)), (0.0, 1.0), side
        )
        return Estimate.of(value.reshape(times.shape), *limits, level, self.method)

    def _limits(self, places: Integers, times: Floats, tail: float) -> tuple[Floats, Floats]:
        """After so many steps: normal in the log cumulative hazard, or binomial at 1 and 0."""
        data, alive = self.data, 1 - np.append(0.0, self._steps.after)[places]
        inside = (alive > 1e-12) & (places > 0)
        lower, upper = np.zeros(len(places)), np.ones(len(places))
        hazard_sum = -np.log(alive[inside])
        spread = np.sqrt(_variances(self._steps, data, places[inside])) / alive[inside] / hazard_sum
        lower[inside], upper[inside] = (
            np.exp(-hazard_sum * np.exp(sign * ndtri(tail) * spread)) for sign in (-1, 1)
        )
        early = True if data.entry is None else data.entry <= self._steps.origin
        for place in np.flatnonzero(~inside):
            if places[place] == 0:
                watched = data.mass[early & (data.reached >= times[place])].sum()
                lower[place] = tail ** (1 / watched) if watched else 0.0
            else:
                failed = data.mass[early & (data.upper <= times[place])].sum()
                upper[place] = 1 - tail ** (1 / failed) if failed else 1.0
        return lower, upper

    def summary(self, level: float = 0.95, *, times: RealLike | None = None) -> Table:
        """The reliability with its limits.

        Args:
            level: The confidence level, such as 0.95.
            times: Where it is wanted, by default after each step.

        Returns:
            A table with a row for each time, by default 50 at most.

        Examples:
            >>> import jaxlife as jl
            >>> table = jl.nonparametric(jl.datasets.fans()).summary(times=[1000, 5000])
            >>> table.to_frame()["reliability"].round(2).tolist()
            [0.99, 0.83]
        """
        notes = list(self.notes)
        if times is None:
            times = self._steps.end if len(self._steps.end) else np.array([self.data.last_time])
            if len(times) > _MOST_ROWS:
                notes.append(
                    f"These are {_MOST_ROWS} of {len(times):,} steps; give times= for others."
                )
                times = times[np.linspace(0, len(times) - 1, _MOST_ROWS).astype(int)]
        points = np.atleast_1d(Reliability().checked(times))
        labels = [Shown(f"{each:.6g}", each) for each in points.tolist()]
        return Table(
            [f"{self.method} estimate", self.data.describe()],
            ["time", "reliability", *bound_headings(level)],
            list(zip(labels, *self.reliability(points, level)[:3], strict=True)),
            notes,
        )

    def __repr__(self) -> str:
        return f"<{self.method} estimate from {self.data.describe()}>"


def nonparametric(data: Lifetimes) -> Nonparametric:
    """Kaplan and Meier's estimate of the reliability of ``data``, or for intervals Turnbull's.

    Args:
        data: The lifetimes.

    Returns:
        The estimate, with ``reliability`` and ``summary``.

    Raises:
        DataError: If ``data`` is a batch of data sets.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.Lifetimes.right_censored([3, 5, 8, 9], failed=[1, 0, 1, 0])
        >>> print(f"{jl.nonparametric(data).reliability(8.5).value:.3f}")
        0.375
    """
    result = Nonparametric(require_one(data))
    for note in result.notes:
        warn(note)
    return result


def _variances(steps: Steps, data: Lifetimes, places: Integers) -> Floats:
    """Of the cdf after so many steps, by the observed information. For exact times, Greenwood's."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    if not len(places):
        return np.zeros(0)
    size = int((steps.after < 1 - 1e-12).sum())
    # The cdf before any step, after each, and at the end. The first and the last are known.
    cdf, ends = np.r_[0.0, steps.after[:size], 1.0], steps.end[:size]

    def before(times: Floats, inclusive: bool = True) -> Integers:
        return ends.searchsorted(times, "right" if inclusive else "left")

    def reached(times: Floats) -> Integers:
        return np.where(times >= np.append(steps.end, np.inf)[size], size + 1, before(times))

    counted = data[data.count > 0]
    lower, upper = np.asarray(counted.reached), np.asarray(counted.upper)
    first = np.where(lower == upper, before(lower, False), before(lower))
    # A row that entered after the estimate had reached 0 says nothing of it.
    entered = np.zeros(len(lower)) if counted.entry is None else np.asarray(counted.entry)
    weight = np.asarray(counted.mass) * (reached(entered) <= size)
    cutoff = np.full(len(lower), np.inf) if counted.cutoff is None else np.asarray(counted.cutoff)
    rows, columns, entries = [], [], []
    for low, high, sign in (
        (first, reached(upper), 1.0),
        (np.minimum(before(entered), first), reached(cutoff), -1.0),
    ):
        curvature = sign * weight / np.maximum(cdf[high] - cdf[low], 1e-100) ** 2 * (high > low)
        rows += [low, high, low, high]
        columns += [low, high, high, low]
        entries += [curvature, curvature, -curvature, -curvature]
    indices = np.concatenate(rows), np.concatenate(columns)
    information = coo_array((np.concatenate(entries), indices), (size + 2,) * 2).tocsc()[1:-1, 1:-1]
    try:
        solver = splu(information)
    except RuntimeError:
        raise FitError(
            "These data do not tie the steps together, so they have no limits."
        ) from None
    wanted, back = np.unique(places - 1, return_inverse=True)
    found = np.array([solver.solve(np.eye(1, size, place)[0])[place] for place in wanted])
    return found[back]
