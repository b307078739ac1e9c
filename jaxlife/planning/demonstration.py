"""Tests that demonstrate a reliability: so many units, for so long, with so few failures."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpyro.distributions import Distribution
from scipy.special import betainc, betaincinv

from jaxlife.display.tables import Shown, Summarized, Table, number, percent
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_family, require_single
from jaxlife.models.quantities import Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.planning.uncertain import PlanningPriors, Uncertain, is_uncertain, prior_values
from jaxlife.runtime.arguments import positive_time, whole_number
from jaxlife.runtime.arrays import Floats, Real, RealLike
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import as_floats, float64_scope

# From priors, which leaves an assurance with an error of at most 0.004.
_DRAWS = 2**14


@dataclasses.dataclass(frozen=True, repr=False)
class Demonstration(Summarized):
    """The test is passed if at most ``failures`` of the ``units`` fail within ``duration``."""

    units: int
    duration: float
    failures: int
    reliability: float
    mission: float
    concentration: float | None

    @property
    def level(self) -> float:
        """The confidence that a pass gives. Whole units put it at or above what was asked."""
        return 1 - float(self.pass_chance(self.reliability))

    def pass_chance(
        self,
        product: LifetimeDistribution | Uncertain | Distribution | RealLike,
        *,
        priors: PlanningPriors | None = None,
        seed: int = 0,
    ) -> Real:
        """The chance of passing. Averaged over an uncertain product, that is the assurance.

        Args:
            product: A distribution of life, or a true reliability over the mission. If uncertain,
                a posterior, a family with ``priors``, or a NumPyro prior on that reliability.
            priors: For each parameter a NumPyro distribution, a ``(low, high)`` range or a number.
            seed: For the draws from priors.

        Returns:
            The chance, or one for each of several reliabilities.

        Raises:
            ValueError: If a reliability is not between 0 and 1.
            TypeError: If a family comes without ``priors``.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.demonstration(0.9, 0.9).pass_chance(0.99):.3f}")
            0.802
        """
        if is_uncertain(product, priors):
            return self._chance_at(self._lives(product, priors, seed)).mean()
        if isinstance(product, Distribution) and not isinstance(product, LifetimeDistribution):
            with float64_scope():
                drawn = np.asarray(product.sample(as_key(seed), (_DRAWS,)))
            return float(np.mean(self.pass_chance(drawn)))
        if isinstance(product, type):
            raise TypeError(f"give {product.__name__}'s values, or priors= for them")
        if isinstance(product, LifetimeDistribution):
            require_single(life := cast(LifetimeDistribution, product))
            return self._chance_at(life)
        if ((true := as_floats(product)) >= 0).all() and (true <= 1).all():
            surviving = true ** _stretch(self.duration, self.mission, self.concentration)
        else:
            raise ValueError(f"a reliability lies between 0 and 1, not {product!r}")
        return betainc(self.units - self.failures, self.failures + 1, surviving)[()]

    def _chance_at(self, lives: LifetimeDistribution) -> Floats:
        surviving = values_at(Reliability(), lives, np.array([self.duration]))[0]
        return betainc(self.units - self.failures, self.failures + 1, surviving)[()]

    @staticmethod
    def _lives(product: Any, priors: PlanningPriors | None, seed: int) -> LifetimeDistribution:
        if priors is not None:
            require_family(product)
            return product(**prior_values(product, priors, _DRAWS, seed))
        if product.scenario.shape:
            raise ValueError("give the product at one condition")
        return product.scenario.distribution(product.table)

    def summary(self) -> Table:
        """The test, and how likely better products are to pass it.

        Returns:
            A table, with the test in words as its heading.

        Examples:
            >>> import jaxlife as jl
            >>> print(jl.demonstration(0.9, 0.9, mission=1000).summary().heading[0])
            Test 22 units for 1,000 each, and allow no failure.
        """
        better = 1 - (1 - self.reliability) / np.array([1, 2, 5, 10, 20])
        shape = "" if self.duration == self.mission else f", if the shape is {self.concentration:g}"
        length, span = number(self.duration), f"at {self.mission:.12g}"
        if self.mission == 1:
            # As by default: the mission is then the unit of time.
            length = "one mission" if self.duration == 1 else f"{length} missions"
            span = "over one mission"
        return Table(
            [
                f"Test {self.units:,} units for {length} each, and allow "
                f"{self.failures or 'no'} failure{'s' * (self.failures > 1)}.",
                f"A pass shows a reliability of {self.reliability:.12g} {span} with "
                f"{100 * self.level:.4g}% confidence{shape}.",
            ],
            ["true reliability", "chance of passing"],
            [
                [Shown(f"{each:.12g}", each), Shown(percent(round(chance, 3)), chance)]
                for each, chance in ((each, float(self.pass_chance(each))) for each in better)
            ],
        )

    def __repr__(self) -> str:
        return (
            f"Demonstration(units={self.units}, duration={self.duration:.6g}, "
            f"failures={self.failures})"
        )


def _stretch(duration: float, mission: float, concentration: float | None) -> float:
    """How many missions' worth of hazard a unit meets in the test."""
    if duration == mission:
        return 1.0
    if concentration is None:
        raise ValueError(
            "a test that is not as long as the mission needs the Weibull shape, as concentration="
        )
    return (duration / mission) ** concentration


