"""Maximum likelihood beside the posterior."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from scipy.special import ndtri

from jaxlife.bayes.comparison_plot import plot_comparison
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.posterior_life import PosteriorLife, PosteriorView
from jaxlife.bayes.program_posterior import ModelPosterior
from jaxlife.data.guards import same_rows
from jaxlife.display.methods import method_names, method_notes
from jaxlife.display.tables import (
    Summarized,
    Table,
    bound_headings,
    element_labels,
    parameter_label,
    shown_sites,
)
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FittedLife, FitView
from jaxlife.inference.limit_methods import estimate
from jaxlife.inference.program_fit import ModelFit
from jaxlife.inference.spacings import require_likelihood
from jaxlife.limits.estimate import Estimate, from_draws
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The normal approximation is poor where it misplaces a limit by this share of the half-width.
_POOR = 0.25
_FAR = 0.5


class Row(NamedTuple):
    """One quantity, estimated both ways."""

    mle: Estimate
    #: NaN for a B-life or a reliability.
    std_error: float
    posterior: Estimate
    #: The MLE less the posterior median, in posterior standard deviations. It is taken on the
    #: log of a positive quantity, and on the log cumulative hazard for a reliability.
    distance: float
    #: Whether limits from the normal approximation, on that same scale, are close to ``mle``'s.
    normal: bool


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarized):
    """Rows by name, with a verdict in words."""

    fit: Fit | FitView | ModelFit
    posterior: Posterior | PosteriorView | ModelPosterior
    rows: dict[str, Row]
    level: float
    _posterior_notes: tuple[str, ...]
    _left_out: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the comparison shows, in plain words."""
        poor = [name for name, row in self.rows.items() if not row.normal]
        far = [name for name, row in self.rows.items() if abs(row.distance) > _FAR]
        verdict = ["The normal approximation is adequate here."]
        if any("wald" in row.mle.method for row in self.rows.values()):
            verdict = [
                "These confidence limits assume the normal approximation, and do not check it."
            ]
        elif poor:
            verdict = [
                f"The normal approximation is poor for {', '.join(poor)}: "
                "use the limits shown, not the estimate ± 2 standard errors."
            ]
        if far:
            verdict.append(
                f"MLE and posterior differ by over half a standard deviation for {', '.join(far)}: "
                "the prior, or the skew of a small sample, matters there."
            )
        return *verdict, *getattr(self._results[0], "notes", ()), *self._posterior_notes

    @property
    def _results(self) -> tuple[Fit | ModelFit, Posterior | ModelPosterior]:
        """The fit and the posterior themselves, where views of them were compared."""
        fit, posterior = self.fit, self.posterior
        return (
            cast(Fit, fit.fit) if isinstance(fit, FitView) else fit,
            cast(Posterior, posterior.posterior)
            if isinstance(posterior, PosteriorView)
            else posterior,
        )

    def summary(self) -> Table:
        """Both estimates of each quantity with their limits, and the gap between them.

        Returns:
            A table, with the verdict among its notes.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> both = jl.compare(fit, jl.posterior(jl.Weibull, fit.data))
            >>> print(f"{both.summary().to_frame().loc['B10 life', 'MLE']:.0f}")
            3137
        """
        rows = [
            [
                parameter_label(name, getattr(self._results[0], "family", None)),
                row.mle.value,
                row.std_error,
                *row.mle[1:3],
                *row.posterior[:3],
                f"{row.distance:+.2f}",
            ]
            for name, row in self.rows.items()
        ]
        methods = [row.mle.method for row in self.rows.values()]
        bounds, title = bound_headings(self.level), "Maximum likelihood beside the posterior"
        key = [
            f"MLE: the maximum-likelihood estimate. Its limits: {method_names(*methods)}.",
            *method_notes(*methods),
            "Posterior: the Bayesian estimate, a median, with credible limits.",
            "Gap: the MLE less the Bayesian estimate, in the latter's standard deviations.",
        ]
        return Table(
            [f"{title}: {self.fit.scenario.title}" if isinstance(self.fit, FittedLife) else title],
            ["", "MLE", "std. error", *bounds, "posterior", *bounds, "gap"],
            rows,
            [*key, *self._results[1]._provenance(), *self.notes, *self._left_out],
        )

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draws over the likelihood's contours and the Wald ellipse, for two parameters.

        Args:
            *names: The two parameters, by default the first two.
            ax: The Matplotlib axes to draw on, by default those of a new figure.

        Returns:
            The Matplotlib axes.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> ax = jl.compare(fit, jl.posterior(jl.Weibull, fit.data)).plot()
        """
        return plot_comparison(*self._results, names, self.level, ax)

    def __repr__(self) -> str:
        return str(self)


@announced("comparing")
def compare(
    fit: Fit | FitView | ModelFit,
    posterior: Posterior | PosteriorView | ModelPosterior,
    level: float = 0.95,
    *,
    quantiles: Sequence[float] | None = None,
    times: Sequence[float] | None = None,
    method: str = "auto",
) -> Comparison:
    """Set a fit beside the posterior of the same family or model and data.

    For a regression's lives, compare the two ``at`` one condition. For a NumPyro model it shows
    every site.

    Args:
        fit: A result of ``fit`` or ``fit_model``, or a view of one.
        posterior: The like result of ``posterior``.
        level: Of both the confidence and the credible limits.
        quantiles: The failed shares of the B-lives, by default 0.1.
        times: Those of the reliabilities, by default one amid the failures.
        method: How the confidence limits are found: ``"auto"`` takes the best calibrated. Others
            are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``, ``"bootstrap_root"``,
            ``"log_wald"`` and ``"wald"``.

    Returns:
        A table with a row for each quantity, and notes on where the two part.

    Raises:
        TypeError: Unless it is given a fit and then a posterior, both of a family or of a model.
        ValueError: If they differ in their model, data or condition.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> b10 = jl.compare(fit, jl.posterior(jl.Weibull, fit.data)).rows["B10 life"]
        >>> b10.posterior.lower < b10.mle.value < b10.posterior.upper
        True
    """
    if isinstance(fit, FittedLife) and isinstance(posterior, PosteriorLife):
        require_likelihood(fit.maximum, "the comparison with the posterior")
        require_same_problem(fit.scenario, posterior.scenario)
        asked = (
            [0.1] if quantiles is None else quantiles,
            _usual_times(fit.scenario) if times is None else times,
        )
        rows = dict(_family_rows(fit, posterior, level, method, *asked))
        notes = posterior.notes_at(level, *asked)
        return Comparison(fit, posterior, rows, level, notes, fit.scenario.notes)
    if not (isinstance(fit, ModelFit) and isinstance(posterior, ModelPosterior)):
        raise TypeError(
            "compare takes a fit and then a posterior, both of a family or both of a model"
        )
    if quantiles is not None or times is not None:
        raise ValueError("for a model, make each B-life or reliability a deterministic site")
    if fit.program.problem != posterior.program.problem:
        raise ValueError("the fit and the posterior must be of the same model and data")
    shown, left_out = shown_sites({name: posterior.draws[name][0, 0] for name in fit.program.names})
    rows = {
        label: row
        for name in shown
        for label, row in _site_rows(fit, posterior, name, level, method)
    }
    return Comparison(fit, posterior, rows, level, posterior.notes_at(level), tuple(left_out))


def require_same_problem(ours: Scenario, theirs: Scenario) -> None:
    """Refuse results that answer different questions."""
    first, second = ours.model, theirs.model
    if (first.specification, first.fixed) != (second.specification, second.fixed) or not (
        same_rows(first.data, second.data) and _same_labels(first, second)
    ):
        raise ValueError(
            "the fit and the posterior must be of the same family, fixed values and data"
        )
    if (ours.conditions, ours.kept, ours.typical) != (
        theirs.conditions,
        theirs.kept,
        theirs.typical,
    ):
        raise ValueError(
            "the fit and the posterior must be at the same condition, with the same modes"
        )


def _same_labels(first: LifetimeModel, second: LifetimeModel) -> bool:
    columns, ours, theirs = first.columns, first.data.covariates, second.data.covariates
    columns += (first.batches.effect.column,) if first.batches else ()
    if (
        columns
        and ours is not None
        and theirs is not None
        and ours.only(columns) != theirs.only(columns)
    ):
        return False
    modes = np.asarray(first.data.mode), np.asarray(second.data.mode)
    return not Structure(first.family).modes or np.array_equal(*modes)


def _usual_times(scenario: Scenario) -> list[float]:
    """One amid the failures; but that of a test may say nothing of life at another condition."""
    upper = scenario.model.data.upper
    return [] if scenario.conditions else [float(f"{np.median(upper[upper < np.inf]):.2g}")]


def _family_rows(
    fit: FittedLife,
    posterior: PosteriorLife,
    level: float,
    method: str,
    shares: Sequence[float],
    times: Sequence[float],
) -> Iterator[tuple[str, Row]]:
    maximum, scenario = fit.maximum, fit.scenario
    asked = [
        (name, maximum, maximum.model.parameter(name), 0.0, draws)
        for name, draws in zip(maximum.params, posterior.table, strict=True)
    ]
    for each, draws in zip(
        scenario.each(), posterior.members if scenario.placed else (), strict=False
    ):
        seen = (
            maximum
            if scenario.model.identically_distributed and not each.kept
            else maximum.about(each.life(masked=True))
        )
        for label, quantity, at in each.questions(shares, times):
            if scenario.shape:
                label = f"{label}, {each.where}"
            asked.append(
                (label, seen, quantity, at, values_at(quantity, draws, np.array([at], float))[0])
            )
    errors = dict(zip(maximum.params, maximum.errors.tolist(), strict=True))
    errors.pop(str(maximum.on_edge), None)
    for label, seen, quantity, at, draws in asked:
        mle = estimate(seen, quantity, at, level, method, "both", 0)
        logged = quantity.has_log and min(draws.min(), mle.value) >= 0 and mle.value > 0
        try:
            wald = estimate(seen, quantity, at, level, "log_wald" if logged else "wald", "both", 0)
        except FitError:
            wald = mle._replace(lower=np.nan, upper=np.nan)
        link = (
            (lambda r: -np.log(-np.log(r)))
            if quantity.falling
            else (np.log if logged else np.asarray)
        )
        yield label, _row(mle, errors.get(label, np.nan), wald, draws, link)


def _site_rows(
    fit: ModelFit, posterior: ModelPosterior, name: str, level: float, method: str
) -> Iterator[tuple[str, Row]]:
    mle, pooled = fit.interval(name, level, method), posterior._pooled(name)
    site = fit.program.sites[name]
    logged = (
        (site.ends[0] >= 0 or not site.is_parameter) and pooled.min() > 0 and np.all(mle.value > 0)
    )
    wald = fit.interval(name, level, "log_wald" if logged else "wald")
    for index, label in enumerate(element_labels(name, mle.value)):
        one, other = (
            Estimate._make([*(float(np.ravel(x)[index]) for x in e[:3]), *e[3:]])
            for e in (mle, wald)
        )
        draws, error = (
            pooled.reshape(-1, pooled.shape[-1])[index],
            np.ravel(fit.std_errors[name])[index],
        )
        yield label, _row(one, float(error), other, draws, np.log if logged else np.asarray)


def _row(
    mle: Estimate, std_error: float, wald: Estimate, draws: Floats, link: Callable[..., Floats]
) -> Row:
    summary = from_draws(draws, (-np.inf, np.inf), mle.level, "both", "posterior")
    with np.errstate(all="ignore"):
        ours, normal, linked = link(np.array(mle[:3])), link(np.array(wald[:3])), link(draws)
        spread = linked.std()
        if not np.isfinite(spread):
            spread = np.subtract(*np.quantile(linked, [0.75, 0.25], method="nearest")) / (
                2 * ndtri(0.75)
            )
        distance = (ours[0] - link(summary.value)) / spread
        misplaced = np.abs(ours - normal)[1:].max() / (normal[2] - normal[0])
    return Row(
        mle, std_error, summary, float(distance), bool(misplaced <= _POOR or mle.lower == mle.upper)
    )
