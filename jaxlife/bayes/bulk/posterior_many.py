"""The posteriors of many data sets in one call."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import members_of
from jaxlife.bayes.bulk.refinement import METHODS, Refinement
from jaxlife.bayes.nuts import Settings
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import FitError
from jaxlife.limits.estimate import Side, one_sided, tail_probability
from jaxlife.models.choice import Specification, as_recorded, family_in, identically_distributed
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.models.status import Status, tally
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope
from jaxlife.runtime.progress import announced
from jaxlife.simulation.batch import Datasets, checked_datasets
from jaxlife.simulation.sharding import Schedule

USUAL = Settings(4, 1000, 1000, None, None)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posteriors:
    """Medians and equal-tailed limits by name, with one value for each data set.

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

    @property
    def converged(self) -> NDArray[np.bool_]:
        """Which posteriors passed their checks."""
        return self.status == Status.CONVERGED

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return f"<Posteriors of {len(self):,} data sets: {tally(self.status)}>"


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
) -> Posteriors:
    """The posterior for each data set of a list, or of ``plan.sample``'s batch.

    Priors are as for ``posterior``. ``quantiles`` adds B-lives and ``times`` reliabilities, for a
    regression at the condition ``use``. Up to three parameters go by ``"quadrature"``; more, and
    any member that it cannot settle, by ``"nuts"``.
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
    return answered(
        Question(as_recorded(family), fixed, priors, asked, use, level, side),
        datasets,
        as_key(seed),
        Schedule(progress=progress),
        method,
        settings,
    )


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
    model, fixed, priors, asked, use, level, side = vars(question).values()
    tail = tail_probability(level, side)
    with float64_scope():
        groups = members_of(model, fixed, datasets, priors, use)
    if not groups:
        raise FitError("Every posterior is improper: failures tie for the first at a threshold.")
    sites = groups[0].sites
    figures = Figures.of(family_in(model), sites.values(), [*asked.values()], tail)
    found = Refinement(figures, method, settings, key, schedule).run(groups, len(datasets), first)
    median, lower, upper = {}, {}, {}
    ranges = figures.ranges(family_in(model))
    for name, own, ends in zip([*sites, *asked], found.percentiles, ranges, strict=True):
        limits = one_sided((own[0], own[2]), ends, side)
        median[name] = own[1]
        lower[name], upper[name] = (np.where(np.isnan(own[1]), np.nan, each) for each in limits)
    return Posteriors(median, lower, upper, level, *found[1:])
