"""Fits of many data sets in one call."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import require_modes
from jaxlife.distributions.checks import fixed_values, free_names
from jaxlife.distributions.interface import Structure
from jaxlife.errors import DataError
from jaxlife.estimation.maximize import solve
from jaxlife.models.choice import (
    Specification,
    as_recorded,
    checked_model,
    family_in,
)
from jaxlife.models.optimum import Optimum
from jaxlife.models.regression.specification import Regression
from jaxlife.models.status import Status, tally, unsettled
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.float32 import is_float32
from jaxlife.runtime.precision import is_traced, to_host
from jaxlife.runtime.progress import announced
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.simulation.chunks import fit_list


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
    dtype: Any = "float64",
) -> Fits:
    """Fit a family or a regression to each data set of a list, or of ``plan.sample``'s batch.

    With ``dtype="float32"``, only what that cannot settle is fitted in float64.
    """
    members, float32, redone = checked_datasets(family, datasets, "fit_many"), is_float32(dtype), 0
    family = as_recorded(family)
    if isinstance(family, Regression):
        if float32:
            raise ValueError("a regression's data sets are fitted one at a time, in float64 only")
        free, optimum = _fit_regressions(family, fixed, members)
    else:
        held = fixed_values(family, fixed)
        free, optimum = free_names(family, held), fit_list(family, held, members, float32)
    if float32 and (redone := len(again := unsettled(optimum.status))):
        some = members[again] if isinstance(members, Lifetimes) else [members[i] for i in again]
        for figures, better in zip(optimum, fit_list(family, held, some), strict=True):  # type: ignore[arg-type]
            figures[again] = better
    lost = optimum.status != Status.CONVERGED
    for figures in optimum[:3]:
        figures[lost] = np.nan
    params = dict(zip(free, optimum.params.T, strict=True))
    return Fits(params, optimum.covariance, optimum.log_likelihood, optimum.status, redone)


def checked_datasets(family: Specification, datasets: Any, caller: str) -> Any:
    """A family's batch on the host, and anything else as a list of single data sets."""
    if isinstance(datasets, Lifetimes):
        if is_traced(datasets):
            raise TypeError(f"{caller} needs concrete data; to fit inside a simulation use study")
        if datasets.lower.ndim != 2:
            single = caller.removesuffix("_many")
            raise DataError(f"{caller} needs a list of data sets or a batch; for one, use {single}")
    if not isinstance(family, Regression):
        fixed_values(family, None)
    whole = isinstance(datasets, Lifetimes) and not isinstance(family, Regression)
    members = [to_host(datasets)] if whole else [*map(require_one, datasets)]
    if not members:
        raise DataError("there is no data set to fit")
    for data in members if (modes := Structure(family_in(family)).modes) else ():
        require_modes(data, modes)
    return members[0] if whole else members


def _fit_regressions(
    regression: Regression, fixed: Mapping[str, float] | None, datasets: list[Lifetimes]
) -> tuple[tuple[str, ...], Optimum]:
    """Each data set has its own design, so they go one at a time through one kernel."""
    names: dict[int, tuple[str, ...]] = {}

    def fit_one(place: int) -> Optimum:
        try:
            model = checked_model(regression, fixed, datasets[place])
            names[place] = tuple(model.sites)
            return solve(model)
        except DataError as error:
            raise DataError(f"{error.cause} in data set {place}", error.row) from None

    optima = run_all(fit_one, range(len(datasets)), core_count())
    require_same_sites([names[place] for place in range(len(datasets))])
    return names[0], _stacked(optima)


def require_same_sites(names: list[tuple[str, ...]]) -> None:
    """Refuse data sets on which a regression has unlike coefficients."""
    if odd := [place for place, own in enumerate(names) if own != names[0]]:
        raise DataError(
            f"data set {odd[0]} has the coefficients {', '.join(names[odd[0]])}, but the first "
            f"has {', '.join(names[0])}; every data set needs the same levels"
        )


def _stacked(optima: list[Optimum]) -> Optimum:
    return Optimum(*map(np.array, zip(*optima, strict=True)))
