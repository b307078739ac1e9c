"""Limits from pivots, for a family whose log time is ``location + spread * W``.

An estimate from a test with location 0 and spread 1 turns the data's own estimates into one
plausible pair of parameters. Percentiles over such pairs are confidence limits.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.estimation.quantities import MeanLife, Parameter, Quantity, Reliability
from jaxlife.inference.limits.request import Request, values_at
from jaxlife.numerics.precision import Floats, Numeric, log_of_time, run_kernel

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit


@dataclasses.dataclass(frozen=True, eq=False)
class Pivots:
    """Simulated ``(location error) / (estimated spread)`` and ``spread / (estimated spread)``."""

    shift: Floats
    ratio: Floats
    _known: dict[tuple[float, ...], Any] = dataclasses.field(default_factory=dict)

    def percentiles(self, of_ratio: float, of_shift: float, tail: float) -> tuple[Floats, Floats]:
        """Of a linear combination. They do not depend on the data, so they are remembered."""
        if (key := (of_ratio, of_shift, tail)) not in self._known:
            self._known[key] = percentiles(of_ratio * self.ratio + of_shift * self.shift, tail)
        return self._known[key]


def obstacle(fit: Fit, quantity: Quantity) -> str | None:
    """Why there is no pivot for this quantity, if there is none."""
    family = fit.family
    others = [n for n in fit.params if n not in (family._scale_name, family._spread_name)]
    if others or family._scale_name is None or fit._cornered:
        unknown = ", ".join(others) or fit._cornered or "no scale"
        return f"{family.__name__} with {unknown} unknown is no log-location-scale family"
    if quantity == MeanLife() and family._spread_name in fit.params:
        return "the mean life has no pivot while the shape is unknown"
    return None


def location_and_spread(family: Family, values: dict[str, Numeric]) -> tuple[Numeric, Numeric]:
    """The two, on the host, from parameters by name."""
    spread = (
        1.0 if family._spread_name is None else family._spread_value(values[family._spread_name])
    )
    return family._log_scale_of(values[str(family._scale_name)]), spread


def standard_member(fit: Fit) -> LifetimeDistribution:
    """The fitted distribution with location 0, spread 1 and no threshold."""
    family = fit.family
    unit = {
        family._scale_name: family._scale_value(0.0),
        family._spread_name: 1.0,
        family._origin_name: 0.0,
    }
    return fit.distribution._replace({name: v for name, v in unit.items() if name is not None})


def pivots_from(truth: LifetimeDistribution, estimates: dict[str, Floats]) -> Pivots:
    """The pivots of estimates that were simulated from ``truth``."""
    family, size = type(truth), len(next(iter(estimates.values())))
    location, spread = location_and_spread(family, truth._params())
    found_location, found_spread = location_and_spread(family, {**truth._params(), **estimates})
    shift, ratio = (found_location - location) / found_spread, spread / found_spread
    return Pivots(np.broadcast_to(shift, size), np.broadcast_to(ratio, size))


def percentiles(draws: Floats, tail: float) -> tuple[Floats, Floats]:
    """The two tail percentiles, and their Monte Carlo standard errors."""
    reach = np.sqrt(tail * (1 - tail) / len(draws))
    if min(tail, 1 - tail) <= 3 * reach:
        raise ValueError(f"the level is too high for {len(draws):,} simulations to resolve")
    shares = np.array([[tail], [1 - tail]]) + reach * np.array([-3.0, 0.0, 3.0])
    below, value, above = np.sort(draws)[np.rint(shares * (len(draws) - 1)).astype(int)].T
    return value, (above - below) / 6


def pivotal_limits(request: Request, pivots: Pivots) -> tuple[Floats, float]:
    """The limits, and the largest Monte Carlo error of a wanted one, relative to its size."""
    fit, quantity, family = request.fit, request.quantity, request.fit.family
    location, spread = location_and_spread(family, {**fit.params, **fit.fixed})
    standard, origin = standard_member(fit), fit.distribution._origin
    limits, errors = np.empty((2, 2, len(request.at)))
    with np.errstate(over="ignore", divide="ignore"):
        for i, at in enumerate(request.at):
            if quantity == Reliability():
                z = (log_of_time(at - origin) - location) / spread
                if z == -np.inf:
                    limits[:, i], errors[:, i] = 1.0, 0.0
                    continue
                ends, error = percentiles((z + pivots.shift) / pivots.ratio, request.tail)
                nearby = np.stack([ends, ends + error])[:, ::-1]
                log_survival = run_kernel(_log_survival, standard, nearby)
                limits[:, i] = np.exp(log_survival[0])
                errors[:, i] = (log_survival[0] - log_survival[1]) / np.maximum(-log_survival[0], 1)
            elif isinstance(quantity, Parameter) and quantity.name == family._spread_name:
                ends, error = pivots.percentiles(1, 0, request.tail)
                order = 1 if family._spread_value(2.0) > 1 else -1
                limits[:, i], errors[:, i] = (
                    family._spread_value(spread * ends)[::order],
                    (error / ends)[::order],
                )
            elif isinstance(quantity, Parameter):
                ends, error = pivots.percentiles(0, -1, request.tail)
                order = 1 if family._scale_value(1.0) > family._scale_value(0.0) else -1
                limits[:, i] = family._scale_value(location + spread * ends)[::order]
                errors[:, i] = spread * error[::order]
            else:
                # With the spread known, every life is the same multiple of its estimate.
                level = (
                    0.0
                    if quantity == MeanLife()
                    else np.log(values_at(quantity, standard, at[None])[0])
                )
                ends, error = pivots.percentiles(level, -1, request.tail)
                limits[:, i] = origin + (request.values[i] - origin) * np.exp(
                    spread * (ends - level)
                )
                errors[:, i] = spread * error
    wanted = {"both": slice(2), "lower": slice(1), "upper": slice(1, 2)}[request.side]
    return limits, float(np.nan_to_num(errors[wanted]).max())


@jax.jit
def _log_survival(distribution: LifetimeDistribution, log_age: Floats) -> jax.Array:
    return distribution._log_survival(log_age)
