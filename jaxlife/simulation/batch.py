"""Fits of many data sets in one call."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from jax.typing import DTypeLike

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import require_modes
from jaxlife.distributions.checks import fixed_values, free_names, require_family
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.recorded import holds_users_code
from jaxlife.errors import DataError, warn
from jaxlife.estimation.maximize import solve
from jaxlife.models.choice import (
    Specification,
    as_recorded,
    checked_model,
    family_in,
    identically_distributed,
)
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import Optimum
from jaxlife.models.specification import CovariateSpecification
from jaxlife.models.status import Status, tally, unsettled
from jaxlife.runtime.arrays import Array, Floats, Integers, Real
from jaxlife.runtime.float32 import is_float32
from jaxlife.runtime.precision import is_traced, to_host
from jaxlife.runtime.progress import announced
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.simulation.chunks import fit_list
from jaxlife.simulation.regressions import fit_abreast

#: A batch, or a list of single data sets.
Datasets: TypeAlias = Lifetimes | list[Lifetimes]
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """One fit for each data set, as arrays. A fit that found no maximum is NaN."""

    params: dict[str, Floats]
    covariance: Array
    log_likelihood: Real
    #: Codes that compare equal to members of ``Status``.
    status: Array
    #: How many fits that were asked for in float32 had to be done in float64.
    redone: int = 0

    @property
    def converged(self) -> Array:
        """Which fits found a maximum."""
        return self.status == Status.CONVERGED

    @property
    def std_errors(self) -> dict[str, Floats]:
        """Standard errors from the observed information."""
        return {name: np.sqrt(self.covariance[:, i, i]) for i, name in enumerate(self.params)}

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} data sets: {tally(self.status)}>"


@announced("fitting the data sets")
def fit_many(
    family: Specification,
    datasets: Lifetimes | Iterable[Lifetimes],
    fixed: Mapping[str, float] | None = None,
    *,
    dtype: DTypeLike = "float64",
) -> Fits:
    """Fit a family or a regression to each of many data sets.

    Args:
        family: A family such as ``jaxlife.Weibull``, or a regression.
        datasets: A list of ``Lifetimes``, or the batch that ``plan.sample`` gives.
        fixed: Values at which to hold parameters, by name.
        dtype: With ``"float32"``, only what that cannot settle is fitted in float64.

    Returns:
        Estimates and errors by name. A member with no maximum is NaN, and has a ``status``.

    Raises:
        DataError: If ``datasets`` is empty or is one data set, or if a regression's data sets
            differ in their levels.
        TypeError: If the data are traced, as under ``jax.jit``.

    Examples:
        >>> import jaxlife as jl
        >>> fits = jl.fit_many(jl.Weibull, [jl.datasets.fans(), jl.datasets.ball_bearings()])
        >>> print(fits.params["concentration"].round(2))
        [1.06 2.1 ]
    """
    members, float32, redone = checked_datasets(family, datasets, "fit_many"), is_float32(dtype), 0
    family = as_recorded(family)
    if identically_distributed(family):
        held = fixed_values(family := family_in(family), fixed)
        free, optimum = free_names(family, held), fit_list(family, held, members, float32)
        if float32 and (redone := len(again := unsettled(optimum.status))):
            some = _chosen(members, again)
            for figures, better in zip(optimum, fit_list(family, held, some), strict=True):
                figures[again] = better
    else:
        assert isinstance(family, CovariateSpecification)
        free, optimum, redone = _fit_regressions(family, fixed, members, float32)
    lost = optimum.status != Status.CONVERGED
    for figures in optimum[:3]:
        figures[lost] = np.nan
    params = dict(zip(free, optimum.params.T, strict=True))
    check_first_member(family, fixed, members, params)
    return Fits(params, optimum.covariance, optimum.log_likelihood, optimum.status, redone)


def check_first_member(
    family: Specification,
    fixed: Mapping[str, float] | None,
    datasets: Datasets,
    estimates: Mapping[str, Floats],
) -> None:
    """Warn if a user's formulas contradict each other at the first estimates that there are."""
    if not holds_users_code(family_in(family)):
        return
    for place in np.flatnonzero(np.isfinite([*estimates.values()]).all(axis=0))[:1].tolist():
        model = checked_model(family, fixed, datasets[place])
        for note in model.contradictions_at([float(estimates[n][place]) for n in model.sites]):
            warn(note)


