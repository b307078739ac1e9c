"""The mean time that a unit works within a horizon: the area under its reliability."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.models.quantities import Quantity
from jaxlife.runtime.arrays import Array, Floats, Real, RealLike
from jaxlife.runtime.precision import as_floats

# Panels end where each piece of a life reaches these log cumulative hazards, and at these shares of
# the horizon. So within each, the reliability is smooth in log time, be the life sharp or flat.
_LEVELS = np.r_[-24.0:-6:3, -6:4.5:1]
_SHARES = np.exp(np.r_[-60.0:-4:7, -4:0.5:1])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@dataclasses.dataclass(frozen=True)
class RestrictedMean(Quantity):
    """The mean of the lesser of the life and the horizon ``at``."""

    integrated = True

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        ends = jnp.log(_panel_ends(jax.lax.stop_gradient(distribution), at))
        axes = (-1, *[1] * ends.ndim)
        halves = jnp.diff(ends, axis=0) / 2
        times = jnp.exp(ends[:-1] + halves * (1 + _NODES.reshape(axes)))
        areas = _WEIGHTS.reshape(axes) * halves * times * distribution.survival(times)
        return areas.sum(axis=(0, 1))

    def range(self, family: Family | None) -> tuple[float, float]:
        return 0.0, np.inf

    def checked(self, at: RealLike | None) -> Floats:
        horizons = as_floats(at, "a horizon")
        if horizons.size == 0 or not ((horizons > 0) & (horizons < np.inf)).all():
            raise ValueError(f"a restricted mean needs finite horizons above 0, not {at!r}")
        return horizons

    def label(self, at: float) -> str:
        return f"restricted mean to {at:.6g}"


def _panel_ends(distribution: LifetimeDistribution, horizon: Real) -> Array:
    """In order, along a first axis."""
    logs = LogFunctions(distribution)
    levels, shares = (each.reshape(-1, *[1] * len(logs.shape)) for each in (_LEVELS, _SHARES))
    pieces = logs.outline_at(jnp.asarray(levels)) if logs.outline else [logs.time_at(levels)]
    last = (jnp.moveaxis(each, 0, -1) for each in (*pieces, horizon * shares))
    times = [jnp.broadcast_to(each, (*logs.shape, each.shape[-1])) for each in last]
    ends = jnp.clip(jnp.concatenate(times, axis=-1), horizon * _SHARES[0], horizon)
    return jnp.moveaxis(jnp.sort(ends), -1, 0)
