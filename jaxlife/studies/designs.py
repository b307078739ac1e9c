"""Estimators compared over several plans and true values, as a paper's table has them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from jaxlife.bayes.priors.stated import Priors
from jaxlife.display.tables import Summarized, Table
from jaxlife.limits.estimate import tail_probability
from jaxlife.models.choice import Specification, is_specification
from jaxlife.models.planning_values import Population
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.progress import announced
from jaxlife.simulation.checkpoint import checkpointed
from jaxlife.simulation.sharding import Schedule
from jaxlife.storage.saved_study import SavedAsStudy
from jaxlife.studies import by_ways
from jaxlife.studies.comparison import EstimatorComparison, compared
from jaxlife.studies.designs_plot import plot_designs
from jaxlife.studies.study import Setting

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DesignComparison(Summarized, SavedAsStudy):
    """A comparison for each true distribution under each plan, with the plans changing first."""

    comparisons: list[EstimatorComparison]

    def __iter__(self) -> Iterator[EstimatorComparison]:
        return iter(self.comparisons)

    @property
    def _designs(self) -> list[tuple[str, str]]:
        studies = (each.studies["mle"] for each in self)
        return [(repr(study.distribution), repr(study.plan)) for study in studies]

    def to_frame(self) -> pandas.DataFrame:
        """A row for each distribution, plan, quantity and estimator. Errors are Monte Carlo's.

        Returns:
            A new pandas frame, with a column for each of those four and for each score.

        Examples:
            >>> import jaxlife as jl
            >>> lives = [jl.Weibull(1000.0, 1.0), jl.Weibull(1000.0, 2.0)]
            >>> found = jl.compare_estimators(0, lives, jl.TypeII(30, 22), 200)
            >>> len(found.to_frame())  # 2 lives, 2 parameters, 3 estimators
            12
        """
        import pandas

        return pandas.DataFrame(
            {"distribution": law, "plan": plan, "quantity": name, "estimator": by}
            | {"true": each.studies["mle"].truth[name], "replications": each.common}
            | score._asdict()
            for (law, plan), each in zip(self._designs, self, strict=True)
            for name, scores in each.scores.items()
            for by, score in scores.items()
        )

    def summary(self) -> Table:
        """The rows of every comparison, under the design's number.

        Returns:
            A table, with the designs listed in its heading.

        Examples:
            >>> import jaxlife as jl
            >>> lives = [jl.Weibull(1000.0, 1.0), jl.Weibull(1000.0, 2.0)]
            >>> found = jl.compare_estimators(0, lives, jl.TypeII(30, 22), 200)
            >>> print(found.summary().heading[2])
            2: Weibull(scale=1000, concentration=2) under TypeII(n=30, failures=22, left=0)
        """
        tables = [each.summary() for each in self]
        numbered = list(enumerate(zip(self._designs, tables, strict=True), 1))
        designs_with: dict[str, list[str]] = {}
        for i, (_, table) in numbered:
            for note in table.notes:
                designs_with.setdefault(note, []).append(str(i))
        return Table(
            [
                tables[0].heading[0],
                *(f"{i}: {law} under {plan}" for i, ((law, plan), _) in numbered),
            ],
            ["design", *tables[0].columns],
            [
                [str(i) * (place == 0), *row]
                for i, (_, table) in numbered
                for place, row in enumerate(table.rows)
            ],
            [f"{', '.join(designs)}: {note}" for note, designs in designs_with.items()],
        )

    def plot(self) -> Figure:
        """A new figure, with a row of panels for each quantity and the designs along each.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import jaxlife as jl
            >>> lives = [jl.Weibull(1000.0, 1.0), jl.Weibull(1000.0, 2.0)]
            >>> found = jl.compare_estimators(0, lives, jl.TypeII(30, 22), 200)
            >>> figure = found.plot()
        """
        family = self.comparisons[0].studies["mle"]._simulated.family
        scores = [each.scores for each in self]
        return plot_designs(scores, self._designs, family, self.comparisons[0].level)

    def __repr__(self) -> str:
        return f"<Comparison of estimators over {len(self.comparisons)} designs>"


@overload
def compare_estimators(  # type: ignore[overload-overlap]
    key: int | Array,
    distribution: Population,
    plan: Plan,
    replications: int,
    family: Specification | None = None,
    *,
    priors: Priors = None,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    level: float = 0.95,
    use: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    also: Sequence[str] = (),
) -> EstimatorComparison: ...
@overload
def compare_estimators(
    key: int | Array,
    distribution: Population | Sequence[Population],
    plan: Plan | Sequence[Plan],
    replications: int,
    family: Specification | None = None,
    *,
    priors: Priors = None,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    level: float = 0.95,
    use: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    also: Sequence[str] = (),
) -> DesignComparison: ...
@announced("comparing the estimators")
def compare_estimators(
    key: int | Array,
    distribution: Population | Sequence[Population],
    plan: Plan | Sequence[Plan],
    replications: int,
    family: Specification | None = None,
    *,
    priors: Priors = None,
    fixed: Mapping[str, float] | Iterable[str] = (),
    quantiles: Sequence[float] = (),
    level: float = 0.95,
    use: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    also: Sequence[str] = (),
) -> EstimatorComparison | DesignComparison:
    """Bias, MSE, width and coverage of the MLE, the bias-corrected MLE and the posterior.

    All see the same simulated tests. The MLE has its default limits; the posterior's have equal
    tails.

    Args:
        key: A JAX random key, or an integer seed.
        distribution: The true distribution or a regression's planning values, or a list of them.
        plan: The test, or a list of them.
        replications: How many tests to simulate.
        family: The family or the regression to fit, by default the true one.
        priors: ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief. What
            is left out has its default prior.
        fixed: A dict of values at which to hold parameters, or the names of those to hold at their
            true ones.
        quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
        level: Of the limits whose width and coverage are measured.
        use: A regression's condition of use, such as ``{"celsius": 50}``.
        checkpoint: A file that keeps finished work, so that the same call goes on from there after
            a kill.
        progress: Whether to show a progress bar. By default a long run on a terminal does.
        also: Further estimators: ``"mps"``, ``"highest_density"`` limits, and losses such as
            ``"linex(0.5)"``.

    Returns:
        The scores with their Monte Carlo errors. For lists, a table of every pair.

    Raises:
        TypeError: If ``family`` is an estimator of your own, which ``study`` takes.
        FitError: If fewer than two replications give every estimate.

    Examples:
        >>> import jaxlife as jl
        >>> life, plan = jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22)
        >>> found = jl.compare_estimators(0, life, plan, 200)
        >>> shape = found.scores["concentration"]
        >>> shape["corrected"].bias < shape["mle"].bias
        True
    """
    tail_probability(level, "both")
    if family is not None and not is_specification(family):
        raise TypeError("the estimators are those of a family; give your own to study")
    schedule = Schedule(progress=progress)
    fixed = fixed if isinstance(fixed, Mapping | str | None) else list(fixed)
    further = by_ways.further_ways(also)
    # Every design is checked before the first is run.
    settings = [
        Setting(key, law, each, family, fixed, quantiles, None, schedule, use, priors)
        for law in _listed(distribution, "distributions")
        for each in _listed(plan, "plans")
    ]
    identity = [each.identity for each in settings], replications, level, further
    with checkpointed(checkpoint, identity, schedule.layout()):
        found = [compared(each, replications, level, further) for each in settings]
    several = isinstance(distribution, list | tuple) or isinstance(plan, list | tuple)
    return DesignComparison(found) if several else found[0]


def _listed(given: Any, what: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given]
    if not given:
        raise ValueError(f"the list of {what} is empty")
    return list(given)
