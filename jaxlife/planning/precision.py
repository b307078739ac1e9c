"""The precision that a test will give, and the smallest test that gives enough."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeAlias, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from jaxlife.information.expected import NoCovarianceError, planned_covariance
from jaxlife.limits.estimate import tail_probability
from jaxlife.models.planning_values import PlanningValues, Population
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import Parameter, Quantile, Quantity
from jaxlife.models.quantity_values import values_at
from jaxlife.planning.uncertain import (
    PlanningPriors,
    Uncertain,
    UncertainPrecision,
    is_uncertain,
    plausible_values,
)
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.progress import announced

#: The settings of a plan that can be searched over.
Varied: TypeAlias = Literal["n", "failures", "end"]


class Precision(NamedTuple):
    """What to expect of an estimate if the planning values are true."""

    value: float
    std_error: float
    #: The two-sided limits will be about the estimate divided and multiplied by this. For a
    #: reliability it applies to the cumulative hazard; it is NaN where a value can be negative.
    factor: float
    lower: float
    upper: float
    level: float


class UnmeasurableError(ValueError):
    """A quantity lies at the end of its range."""


class Estimand:
    """A quantity of a planning distribution, with its gradient in the free parameters."""

    def __init__(
        self,
        distribution: Population,
        of: str,
        at: float | None,
        fixed: Iterable[str],
        plan: Plan | None = None,
        use: object = None,
    ) -> None:
        assumed = PlanningValues.of(distribution, plan, fixed, use)
        self.distribution, self.free = assumed.distribution, assumed.free
        self.quantity, point = assumed.quantity(of, at)
        if isinstance(self.quantity, Parameter):
            place = self.free.index(of)
            self.value, self.gradient = assumed.values[place], np.eye(len(self.free))[place]
            scale = self.value if self.quantity.has_log and self.value > 0 else 1.0
            self.link = np.log(scale) if self.quantity.has_log else self.value
            self.link_gradient = self.gradient / scale
        else:
            compute = functools.partial(_value_and_link, self.quantity)
            (self.value, self.link), (self.gradient, self.link_gradient) = run_kernel(
                compute, assumed.life, assumed.values, point
            )
        if not (np.isfinite(self.value + self.gradient).all() and self.gradient.any()):
            raise UnmeasurableError(
                f"the {self.quantity.label(float(point))} is at the end of its range, so "
                "no test measures it"
            )
        self.logged = bool(self.quantity.has_log and np.isfinite(self.link))

    def precision(self, covariance: Floats, level: float) -> Precision:
        z = -ndtri(tail_probability(level, "both"))
        error = math.sqrt(self.gradient @ covariance @ self.gradient)
        factor, limits = math.nan, self.value + np.array([-z, z]) * error
        if self.logged:
            reach = z * math.sqrt(self.link_gradient @ covariance @ self.link_gradient)
            with np.errstate(over="ignore"):
                factor, limits = (
                    np.exp(reach),
                    self.quantity.unlink(self.link + np.array([-reach, reach])),
                )
        return Precision(
            float(self.value), error, float(factor), float(min(limits)), float(max(limits)), level
        )

    def under(self, plan: Plan, level: float) -> Precision:
        require_plan(plan)
        return self.precision(planned_covariance(self.distribution, plan, self.free), level)


@cached_jit(static=1)
def _value_and_link(
    quantity: Quantity, life: Predictor, vector: Array, at: Array
) -> tuple[Array, Array]:
    def both(values: Array) -> Array:
        return jnp.stack([quantity.value(life(values), at), quantity.link(life(values), at)])

    return both(vector), jax.jacfwd(both)(vector)


@overload
def precision(
    distribution: Population,
    plan: Plan,
    of: str,
    at: float | None = None,
    *,
    level: float = 0.95,
    fixed: Iterable[str] = (),
    use: object = None,
    priors: None = None,
    draws: int = 400,
    seed: int = 0,
) -> Precision: ...
@overload
def precision(
    distribution: Uncertain,
    plan: Plan,
    of: str,
    at: float | None = None,
    *,
    level: float = 0.95,
    fixed: Iterable[str] = (),
    use: object = None,
    priors: PlanningPriors | None = None,
    draws: int = 400,
    seed: int = 0,
) -> UncertainPrecision: ...
@announced("finding the precision")
def precision(
    distribution: Population | Uncertain,
    plan: Plan,
    of: str,
    at: float | None = None,
    *,
    level: float = 0.95,
    fixed: Iterable[str] = (),
    use: object = None,
    priors: PlanningPriors | None = None,
    draws: int = 400,
    seed: int = 0,
) -> Precision | UncertainPrecision:
    """The large-sample precision of an estimate under a plan.

    Args:
        distribution: The planning values. If they are uncertain, a posterior, or else a family or
            a regression with ``priors``.
        plan: The test.
        of: A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``.
        at: The share of a quantile, or the time of a reliability.
        level: Of the limits to expect.
        fixed: The names of parameters that the test need not estimate.
        use: A regression's condition, such as ``{"celsius": 50}``.
        priors: For each parameter a NumPyro distribution, a ``(low, high)`` range or a number.
        draws: How many uncertain planning values to try.
        seed: For the draws from priors.

    Returns:
        The value, its standard error, the precision factor and the limits. For uncertain values the
        first three are arrays over the draws, and ``chance`` gives that of reaching a target.

    Raises:
        ValueError: If the test cannot measure the quantity, as where its information is singular.

    Examples:
        >>> import jaxlife as jl
        >>> found = jl.precision(jl.Weibull(1000.0, 2.0), jl.Complete(30), "concentration")
        >>> print(f"{found.std_error:.3f}")
        0.285
    """
    if not is_uncertain(distribution, priors):
        return Estimand(cast(Population, distribution), of, at, fixed, plan, use).under(plan, level)
    fixed = [fixed] if isinstance(fixed, str) else [*fixed]
    fixed += getattr(distribution, "fixed", ()) if priors is None else ()
    found, errors = [], []
    for each in plausible_values(distribution, priors, whole_number(draws, "draws", 2), seed):
        try:
            found.append(Estimand(each, of, at, fixed, plan, use).under(plan, level)[:3])
        except (NoCovarianceError, UnmeasurableError) as error:
            found.append((math.nan, math.inf, math.inf))
            errors.append(error)
    if len(errors) == len(found):
        raise errors[0]
    value, std_error, factor = np.transpose(found)
    return UncertainPrecision(value, std_error, factor, level)


@announced("searching for the smallest plan")
def smallest_plan(
    distribution: Population,
    plan: Plan,
    of: str,
    at: float | None = None,
    *,
    vary: Varied = "n",
    factor: float | None = None,
    std_error: float | None = None,
    level: float = 0.95,
    fixed: Iterable[str] = (),
    use: object = None,
) -> Plan:
    """The least test of a kind that reaches a precision.

    Args:
        distribution: The planning values, such as ``Weibull(1000.0, 2.0)``.
        plan: The kind of test, with the settings that do not vary.
        of: A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``.
        at: The share of a quantile, or the time of a reliability.
        vary: ``"n"``, ``"failures"`` or ``"end"``. When ``n`` varies, a count of failures keeps its
            share of the units.
        factor: The target: limits near the estimate divided and multiplied by this.
        std_error: Or the target as a standard error.
        level: The confidence level, such as 0.95.
        fixed: The names of parameters that the test need not estimate.
        use: A regression's condition of use, such as ``{"celsius": 50}``.

    Returns:
        A plan like ``plan``, with the least value of what varies.

    Raises:
        ValueError: If no such test reaches it.
        TypeError: Unless exactly one of ``factor`` and ``std_error`` is given.

    Examples:
        >>> import jaxlife as jl
        >>> life = jl.Weibull(1000.0, 2.0)
        >>> jl.smallest_plan(life, jl.Complete(10), "concentration", std_error=0.2)
        Complete(n=61)
    """
    require_plan(plan)
    estimand = Estimand(distribution, of, at, fixed, plan, use)
    if (factor is None) == (std_error is None):
        raise TypeError("give exactly one of factor= and std_error=")
    measure, target, floor = (
        ("factor", factor, 1) if std_error is None else ("std_error", std_error, 0)
    )
    if target is None or not floor < target < np.inf:
        raise ValueError(f"{measure} must be a finite number above {floor}, not {target!r}")
    if measure == "factor" and not estimand.logged:
        raise ValueError(f"{of} can be negative, so state its precision as std_error=")
    if vary not in ("n", "failures", "end") or vary not in ("n", *plan.settings()):
        raise ValueError(f"{type(plan).__name__} has no {vary!r} to vary")

    def changed(value: float) -> Plan:
        return (
            plan.resized(int(value))
            if vary == "n"
            else type(plan)(**{**plan.settings(), vary: value})
        )

    def reaches(value: float) -> bool:
        try:
            return getattr(estimand.under(changed(value), level), measure) <= target
        except NoCovarianceError:
            return False

    if vary == "end":
        least, most = values_at(
            Quantile(), plan.members(distribution), np.array([1e-30, 1 - 1e-15])
        )
        least = max(least, 1e-300, getattr(plan, "least_time", 0.0) * (1 + 1e-9))
    else:
        least, most = (
            (0, plan.most_units)
            if vary == "n"
            else (max(getattr(plan, "left", 0), getattr(plan, "least_failures", 0) - 1), plan.n)
        )
    if (best := getattr(estimand.under(changed(most), level), measure)) > target:
        remedy = "change the plan" if vary == "n" else "test more units"
        raise ValueError(
            f"no {vary} reaches a {measure} of {target:g}: the best is {best:.4g}; {remedy}"
        )
    if vary == "end":
        if reaches(least):
            raise ValueError("the count of failures alone reaches this precision, whatever the end")
        return changed(
            math.exp(_first(lambda x: reaches(math.exp(x)), math.log(least), math.log(most), 1e-9))
        )
    found = int(_first(reaches, least, most, 1))
    if vary == "n" and hasattr(plan, "failures"):
        # Rounding the failures up makes precision a sawtooth in n, so look one tooth back.
        tooth = min(plan.n // plan.failures + 1, 1000)
        found = next(n for n in range(max(found - tooth, 1), found + 1) if reaches(n))
    return changed(found)


def _first(reaches: Callable[[float], bool], low: float, high: float, step: float) -> float:
    """Bisect down to ``step``, in whole numbers if that is 1."""
    while high - low > step:
        middle = (low + high) // 2 if step == 1 else (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high
