"""Limits from pivots, for a family whose time or log time is ``location + spread * W``.

An estimate from a test with location 0 and spread 1 turns the data's own estimates into one
plausible pair of parameters. Percentiles over such pairs are confidence limits.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.normal import Normal
from jaxlife.distributions.smallest_extreme_value import SmallestExtremeValue
from jaxlife.estimation.maximum import Maximum
from jaxlife.limits.request import Request
from jaxlife.models.quantities import MeanLife, Parameter, Quantile, Quantity, Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import log_of_time, run_kernel

#: The families in which it is the time itself, with ``loc`` and ``scale``.
IN_TIME = Normal, SmallestExtremeValue


@dataclasses.dataclass(frozen=True, eq=False)
class Pivots:
    """Simulated ``(location error) / (estimated spread)`` and ``spread / (estimated spread)``."""

    shift: Floats
    ratio: Floats
    _known: dict[tuple[float, ...], tuple[Floats, Floats]] = dataclasses.field(default_factory=dict)

    def percentiles(self, of_ratio: float, of_shift: float, tail: float) -> tuple[Floats, Floats]:
        """Of a linear combination. They do not depend on the data, so they are remembered."""
        if (key := (of_ratio, of_shift, tail)) not in self._known:
            self._known[key] = percentiles(of_ratio * self.ratio + of_shift * self.shift, tail)
        return self._known[key]


def obstacle(maximum: Maximum, quantity: Quantity, generalized: bool = False) -> str | None:
    """Why there is no pivot for this quantity, if there is none."""
    family = maximum.model.family
    structure = Structure(family)
    if not maximum.model.identically_distributed or structure.recipe is not None:
        return f"{maximum.model.specification.__name__} is not one log-location-scale family"
    others = [n for n in maximum.params if n not in (structure.scale, structure.spread)]
    if family in IN_TIME:
        if "loc" not in maximum.params:
            return "with loc fixed, the estimates' distribution depends on the scale"
    elif others or structure.scale is None or maximum.corner:
        unknown = ", ".join(others) or maximum.corner or "no scale"
        return f"{family.__name__} with {unknown} unknown is no log-location-scale family"
    if not isinstance(quantity, Parameter | Quantile | Reliability | MeanLife):
        return "this quantity has no pivot"
    if needs_generalized(maximum, quantity) and not generalized:
        return "the mean life has no pivot while the shape is unknown"
    return None


def needs_generalized(maximum: Maximum, quantity: Quantity) -> bool:
    """Whether the quantity is no fixed combination of the location and the spread."""
    return quantity == MeanLife() and Structure(maximum.model.family).spread in maximum.params


def location_and_spread(family: Family, values: dict[str, Real]) -> tuple[Scalar, Scalar]:
    """The two, on the host, from parameters by name."""
    if family in IN_TIME:
        return values["loc"], values["scale"]
    structure = Structure(family)
    spread = 1.0 if structure.spread is None else structure.spread_value(values[structure.spread])
    return structure.log_scale_of(values[str(structure.scale)]), spread


def standard_member(maximum: Maximum, positive: bool = False) -> LifetimeDistribution:
    """The fit with location 0, spread 1 and no threshold; or moved so that lives are positive."""
    if maximum.model.family in IN_TIME:
        return maximum.model.family(100.0 * positive, 1.0)
    structure = Structure(maximum.model.family)
    unit = {
        structure.scale: structure.scale_value(0.0),
        structure.spread: 1.0,
        structure.origin: 0.0,
    }
    return LogFunctions(maximum.distribution).replaced(
        {name: v for name, v in unit.items() if name is not None}
    )


def pivots_from(truth: LifetimeDistribution, estimates: dict[str, Floats]) -> Pivots:
    """The pivots of estimates that were simulated from ``truth``."""
    family, size = type(truth), len(next(iter(estimates.values())))
    location, spread = location_and_spread(family, LogFunctions(truth).params)
    found_location, found_spread = location_and_spread(
        family, {**LogFunctions(truth).params, **estimates}
    )
    shift, ratio = (found_location - location) / found_spread, spread / found_spread
    return Pivots(np.broadcast_to(shift, size), np.broadcast_to(ratio, size))


def percentiles(draws: Array, tail: float) -> tuple[Floats, Floats]:
    """The two tail percentiles, and their Monte Carlo standard errors."""
    reach = np.sqrt(tail * (1 - tail) / len(draws))
    if min(tail, 1 - tail) <= 3 * reach:
        raise ValueError(f"the level is too high for {len(draws):,} simulations to resolve")
    shares = np.array([[tail], [1 - tail]]) + reach * np.array([-3.0, 0.0, 3.0])
    below, value, above = np.sort(draws)[np.rint(shares * (len(draws) - 1)).astype(int)].T
    return value, (above - below) / 6


def pivotal_limits(request: Request, pivots: Pivots) -> tuple[Floats, float]:
    """The limits, and the largest Monte Carlo error of a wanted one, relative to its size."""
    maximum, quantity, family = request.maximum, request.quantity, request.maximum.model.family
    location, spread = location_and_spread(family, {**maximum.params, **maximum.model.fixed})
    standard, origin = standard_member(maximum), LogFunctions(maximum.distribution).origin
    limits, errors = np.empty((2, 2, len(request.at)))
    with np.errstate(over="ignore", divide="ignore"):
        for i, at in enumerate(request.at):
            if quantity == Reliability():
                z = ((at if family in IN_TIME else log_of_time(at - origin)) - location) / spread
                if z == -np.inf:
                    limits[:, i], errors[:, i] = 1.0, 0.0
                    continue
                ends, error = percentiles((z + pivots.shift) / pivots.ratio, request.tail)
                nearby = np.stack([ends, ends + error])[:, ::-1]
                log_survival = run_kernel(_log_survival, standard, nearby)
                limits[:, i] = np.exp(log_survival[0])
                errors[:, i] = (log_survival[0] - log_survival[1]) / np.maximum(-log_survival[0], 1)
            else:
                limits[:, i], errors[:, i] = limits_for(request, at, location, spread, pivots)
    wanted = {"both": slice(2), "lower": slice(1), "upper": slice(1, 2)}[request.side]
    return limits, float(np.nan_to_num(errors[wanted]).max())


def limits_for(
    request: Request, at: float, location: Real, spread: Scalar, pivots: Pivots
) -> tuple[Floats, Floats]:
    """Of a parameter or a time, with errors. The estimates may be columns of many tests'."""
    maximum, quantity, structure = (
        request.maximum,
        request.quantity,
        Structure(request.maximum.model.family),
    )
    if maximum.model.family in IN_TIME:
        return _limits_in_time(request, at, location, spread, pivots)
    if isinstance(quantity, Parameter) and quantity.name == structure.spread:
        ends, error = pivots.percentiles(1, 0, request.tail)
        order = 1 if structure.spread_value(2.0) > 1 else -1
        return structure.spread_value(spread * ends)[..., ::order], (error / ends)[::order]
    if isinstance(quantity, Parameter):
        ends, error = pivots.percentiles(0, -1, request.tail)
        order = 1 if structure.scale_value(1.0) > structure.scale_value(0.0) else -1
        return structure.scale_value(location + spread * ends)[..., ::order], spread * error[
            ::order
        ]
    standard, origin = standard_member(maximum), LogFunctions(maximum.distribution).origin
    if needs_generalized(maximum, quantity):
        ends, error = _log_mean_percentiles(standard, spread, pivots, request.tail)
        return origin + np.exp(location + ends), error / np.maximum(np.abs(ends), 1)
    if structure.spread not in maximum.params:
        # With the spread known, every life is the same multiple of its estimate.
        ends, error = pivots.percentiles(0, -1, request.tail)
        own = location_and_spread(maximum.model.family, LogFunctions(maximum.distribution).params)[
            0
        ]
        age = values_at(quantity, maximum.distribution, np.array([at]))[0] - origin
        return origin + age * np.exp(location - own + spread * ends), spread * error
    level = np.log(values_at(quantity, standard, np.array([at]))[0])
    ends, error = pivots.percentiles(level, -1, request.tail)
    return origin + np.exp(location + spread * ends), spread * error


