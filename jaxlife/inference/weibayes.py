"""Confidence bounds for a Weibull of known shape, which hold even when nothing failed."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv, logsumexp

from jaxlife.data.guards import refuse_weights, require_one
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.display.tables import Summarized, Table, percent
from jaxlife.distributions.checks import fixed_values, require_names
from jaxlife.distributions.weibull import Weibull
from jaxlife.errors import DataError
from jaxlife.limits.estimate import Estimate, Side, one_sided, tail_probability
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.runtime.arrays import Array, Real, RealLike
from jaxlife.runtime.precision import log_of_time


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Weibayes(Summarized):
    """With no failure, estimates and upper limits are infinite, and only a lower limit tells."""

    data: Lifetimes
    concentration: float
    #: The log of the sum, over all units, of the age to the power of the shape.
    _log_exposure: float

    def _log_scales(self, level: float, side: str) -> Array:
        """The estimate and its limits, from those of a Poisson mean."""
        tail, failures = tail_probability(level, side), self.data.failures
        means = [
            failures,
            gammaincinv(failures + 1, 1 - tail),
            failures and gammaincinv(failures, tail),
        ]
        return (self._log_exposure - log_of_time(np.array(means, float))) / self.concentration

    def _estimate(self, figures: Array, end: float, level: float, side: str) -> Estimate:
        value, *limits = figures
        return Estimate.of(value, *one_sided(tuple(limits), (0.0, end), side), level, "weibayes")

    def _lives(self, factor: Real, level: float, side: str) -> Estimate:
        scales = np.exp(self._log_scales(level, side))
        return self._estimate(np.multiply.outer(scales, factor), np.inf, level, side)

    def interval(self, name: str = "scale", level: float = 0.95, side: Side = "both") -> Estimate:
        """The scale, which is the one parameter.

        Args:
            name: ``"scale"``.
            level: The confidence level, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the scale.

        Examples:
            >>> import jaxlife as jl
            >>> bounds = jl.weibayes(jl.Lifetimes.type_i([], n=50, end=1000.0), concentration=2.0)
            >>> print(f"{bounds.interval(level=0.9, side='lower').lower:.0f}")
            4660
        """
        require_names("Weibayes", ["scale"], [name])
        return self._lives(1.0, level, side)

    def quantile(self, share: RealLike, level: float = 0.95, side: Side = "both") -> Estimate:
        """The time by which ``share`` has failed: 0.1 gives the B10 life.

        Args:
            share: The failed share, between 0 and 1, or several.
            level: The confidence level, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the time, with the shape of ``share``.

        Examples:
            >>> import jaxlife as jl
            >>> bounds = jl.weibayes(jl.Lifetimes.type_i([], n=50, end=1000.0), concentration=2.0)
            >>> print(f"{bounds.quantile(0.1, 0.9, 'lower').lower:.0f}")
            1513
        """
        hazard_sum = -np.log1p(-Quantile().checked(share))
        return self._lives(hazard_sum ** (1 / self.concentration), level, side)

    def mean_life(self, level: float = 0.95, side: Side = "both") -> Estimate:
        """The mean lifetime.

        Args:
            level: The confidence level, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the mean.

        Examples:
            >>> import jaxlife as jl
            >>> bounds = jl.weibayes(jl.Lifetimes.type_i([], n=50, end=1000.0), concentration=2.0)
            >>> print(f"{bounds.mean_life(0.9, 'lower').lower:.0f}")
            4130
        """
        return self._lives(np.exp(math.lgamma(1 + 1 / self.concentration)), level, side)

    def reliability(self, time: RealLike, level: float = 0.95, side: Side = "both") -> Estimate:
        """The chance of outliving ``time``.

        Args:
            time: One time, or several.
            level: The confidence level, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` of the chance, with the shape of ``time``.

        Examples:
            >>> import jaxlife as jl
            >>> bounds = jl.weibayes(jl.Lifetimes.type_i([], n=50, end=1000.0), concentration=2.0)
            >>> print(f"{bounds.reliability(1000, 0.9, 'lower').lower:.3f}")
            0.955
        """
        logs = np.add.outer(
            -self._log_scales(level, side), log_of_time(Reliability().checked(time))
        )
        with np.errstate(over="ignore"):
            return self._estimate(np.exp(-np.exp(self.concentration * logs)), 1.0, level, side)

    def summary(
        self,
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """One-sided lower bounds.

        Args:
            level: The confidence level, such as 0.95.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.

        Returns:
            A table of the bounds, with the estimates too if any unit failed.

        Examples:
            >>> import jaxlife as jl
            >>> bounds = jl.weibayes(jl.Lifetimes.type_i([], n=50, end=1000.0), concentration=2.0)
            >>> print(f"{bounds.summary(0.9).to_frame().loc['B10 life'].item():.0f}")
            1513
        """
        found = {"scale (η)": self.interval("scale", level, "lower")}
        found |= {Quantile().label(s): self.quantile(s, level, "lower") for s in quantiles}
        found |= {Reliability().label(t): self.reliability(t, level, "lower") for t in times}
        estimated = self.data.failures > 0
        return Table(
            [
                f"Weibayes bounds for a Weibull of shape {self.concentration:g}",
                self.data.describe(),
            ],
            ["", *["estimate"] * estimated, f"at least, with {percent(level)} confidence"],
            [[label, *[each.value] * estimated, each.lower] for label, each in found.items()],
            ["The bounds are only as good as that shape: try others to compare."],
        )

    def __repr__(self) -> str:
        return f"<Weibayes at a shape of {self.concentration:g}: {self.data.describe()}>"


def weibayes(data: Lifetimes, concentration: float) -> Weibayes:
    """Bounds on a Weibull life whose shape is known, with any number of failures.

    Args:
        data: The lifetimes.
        concentration: The known shape.

    Returns:
        The bounds, from ``interval``, ``quantile``, ``reliability`` and ``mean_life``.

    Raises:
        DataError: If the data have intervals or a cutoff, or no unit was watched for any time.
        ValueError: If the shape is not positive, or the data have weights.

    Examples:
        >>> import jaxlife as jl
        >>> nothing_failed = jl.Lifetimes.type_i([], n=50, end=1000.0)
        >>> print(f"{jl.weibayes(nothing_failed, 2.0).quantile(0.1, 0.9, 'lower').lower:.0f}")
        1513
    """
    data = require_one(data)
    shape = fixed_values(Weibull, {"concentration": concentration})["concentration"]
    refuse_weights(data, "Weibayes")
    if data.kinds != Kind.POINTS or data.cutoff is not None:
        raise DataError(
            "Weibayes needs each failure's time, and no cutoff; for such data use "
            'fit(Weibull, data, fixed={"concentration": ...})'
        )
    entry = np.zeros(len(data)) if data.entry is None else data.entry
    watched = (data.count > 0) & (data.lower > entry)
    if not watched.any():
        raise DataError("no unit has been watched for any time")
    logs, first = shape * np.log(data.lower[watched]), shape * log_of_time(entry[watched])
    return Weibayes(
        data, shape, float(logsumexp(logs, b=-data.count[watched] * np.expm1(first - logs)))
    )
