"""The posteriors of many data sets in one call."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import members_of
from jaxlife.bayes.bulk.refinement import METHODS, Found, Refinement
from jaxlife.bayes.bulk.spikes import warn_of_spike
from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.losses import none_under
from jaxlife.bayes.nuts import Settings
from jaxlife.bayes.priors.sensitivity import DECISIVE
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError, warn
from jaxlife.limits.estimate import Side, one_sided, tail_probability
from jaxlife.models.choice import Specification, as_recorded, family_in, identically_distributed
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.models.status import Status, tally
from jaxlife.runtime.arrays import Array, Booleans, Floats
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced
from jaxlife.simulation.batch import Datasets, check_first_member, checked_datasets
from jaxlife.simulation.sharding import Schedule

USUAL = Settings(4, 1000, 1000, None, None)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posteriors:
    """Estimates and credible limits by name, with one value for each data set.

    They are NaN unless the status is ``CONVERGED``. ``UNDEFINED`` marks an improper posterior.
    """

    median: dict[str, Floats]
    lower: dict[str, Floats]
    upper: dict[str, Floats]
    level: float
    #: Codes that compare equal to members of ``Status``.
    status: NDArray[np.int8]
    #: For each, "quadrature" or "nuts".
    method: NDArray[np.object_]
    #: Quadrature's ``error``; NUTS's worst ``r_hat`` and ``ess``, and its ``divergences``.
    diagnostics: dict[str, Floats]
    #: By name, where the prior decides a limit. ``None`` in a pickle from before that was judged.
    prior_decides: dict[str, Booleans] | None = None
    _under_loss: dict[str, Floats] | None = None

    @property
    def estimate(self) -> dict[str, Floats]:
        """The Bayes estimates under the ``loss``, NaN where none exists; or else the medians."""
        return self.median if self._under_loss is None else self._under_loss

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Which posteriors passed their checks."""
        return self.status == Status.CONVERGED

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        flagged = np.any([*(self.prior_decides or {}).values()], axis=0).sum()
        note = f"; the prior decides a limit in {flagged:,}" if flagged else ""
        return f"<Posteriors of {len(self):,} data sets: {tally(self.status)}{note}>"


@dataclasses.dataclass(frozen=True)
class Question:
    """A model with its priors, and what is asked of its posterior beside the parameters."""

    specification: Specification
    fixed: dict[str, float] | None
    priors: Priors
    asked: dict[str, tuple[Quantity, float]]
    use: object = None
    level: float = 0.95
    side: str = "both"
    choice: Choice = dataclasses.field(default_factory=Choice)
    #: Whether to find where the prior decides a limit.
    judged: bool = False


@announced("finding the posteriors")
def posterior_many(
    family: Specification,
    datasets: Lifetimes | Iterable[Lifetimes],
    priors: Priors = None,
    seed: int | Array = 0,
    *,
    fixed: dict[str, float] | None = None,
    quantiles: Sequence[float] = (),
    times: Sequence[float] = (),
    use: object = None,
    level: float = 0.95,
    side: Side = "both",
    method: str = "auto",
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    progress: bool | None = None,
    loss: str | None = None,
    highest_density: bool = False,
) -> Posteriors:
    """The posterior of each of many data sets, as figures with no draws.

    Args:
        family: A family such as ``jaxlife.Weibull``, or a regression.
        datasets: A list of ``Lifetimes``, or the batch that ``plan.sample`` gives.
        priors: ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief. What
            is left out has its default prior.
        seed: For whatever is simulated. The same seed gives the same numbers.
        fixed: Values at which to hold parameters, by name.
        quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
        times: The times at which the reliability is wanted.
        use: A regression's condition of use, such as ``{"celsius": 50}``.
        level: The probability within the credible limits, such as 0.95.
        side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
        method: ``"quadrature"``, for up to three parameters, or ``"nuts"``. ``"auto"`` takes NUTS
            for more, and for any member that quadrature cannot settle.
        chains: The number of NUTS chains.
        warmup: The steps of each chain that only tune the sampler.
        draws: The draws to keep of each chain.
        progress: Whether to show a progress bar. By default a long run on a terminal does.
        loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it in
            place of the median.
        highest_density: Whether to give the shortest limits of the level, in place of equal tails.

    Returns:
        Medians and credible limits by name. A member that failed is NaN, and has a ``status``.

    Raises:
        ValueError: If a regression's lives are asked for without ``use``, or a family is given one.
        DataError: If ``datasets`` is empty, or is one data set.

    Examples:
        >>> import jaxlife as jl
        >>> tests = jl.TypeII(30, 22).sample(0, jl.Weibull(1000.0, 2.0), 200)
        >>> found = jl.posterior_many(jl.Weibull, tests)
        >>> print(f"{found.median['concentration'].mean():.0f}")
        2
    """
    if method not in METHODS:
        raise ValueError(f'method must be "auto", "quadrature" or "nuts", not {method!r}')
    asked = labelled(Quantile(), quantiles) | labelled(Reliability(), times)
    if use is not None and identically_distributed(family):
        raise ValueError("use is a regression's condition, and this family has none")
    if asked and use is None and not identically_distributed(family):
        raise ValueError("life depends on the covariates, so say where with use={...}")
    settings = Settings(chains, warmup, draws, None, progress)
    datasets = checked_datasets(family, datasets, "posterior_many")
    family, choice = as_recorded(family), Choice(loss, highest_density)
    found = answered(
        Question(family, fixed, priors, asked, use, level, side, choice, judged=True),
        datasets,
        as_key(seed),
        Schedule(progress=progress),
        method,
        settings,
    )
    check_first_member(family, fixed, datasets, found.median)
    if loss is not None:
        lost = {n: (np.isnan(v) & found.converged).sum() for n, v in found.estimate.items()}
        if named := [f"{name} in {count:,}" for name, count in lost.items() if count]:
            warn(none_under(loss, ", ".join(named) + " of the data sets") + " Those are NaN.")
    return found