def _limits_in_time(
    request: Request, at: float, location: Real, spread: Scalar, pivots: Pivots
) -> tuple[Floats, Floats]:
    """A time may be near 0, so its error is a share of its distance from the location."""
    quantity, level = request.quantity, 0.0
    if not isinstance(quantity, Parameter):
        level = values_at(quantity, standard_member(request.maximum), np.array([at]))[0]
    elif quantity.name == "scale":
        ends, error = pivots.percentiles(1, 0, request.tail)
        return spread * ends, error / ends
    ends, error = pivots.percentiles(level, -1, request.tail)
    return location + spread * ends, error / np.maximum(np.abs(ends), 1)


def _log_mean_percentiles(
    standard: LifetimeDistribution, spread: Scalar, pivots: Pivots, tail: float
) -> tuple[Floats, Floats]:
    """Less the location, over the plausible pairs: Weerahandi's generalised pivot."""
    structure, least, most = Structure(standard), np.min(spread), np.max(spread)
    grid = np.geomspace(least * pivots.ratio.min(), most * pivots.ratio.max(), 4096)
    members = LogFunctions(standard).replaced({str(structure.spread): structure.spread_value(grid)})
    # A mean that does not exist is as far out as one that overflows.
    logs = np.fmin(np.log(values_at(MeanLife(), members, np.zeros(1))[0]), 1e3)

    def at(own: float) -> tuple[Floats, Floats]:
        return percentiles(np.interp(own * pivots.ratio, grid, logs) - own * pivots.shift, tail)

    if not np.ndim(spread):
        return at(spread)
    # They change smoothly with the estimated spread, so many tests can share a few.
    nodes = np.unique(np.quantile(spread, np.sin(np.linspace(0, np.pi / 2, 48)) ** 2))
    table = np.array([at(node) for node in nodes]).reshape(len(nodes), 4)
    found = np.hstack([np.interp(spread, nodes, column) for column in table.T])
    return found[:, :2], found[:, 2:]


@cached_jit()
def _log_survival(distribution: LifetimeDistribution, log_age: Floats) -> Array:
    return LogFunctions(distribution).log_survival(log_age)