def _fit_regressions(
    specification: CovariateSpecification,
    fixed: Mapping[str, float] | None,
    datasets: Datasets,
    float32: bool,
) -> tuple[tuple[str, ...], Optimum, int]:
    """Abreast where that settles them, and else one at a time. And how many float32 has left."""
    left, groups, redone = np.arange(len(datasets)), [], 0
    for narrow in (True, False) if float32 else (False,):
        some, done = _chosen(datasets, left), np.zeros(len(left), bool)
        for places, names, found in fit_abreast(specification, fixed, some, narrow):
            done[places] = found.status != Status.NOT_CONVERGED
            if narrow:
                done[places[unsettled(found.status)]] = False
            if (kept := done[places]).any():
                groups.append((left[places[kept]], names, Optimum(*(f[kept] for f in found))))
        left = left[~done]
        redone = len(left) if narrow else redone
        if not len(left):
            break
    for place, (names, found) in zip(
        left, _on_models(solve, specification, fixed, datasets, left), strict=True
    ):
        groups.append((np.array([place]), names, Optimum(*(np.array([f]) for f in found))))
    groups.sort(key=lambda group: group[0][0])
    free = _common_names({int(places[0]): names for places, names, _ in groups})
    order = np.argsort(np.concatenate([group[0] for group in groups]))
    fields = zip(*(group[2] for group in groups), strict=True)
    return free, Optimum(*(np.concatenate(each)[order] for each in fields)), redone


def _chosen(datasets: Datasets, places: Integers) -> Datasets:
    if len(places) == len(datasets):
        return datasets
    return datasets[places] if isinstance(datasets, Lifetimes) else [datasets[i] for i in places]


def checked_datasets(family: Specification, datasets: Iterable[Lifetimes], caller: str) -> Datasets:
    """A batch on the host, and anything else as a list of single data sets."""
    if isinstance(datasets, Lifetimes):
        if is_traced(datasets):
            raise TypeError(f"{caller} needs concrete data; to fit inside a simulation use study")
        if datasets.lower.ndim != 2:
            single = caller.removesuffix("_many")
            raise DataError(f"{caller} needs a list of data sets or a batch; for one, use {single}")
    if identically_distributed(family):
        require_family(family_in(family))
    batch = to_host(datasets) if isinstance(datasets, Lifetimes) else None
    members = [*map(require_one, datasets)] if batch is None else [batch]
    if not members:
        raise DataError("there is no data set to fit")
    for data in members if (modes := Structure(family_in(family)).modes) else ():
        require_modes(data, modes)
    return members if batch is None else batch


def for_each_model(
    compute: Callable[[LifetimeModel], Result],
    specification: Specification,
    fixed: Mapping[str, float] | None,
    datasets: Datasets,
) -> tuple[tuple[str, ...], list[Result]]:
    """The parameters' names, and a result for each data set, which has a design of its own."""
    found = _on_models(compute, specification, fixed, datasets, np.arange(len(datasets)))
    names, results = zip(*found, strict=True)
    return _common_names(dict(enumerate(names))), list(results)


def _on_models(
    compute: Callable[[LifetimeModel], Result],
    specification: Specification,
    fixed: Mapping[str, float] | None,
    datasets: Datasets,
    places: Integers,
) -> list[tuple[tuple[str, ...], Result]]:
    def one(place: int) -> tuple[tuple[str, ...], Result]:
        try:
            model = checked_model(specification, fixed, datasets[place])
            return tuple(model.sites), compute(model)
        except DataError as error:
            raise DataError(f"{error.cause} in data set {place}", error.row) from None

    return run_all(one, places.tolist(), core_count())


def _common_names(names: dict[int, tuple[str, ...]]) -> tuple[str, ...]:
    """From those of some data sets, by their places."""
    if odd := [place for place, own in names.items() if own != names[0]]:
        raise DataError(
            f"data set {odd[0]} has the coefficients {', '.join(names[odd[0]])}, but the first "
            f"has {', '.join(names[0])}; every data set needs the same levels"
        )
    return names[0]