def labelled(quantity: Quantity, points: Sequence[float]) -> dict[str, tuple[Quantity, float]]:
    """The quantity at each point, under a name such as "B10"."""
    checked = quantity.checked(points).ravel().tolist() if np.size(points) else []
    return {quantity.label(at).removesuffix(" life"): (quantity, at) for at in checked}


def answered(
    question: Question,
    datasets: Datasets,
    key: Array,
    schedule: Schedule,
    method: str = "auto",
    settings: Settings = USUAL,
    first: int = 0,
) -> Posteriors:
    """For checked data sets, whose random keys are numbered from ``first``."""
    model, fixed, priors, asked, use, level, side, choice, judged = vars(question).values()
    tail = tail_probability(level, side)
    choice.check(side)
    with float64_scope():
        groups = members_of(model, fixed, datasets, priors, use)
    if not groups:
        raise FitError("Every posterior is improper: failures tie for the first at a threshold.")
    sites = groups[0].sites
    lives = [name for name, (quantity, _) in asked.items() if isinstance(quantity, Quantile)]
    choice.doubt_time_scales(family_in(model), sites, lives)
    figures = Figures.of(family_in(model), sites.values(), [*asked.values()], tail, choice, judged)
    found = Refinement(figures, method, settings, key, schedule).run(groups, len(datasets), first)
    names, median, lower, upper = [*sites, *asked], {}, {}, {}
    for i, name in enumerate(names):
        median[name], low, high = figures.median_and_limits(i, found.percentiles[i])
        warn_of_spike(priors, name, high - low)
        limits = one_sided((low, high), figures.ranges[i], side)
        lower[name], upper[name] = (np.where(np.isnan(median[name]), np.nan, x) for x in limits)
    return Posteriors(
        median,
        lower,
        upper,
        level,
        found.status,
        found.method,
        found.diagnostics,
        dict(zip(names, _decided(found, figures, datasets, side), strict=True)) if judged else None,
        dict(zip(names, found.further[:, -1], strict=True)) if choice.loss else None,
    )


def _decided(found: Found, figures: Figures, datasets: Datasets, side: str) -> Booleans:
    """Shaped (figure, member). With no failures the prior decides all, however flat it is."""
    batches = [datasets] if isinstance(datasets, Lifetimes) else datasets
    failed = np.hstack([((d.upper < np.inf) & (d.count > 0)).any(axis=-1) for d in batches])
    wanted = np.array([side != "upper", side != "lower"])
    slopes = [
        own[:2][wanted[::-1] if figures.falls(i) else wanted] for i, own in enumerate(found.further)
    ]
    swayed = ~(np.abs(slopes) <= DECISIVE).all(axis=1)
    return (swayed | ~failed) & (found.status == Status.CONVERGED)
