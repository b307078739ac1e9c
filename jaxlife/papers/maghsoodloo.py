"""Maghsoodloo's notes on the Weibull: constants, bias factors and limits.

The constants are exact here, where the notes interpolate them.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaln

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.weibull import Weibull
from jaxlife.errors import FitError, warn
from jaxlife.information.expected import limiting_information
from jaxlife.limits.request import Request
from jaxlife.models.predictors import FamilyPredictor
from jaxlife.models.quantities import Parameter, Reliability
from jaxlife.numerics.linear import invert_scaled
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arrays import Floats, Real, RealLike

_SIDES = np.array([[-1.0], [1.0]])
# The notes' own floor for a normal approximation.
_NORMAL_FAILURES = 15


class VarianceConstants(NamedTuple):
    """Var θ̂ = c11 θ² / (n β²), Var β̂ = c22 β² / n and Cov = c12 θ / n, for large n."""

    c11: Real
    c22: Real
    c12: Real


def variance_constants(fraction: RealLike) -> VarianceConstants:
    """The Weibull's constants at any failed fraction, or at an array of them.

    Args:
        fraction: The share of the units that fail.

    Returns:
        ``c11``, ``c22`` and ``c12``: n times the variances and the covariance of the MLEs, for a
        scale and a shape of 1.

    Raises:
        ValueError: If a fraction is not in (0, 1].

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.papers.variance_constants(1.0).c22:.6f}")
        0.607927
    """
    shares = np.asarray(fraction, dtype=float)
    information = [limiting_information(Weibull(1.0, 1.0), share) for share in shares.ravel()]
    inverse = invert_scaled(np.reshape(information, (*shares.shape, 2, 2)))
    return VarianceConstants(inverse[..., 0, 0][()], inverse[..., 1, 1][()], inverse[..., 0, 1][()])


def shape_from_cv(cv: float) -> float:
    """The Weibull shape with this coefficient of variation: Maghsoodloo's first guess.

    Args:
        cv: The standard deviation over the mean.

    Returns:
        The shape β.

    Raises:
        ValueError: If ``cv`` is not between 0.0001 and 10,000.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.papers.shape_from_cv(0.5227):.2f}")
        2.00
    """
    from scipy.optimize import brentq

    if not 1e-4 <= cv <= 1e4:
        raise ValueError(f"the coefficient of variation must lie in [1e-4, 1e4], not {cv!r}")
    return brentq(
        lambda b: gammaln(1 + 2 / b) - 2 * gammaln(1 + 1 / b) - np.log1p(cv**2), 0.01, 1e5
    )


def polynomial_factor(data: Lifetimes, method: str) -> tuple[float, float]:
    """Elsayed's G(n) or Maghsoodloo's B_n, both fitted to Bain and Engelhardt's table."""
    n = data.units
    if n < 5:
        raise ValueError(f'"{method}" was fitted for 5 units or more; use method="simulated"')
    truncated = data.entry is not None or data.cutoff is not None
    if truncated or (data.lower != data.upper)[data.count > 0].any():
        warn(f'"{method}" and C_n hold for complete samples only; use "simulated".')
    elif method == "B" and n > 120:
        warn('"B" was fitted for up to 120 units and does not tend to 1; use "G" or "simulated".')
    terms = {"G": [1, -1.346, -0.8334], "B": [1.00104, -1.41518, 1.2288, -18.1081, 47.86]}[method]
    factor = sum(term / n**power for power, term in enumerate(terms))
    return factor, math.sqrt((0.617 + 1.8 / n + 78.25 / n**3) / n)


def reduced_bias_factor(data: Lifetimes) -> tuple[float, float]:
    """The reduced bias adjustment, which aims at the median."""
    r = data.failures
    if r < 2:
        raise ValueError('"RBA" needs at least two failures')
    if r < 0.35 * data.units:
        warn('"RBA" corrects too little when under 35% of the units have failed; use "simulated".')
    c4 = math.sqrt(2 / (r - 1)) * math.exp(math.lgamma(r / 2) - math.lgamma((r - 1) / 2))
    return c4**3.52, math.nan


def normal_pivot(request: Request) -> Floats:
    """For the scale: β̂ log(θ̂ / θ) is nearly normal with variance c11 / n."""
    scale, shape = _weibull(request, "normal_pivot", "scale")
    c = _constants(request, "normal_pivot")
    _want_failures(request, "normal_pivot", _NORMAL_FAILURES)
    return scale * np.exp(
        _SIDES * request.z * np.sqrt(c.c11 / request.maximum.model.data.units) / shape
    )


def chi_square(request: Request) -> Floats:
    """For the shape: c r (β / β̂)^(1 + p²) is nearly chi-square on c (r - 1) degrees."""
    shape = _weibull(request, "chi_square", "concentration")[1]
    c22, failures = _constants(request, "chi_square").c22, request.maximum.model.data.failures
    if failures < 2:
        raise ValueError('"chi_square" needs at least two failures')
    p = failures / request.maximum.model.data.units
    c = 2 / (p * (1 + p**2) ** 2 * c22)
    points = chdtri(c * (failures - 1), np.array([[1 - request.tail], [request.tail]]))
    return shape * (points / (c * failures)) ** (1 / (1 + p**2))


