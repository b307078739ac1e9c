"""A figure with its limits."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from jaxlife.runtime.arrays import Real, RealLike

#: A float for one question and an array for several. A union would make every caller narrow it.
Figures: TypeAlias = Any
Side = Literal["both", "lower", "upper"]


class Estimate(NamedTuple):
    """A value and its limits, as floats or as arrays of one shape.

    A side with no limit, or one that was not asked for, is the end of the quantity's range.

    Examples:
        >>> import jaxlife as jl
        >>> b10 = jl.fit(jl.Weibull, jl.datasets.fans()).quantile(0.1, side="lower")
        >>> print(f"{b10.value:.0f}", b10.upper, b10.level)
        3137 inf 0.95
    """

    value: Figures
    lower: Figures
    upper: Figures
    level: float
    method: str

    @classmethod
    def of(
        cls, value: RealLike, lower: RealLike, upper: RealLike, level: float, method: str
    ) -> "Estimate":
        arrays = np.broadcast_arrays(*(np.asarray(part, float) for part in (value, lower, upper)))
        value, lower, upper = (part.copy() if part.ndim else float(part) for part in arrays)
        return cls(value, lower, upper, level, method)


def at_most(found: Estimate, end: RealLike) -> Estimate:
    """For a quantity whose range ends where its point says, as a restricted mean's does."""
    value, lower, upper = (np.minimum(part, end) for part in found[:3])
    return Estimate.of(value, lower, upper, found.level, found.method)


def stacked(estimates: list[Estimate], shape: tuple[int, ...]) -> Estimate:
    """Estimates for several conditions as one, with the conditions on the first axis."""
    if not shape:
        return estimates[0]
    values, lower, upper, levels, methods = zip(*estimates, strict=True)
    return Estimate.of(values, lower, upper, levels[0], ", ".join(dict.fromkeys(methods)))


def tail_probability(level: float, side: str) -> float:
    """The chance that each limit leaves beyond it."""
    if side not in ("both", "lower", "upper"):
        raise ValueError(f'side must be "both", "lower" or "upper", not {side!r}')
    if np.ndim(level) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return (1 - level) / (2 if side == "both" else 1)


def one_sided(limits: tuple[Real, Real], ends: tuple[float, float], side: str) -> tuple[Real, Real]:
    """Open the side that was not asked for."""
    return ends[0] if side == "upper" else limits[0], ends[1] if side == "lower" else limits[1]


def from_draws(
    draws: Real, ends: tuple[float, float], level: float, side: str, method: str
) -> Estimate:
    """The median and equal-tailed limits of the draws along the last axis."""
    tail = tail_probability(level, side)
    # Taking actual draws keeps infinite ones from turning into NaN.
    lower, value, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=-1, method="nearest")
    return Estimate.of(value, *one_sided((lower, upper), ends, side), level, method)
