"""Maximum likelihood for one data set: the front door."""

import dataclasses
from collections.abc import Mapping
from typing import Literal

from jaxlife.data.lifetimes import Lifetimes, require_one
from jaxlife.data.plans.type_i import TypeI
from jaxlife.data.plans.type_ii import TypeII
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import warn
from jaxlife.estimation.single import explain, solve, solve_by_backfitting
from jaxlife.estimation.status import Status
from jaxlife.inference.fit import Fit
from jaxlife.inference.resolution import solve_rounded
from jaxlife.information.expected import limiting_covariance, planned_covariance
from jaxlife.numerics.precision import Floats


def fit(
    family: Family,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    *,
    resolution: float | None = None,
    information: Literal["observed", "expected", "limiting"] = "observed",
    solver: Literal["newton", "backfit"] = "newton",
) -> Fit:
    """The maximum-likelihood fit of a family, with the parameters in ``fixed`` held.

    ``resolution`` treats each failure time as rounded to that step, which bounds the likelihood
    of a threshold. ``information`` chooses the covariance: ``"expected"`` under the data's plan,
    or ``"limiting"`` for their failed fraction. ``solver="backfit"`` is Qian's.
    Raises ``NoMaximumError`` where there is no finite maximum.

    >>> from jaxlife import Weibull, datasets
    >>> print(f"{fit(Weibull, datasets.fans()).params['concentration']:.4f}")
    1.0584
    """
    if information not in ("observed", "expected", "limiting"):
        raise ValueError(
            f'information must be "observed", "expected" or "limiting", not {information!r}'
        )
    if solver not in ("newton", "backfit") or (solver == "backfit" and resolution is not None):
        raise ValueError(
            f'solver must be "newton" or, without a resolution, "backfit", not {solver!r}'
        )
    result = quiet_fit(family, data, fixed, resolution, backfit=solver == "backfit")
    if information != "observed":
        covariance = _covariance_from_plan(result, information)
        result = dataclasses.replace(result, covariance=covariance, information_kind=information)
    for note in result.notes:
        warn(note)
    return result


def _covariance_from_plan(fit: Fit, information: str) -> Floats:
    data, free = fit.data, tuple(fit.params)
    if data.plan is None:
        raise ValueError(
            f"{information} information needs the test's plan: build the data with "
            "Lifetimes.complete, type_i, type_ii or progressive, or with plan.sample"
        )
    if information == "expected":
        return planned_covariance(fit.distribution, data.plan, free)
    if not isinstance(data.plan, TypeI | TypeII) or getattr(data.plan, "left", 0) > 0:
        raise ValueError(
            'limiting information needs all survivors censored at once; use "expected"'
        )
    return limiting_covariance(fit.distribution, data.failures / data.units, free) / data.units


def quiet_fit(
    family: Family,
    data: Lifetimes,
    fixed: Mapping[str, float] | None = None,
    resolution: float | None = None,
    backfit: bool = False,
) -> Fit:
    """``fit``, with its warnings left in ``notes``."""
    held, data = fixed_values(family, fixed), require_one(data)
    _require_reachable(family, held, data)
    notes, cornered = [], None
    if resolution is None:
        optimum = (solve_by_backfitting if backfit else solve)(family, held, data)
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
    first = data._first_failure
    if origin >= first:
        raise ValueError(
            f"the fixed {family._origin_name} ({origin:g}) must lie below the first failure "
            f"({first:g}), which would otherwise be impossible"
        )