def bain_engelhardt(request: Request) -> Floats:
    """For reliability: normal limits with the variance that the c constants give."""
    scale, shape = _weibull(request, "bain_engelhardt", "reliability")
    c = _constants(request, "bain_engelhardt")
    level = shape * np.log(np.where(request.at > 0, request.at, scale) / scale)
    spread = np.sqrt(
        (c.c11 - 2 * c.c12 * level + c.c22 * level**2) / request.maximum.model.data.units
    )
    limits = request.values * (1 + _SIDES * request.z * np.exp(level) * spread * (request.at > 0))
    wanted = limits[{"both": slice(2), "lower": slice(1), "upper": slice(1, 2)}[request.side]]
    if ((wanted < 0) | (wanted > 1)).any():
        raise FitError('The "bain_engelhardt" limit falls outside [0, 1] here; use "exact".')
    # At 22 failures of 30, the 95% bound covers 88.5%.
    _want_failures(request, "bain_engelhardt", 100)
    return limits


def bonferroni(request: Request) -> Floats:
    """Limits that hold for both parameters at once, or the least reliability in that box."""
    peak = np.array(_weibull(request, "bonferroni", "scale", "concentration", "reliability"))
    errors = np.sqrt(np.diag(request.maximum.covariance))
    halved, quartered = (dataclasses.replace(request, tail=request.tail / k).z for k in (2, 4))
    if isinstance(request.quantity, Parameter):
        place = list(request.maximum.params).index(request.quantity.name)
        limits = box = peak[place] + _SIDES * halved * errors[place]
    else:
        _lower_only(request, "bonferroni")
        box = np.append(peak[1] + _SIDES * quartered * errors[1], peak[0] - halved * errors[0])
        # Beyond the lower scale limit it is the upper shape limit that gives the least.
        with np.errstate(invalid="ignore"):
            least = np.exp(-((request.at / box[2]) ** box[:2, None])).min(axis=0)
        limits = np.stack([least, np.ones_like(least)])
    if (box <= 0).any():
        raise FitError(
            'The "bonferroni" box reaches a negative parameter; use "exact" or "profile".'
        )
    _want_failures(request, "bonferroni", _NORMAL_FAILURES)
    return limits


def increasing_failure_rate(request: Request) -> Floats:
    """A lower bound on reliability that holds for every distribution whose hazard never falls."""
    _require_subject(request, "ifr", "reliability")
    _lower_only(request, "ifr")
    data, fitted = request.maximum.model.data, request.maximum.distribution
    if not isinstance(data.plan, TypeII) or data.plan.left:
        raise ValueError(
            '"ifr" needs a complete or Type II test, from Lifetimes.complete or type_ii'
        )
    exposure, mean = (data.lower * data.count).sum(), chdtri(2 * data.failures, request.tail) / 2
    latest = exposure / max(data.units, mean)
    if (request.at > latest).any():
        raise ValueError(
            f'"ifr" holds only up to the time {latest:.6g}, given the total time on test'
        )
    kind = fitted.hazard_shape().kind if hasattr(fitted, "hazard_shape") else None
    if kind not in ("increasing", "constant"):
        warn(
            '"ifr" assumes a hazard that never falls, which the fitted distribution does not show.'
        )
    return np.stack([np.exp(-mean * request.at / exposure), np.ones_like(request.at)])


def _require_subject(request: Request, method: str, *subjects: str) -> None:
    subject = (
        "reliability"
        if request.quantity == Reliability()
        else getattr(request.quantity, "name", "")
    )
    if not isinstance(request.maximum.predictor, FamilyPredictor):
        raise ValueError(f'"{method}" is for one sample from one distribution')
    if subject not in subjects:
        raise ValueError(f'"{method}" gives limits only for {", ".join(subjects)}')


def _weibull(request: Request, method: str, *subjects: str) -> list[float]:
    if request.maximum.model.family is not Weibull or request.maximum.model.fixed:
        raise ValueError(f'"{method}" is for the Weibull with both parameters free')
    _require_subject(request, method, *subjects)
    return list(request.maximum.params.values())


def _constants(request: Request, method: str) -> VarianceConstants:
    data = request.maximum.model.data
    if isinstance(data.plan, TypeI):
        warn(f'"{method}" was derived for Type II tests; under Type I its coverage is unchecked.')
    elif not isinstance(data.plan, TypeII) or data.plan.left:
        raise ValueError(
            f'"{method}" needs all survivors censored at once: build the data with '
            "Lifetimes.complete, type_ii or type_i"
        )
    return variance_constants(data.failures / data.units)


def _lower_only(request: Request, method: str) -> None:
    if request.side != "lower":
        raise ValueError(f'"{method}" gives only a lower bound on reliability: pass side="lower"')


def _want_failures(request: Request, method: str, enough: int) -> None:
    if request.maximum.model.data.failures < enough:
        warn(f'With fewer than {enough} failures "{method}" may cover too seldom; use "auto".')