def demonstration(
    reliability: float,
    level: float = 0.95,
    *,
    mission: float = 1.0,
    units: int | None = None,
    duration: float | None = None,
    failures: int | None = None,
    concentration: float | None = None,
) -> Demonstration:
    """The least test whose pass shows ``reliability`` over the ``mission``, by the binomial law.

    It finds the fewest ``units`` unless they are given; then the shortest ``duration`` unless that
    is given; and then the most ``failures``. Otherwise a test lasts one mission and allows none.

    Args:
        reliability: The reliability to be shown.
        level: The confidence level, such as 0.95.
        mission: The time over which it must hold.
        units: The units on test.
        duration: The length of the test.
        failures: The most failures that still pass.
        concentration: The Weibull shape, which a test of another length than the mission needs.

    Returns:
        The test, with its ``units``, ``duration`` and ``failures``.

    Raises:
        ValueError: If all three are given, if the shape is needed and left out, or if no test will
            do.

    Examples:
        >>> import jaxlife as jl
        >>> jl.demonstration(0.9, 0.9)
        Demonstration(units=22, duration=1, failures=0)
    """
    for name, share in ("reliability", reliability), ("level", level):
        if np.ndim(share) or not 0 < share < 1:
            raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, not {share!r}")
    mission = positive_time(mission, "mission")
    if concentration is not None and not 0 < concentration < np.inf:
        raise ValueError(f"concentration must be positive, not {concentration!r}")
    if None not in (units, duration, failures):
        raise ValueError("leave out one of units, duration and failures: it is the answer")
    allowed = whole_number(failures or 0, "failures", 0)
    length = mission if duration is None else positive_time(duration, "duration")

    def enough(n: int, most: int) -> bool:
        surviving = reliability ** _stretch(length, mission, concentration)
        return betainc(n - most, most + 1, surviving) <= (1 - level) * (1 + 1e-12)

    if units is None:
        units = _least(lambda n: enough(n, allowed), allowed + 1, 2**53)
        if units == 2**53:
            raise ValueError("so short a test shows nothing, with any number of units")
    elif duration is None:
        units = whole_number(units, "units", allowed + 1)
        _stretch(0.0, mission, concentration)
        hazard_sum = -math.log1p(-betaincinv(allowed + 1, units - allowed, level))
        length = mission * (hazard_sum / -math.log(reliability)) ** (1 / float(concentration or 1))
    else:
        count = units = whole_number(units, "units", 1)
        if (allowed := _least(lambda most: not enough(count, most), 0, count) - 1) < 0:
            raise ValueError(f"even with no failure, {units} units are too few for so short a test")
    return Demonstration(units, length, allowed, reliability, mission, concentration)


def _least(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The first whole number from ``low`` at which a condition holds for good; else ``high``."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low
