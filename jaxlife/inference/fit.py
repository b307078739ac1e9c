"""Maximum likelihood for one data set, and what follows from it."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from jaxlife.data.lifetimes import Lifetimes, require_one
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import warn
from jaxlife.estimation.quantities import MeanLife, Parameter, Quantile, Reliability
from jaxlife.estimation.single import explain, solve
from jaxlife.estimation.status import Status
from jaxlife.inference import intervals
from jaxlife.inference.estimate import Estimate, Side
from jaxlife.inference.resolution import solve_rounded
from jaxlife.information.expected import planned_covariance
from jaxlife.numerics.linear import invert_scaled
from jaxlife.numerics.precision import Floats
from jaxlife.tables import Summarized, Table, number, parameter_label, percent


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarized):
    """A maximum of the likelihood, as returned by ``fit``. Limits are computed when asked for."""

    family: Family
    data: Lifetimes
    #: The free parameters, in constructor order, which is also the order of the matrices.
    params: dict[str, float]
    fixed: dict[str, float]
    covariance: Floats
    log_likelihood: float
    #: The warnings that this fit gave.
    notes: tuple[str, ...] = ()
    #: The name of a threshold that is among ``fixed`` because it peaks at a corner.
    _cornered: str | None = None
    #: Whether the covariance is from the "observed" or the "expected" information.
    information_kind: str = "observed"

    @property
    def status(self) -> Status:
        """Always ``CONVERGED``: any other end raises an error."""
        return Status.CONVERGED

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution:
        """The fitted distribution."""
        return self.family(**self.params, **self.fixed)

    @property
    def std_errors(self) -> dict[str, float]:
        """The square roots of the covariance's diagonal, by name."""
        return dict(zip(self.params, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    @property
    def information(self) -> Floats:
        """The inverse of the covariance."""
        return invert_scaled(self.covariance)

    @property
    def _estimated(self) -> int:
        return len(self.params) + (self._cornered is not None)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._estimated - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        return self._estimated * math.log(self.data.units) - 2 * self.log_likelihood

    def interval(
        self, name: str, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """A parameter and its confidence limits."""
        parameter = Parameter.of(self.family, tuple(self.params), name)
        return intervals.estimate(self, parameter, None, level, method, side)

    def quantile(
        self, share: Any, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life."""
        return intervals.estimate(self, Quantile(), share, level, method, side)

    def reliability(
        self, time: Any, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """The chance of outliving ``time``."""
        return intervals.estimate(self, Reliability(), time, level, method, side)

    def mean_life(self, level: float = 0.95, method: str = "auto", side: Side = "both") -> Estimate:
        """The mean lifetime."""
        return intervals.estimate(self, MeanLife(), None, level, method, side)

    def summary(self, level: float = 0.95, method: str = "auto") -> Table:
        """The estimates with their standard errors and limits, and the B10 life."""
        rows: list[list[Any]] = []
        for name, error in self.std_errors.items():
            value, lower, upper, _, used = self.interval(name, level, method)
            rows.append([parameter_label(name), value, error, lower, upper, used])
        for name, value in self.fixed.items():
            rows.append([parameter_label(name), value, "", "", "", "fixed"])
        value, lower, upper, _, used = self.quantile(0.1, level, method)
        rows.append(["B10 life", value, "", lower, upper, used])
        bounds = [f"{percent(level)} {side}" for side in ("lower", "upper")]
        criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return Table(
            [
                (
                    f"{self.family.__name__} by maximum likelihood, with "
                    f"{self.information_kind} information"
                ),
                self.data.describe(),
            ],
            ["", "estimate", "std. error", *bounds, "method"],
            rows,
            [f"log-likelihood {self.log_likelihood:.3f}, {criteria}", *self.notes],
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={number(value, 6)}" for name, value in self.params.items())
        return f"<Fit of {self.family.__name__}: {values}>"


def fit(
    family: Family,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    *,
    resolution: float | None = None,
    information: Literal["observed", "expected"] = "observed",
) -> Fit:
    """The maximum-likelihood fit of a family, with the parameters in ``fixed`` held.

    ``resolution`` treats each failure time as rounded to that step, which bounds the likelihood
    of a threshold. ``information="expected"`` takes the covariance from the data's plan.
    Raises ``NoMaximumError`` where there is no finite maximum.

    >>> from jaxlife import Weibull, datasets
    >>> print(f"{fit(Weibull, datasets.fans()).params['concentration']:.4f}")
    1.0584
    """
    if information not in ("observed", "expected"):
        raise ValueError(f'information must be "observed" or "expected", not {information!r}')
    result = quiet_fit(family, data, fixed, resolution)
    if information == "expected":
        if result.data.plan is None:
            raise ValueError(
                "expected information needs the test's plan: build the data with "
                "Lifetimes.complete, type_i, type_ii or progressive, or with plan.sample"
            )
        covariance = planned_covariance(result.distribution, result.data.plan, tuple(result.params))
        result = dataclasses.replace(result, covariance=covariance, information_kind="expected")
    for note in result.notes:
        warn(note)
    return result


def quiet_fit(
    family: Family,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
) -> Fit:
    """``fit``, with its warnings left in ``notes``."""
    held, data = fixed_values(family, fixed), require_one(data)
    _require_reachable(family, held, data)
    notes, cornered = [], None
    if resolution is None:
        optimum = solve(family, held, data)
    else:
        data = data.rounded(resolution)
        optimum, corner = solve_rounded(family, held, data)
        if corner is not None:
            cornered = str(family._origin_name)
            held = {**held, cornered: corner}
            notes.append(
                f"The likelihood peaks at a corner, {cornered} = {corner:.6g}, which has no "
                "standard error. It is listed as fixed, and the limits take it as known."
            )
    free = tuple(name for name in family._names() if name not in held)
    if optimum.status != Status.CONVERGED:
        raise explain(family, free, data, optimum)
    params = dict(zip(free, optimum.params.tolist(), strict=True))
    if reason := family._irregularity({**params, **held}, free):
        notes.append(f"The standard errors and limits are non-regular and only a guide: {reason}.")
    log_likelihood = float(optimum.log_likelihood)
    return Fit(
        family, data, params, held, optimum.covariance, log_likelihood, tuple(notes), cornered
    )


def _require_reachable(family: Family, fixed: dict[str, float], data: Lifetimes) -> None:
    if (origin := fixed.get(str(family._origin_name))) is None:
        return
    first = data.upper[data.count > 0].min()
    if origin >= first:
        raise ValueError(
            f"the fixed {family._origin_name} ({origin:g}) must lie below the first failure "
            f"({first:g}), which would otherwise be impossible"
        )
