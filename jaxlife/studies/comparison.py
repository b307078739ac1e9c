"""The MLE, the bias-corrected MLE and the posterior, side by side on the same simulated tests."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxlife.display.tables import Shown, Summarized, Table, parameter_label, percent
from jaxlife.errors import FitError, warn
from jaxlife.models.status import tally
from jaxlife.runtime.arrays import Booleans
from jaxlife.simulation.moments import moments
from jaxlife.storage.saved_study import SavedAsStudy
from jaxlife.studies import by_correction, by_ways
from jaxlife.studies.comparison_plot import plot_scores
from jaxlife.studies.coverage import CoverageTrial, Outcomes, coverage_in, outcomes_in
from jaxlife.studies.mle_limits import Judged, judged
from jaxlife.studies.result import Study, with_error
from jaxlife.studies.score import Score
from jaxlife.studies.simulated import Estimates
from jaxlife.studies.study import Setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Limits that need a search take milliseconds each. So many fix their median width to about 2%.
_MOST_SEARCHED = 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EstimatorComparison(Summarized, SavedAsStudy):
    """Scores over the ``common`` replications, in which every estimator gave an estimate."""

    #: By quantity, and then by "mle", "corrected" and "posterior".
    scores: dict[str, dict[str, Score]]
    #: Each estimator's study, over all replications.
    studies: dict[str, Study]
    common: int
    level: float
    _notes: list[str]

    def summary(self) -> Table:
        """A row for each quantity and estimator.

        Returns:
            A table of bias, MSE, width and coverage.

        Examples:
            >>> import jaxlife as jl
            >>> life, plan = jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22)
            >>> found = jl.compare_estimators(0, life, plan, 200)
            >>> found.summary().to_frame()["estimator"].tolist()[:3]
            ['MLE', 'bias-corrected MLE', 'posterior median']
        """
        mle, rows = self.studies["mle"], []
        family = mle._simulated.family
        for name, scores in self.scores.items():
            lead = [parameter_label(name, family), mle.truth[name]]
            for by, score in scores.items():
                figures = with_error(*score[:2]), with_error(*score[2:4]), score.width
                text = f"{100 * score.coverage:.1f} ± {100 * score.coverage_error:.1f}%"
                coverage = Shown(text, score.coverage, score.coverage_error)
                rows.append([*lead, by_ways.title(by), *figures, coverage, score.method])
                lead = ["", ""]
        heading = [
            f"{mle.replications:,} replications, each fitted as {family.__name__}",
            f"{mle.distribution!r} under {mle.plan!r}",
        ]
        columns = "", "true", "estimator", "bias", "MSE", "median width"
        return Table(
            heading, [*columns, f"{percent(self.level)} coverage", "limits"], rows, self._notes
        )

    def plot(self) -> "Figure":
        """A new figure, with a row of panels for each quantity.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import jaxlife as jl
            >>> life, plan = jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22)
            >>> found = jl.compare_estimators(0, life, plan, 200)
            >>> figure = found.plot()
        """
        mle = self.studies["mle"]
        return plot_scores(self.scores, mle.truth, mle._simulated.family, self.level)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.studies)} on {self.common:,} replications>"


def compared(
    setting: Setting, replications: int, level: float, further: list[str]
) -> EstimatorComparison:
    """The usual estimators and the ``further`` ones, in one design."""
    if not (names := [name for name, true in setting.tests.truth.items() if not np.isnan(true)]):
        raise ValueError("another family's parameters have no true value, so give quantiles")
    reason = by_correction.obstacle(setting.tests)
    ways = [by for by in by_ways.USUAL if not (reason and by == "corrected")]
    ways += further
    runs = {by: setting.run(replications, by, level=level) for by in ways}
    studies = {by: study for by, (study, _) in runs.items()}
    kept = np.all([study.status == 0 for study in studies.values()], axis=0)
    lost = [
        f"{by_ways.title(by)}: {tally(s.status[s.status != 0])}"
        for by, s in studies.items()
        if s.failed
    ]
    if kept.sum() < 2:
        raise FitError(f"Too few replications gave every estimate ({'; '.join(lost)}).")
    notes = [f"There is no corrected MLE: {reason}."] if reason else []
    if lost:
        notes.append(
            f"The figures describe the {kept.sum():,} replications that gave every estimate. "
            f"The others ended so. {'; '.join(lost)}."
        )
        warn(notes[-1])
    tests, trials = studies["mle"]._simulated, {}
    for name in names:
        of, at = ("quantile", setting.lives[name][1]) if name in setting.lives else (name, None)
        trials[name] = CoverageTrial(tests, of, at, level, "auto", "both")
    scores = {
        name: _scores(setting, runs, name, kept, level, notes, of_mle)
        for name, of_mle in judged(trials, kept, _MOST_SEARCHED).items()
    }
    return EstimatorComparison(scores, studies, int(kept.sum()), level, [*dict.fromkeys(notes)])


def _scores(
    setting: Setting,
    runs: dict[str, tuple[Study, Estimates | None]],
    name: str,
    kept: Booleans,
    level: float,
    notes: list[str],
    of_mle: Judged,
) -> dict[str, Score]:
    places, truth, scores = np.flatnonzero(kept), setting.tests.truth[name], {}
    searched = of_mle.widths
    if len(searched) < len(places):
        notes.append(f"Widths are those of the first {len(searched)}, for every estimator.")
    measured = places[: len(searched)][~np.isnan(searched)]
    for by, (study, found) in runs.items():
        # The MLE's limits allow for its bias, so they are the corrected MLE's too.
        if found is None or by == "corrected":
            outcomes, widths = of_mle.outcomes, searched[~np.isnan(searched)]
        else:
            outcomes = outcomes_in(found, name, truth)
            widths = (found.upper[name] - found.lower[name])[measured]
        covered = coverage_in(Outcomes(*(each[kept] for each in outcomes)), level)
        if covered.failed:
            notes.append(f"The {by_ways.title(by)} of {name} had no limits in {covered.failed:,}.")
        own = moments(study.estimates[name][None], kept, np.array([truth]))
        figures = own.mean - truth, own.mean_error, own.mse, own.mse_error
        errors = [float(each[0]) for each in figures]
        scores[by] = Score(*errors, float(np.median(widths)), *covered[:2], covered.method)  # type: ignore[call-arg, arg-type]
    return scores
