"""Families that are made for some knots, and have as many parameters as those need."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from numpyro.distributions.constraints import Constraint

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.precision import array_module, as_floats


class KnottedType(type(LifetimeDistribution)):  # type: ignore[misc]
    """The type of the families made here, which are known by their kind and their knots."""

    def __repr__(cls) -> str:
        return cls.__name__

    @property
    def fingerprint(cls) -> tuple[type, tuple[float, ...] | int]:
        """The class whose ``of`` made it, and what that was given."""
        return cls.__base__, cls._knots


class Knotted(LifetimeDistribution):
    """Only the families that ``of`` makes have parameters."""

    #: Their times or, until there are data to place them by, how many inner ones there are to be.
    _knots: ClassVar[Any]

    def __init__(self, *values: Real, validate_args: bool | None = None, **named: Real) -> None:
        if not isinstance(getattr(self, "_knots", None), tuple):
            raise TypeError(f"{type(self).__name__} needs its times, as in .of([10, 50, 200])")
        names = self._names()
        require_names(type(self).__name__, names, named)
        given = dict(zip(names, values, strict=False), **named)
        if len(given) < len(names) or len(values) + len(named) > len(names):
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(names)} once")
        super().__init__(validate_args=validate_args, **given)

    @classmethod
    def _ranges(cls, knots: tuple[float, ...] | int) -> Mapping[str, Constraint]:
        raise NotImplementedError

    def _stacked(self, first: int = 0) -> Array:
        """The parameters from this one on, on a last axis. A loop would compile for each knot."""
        xp, values = array_module(self), [*self._params().values()][first:]
        return xp.stack(xp.broadcast_arrays(*values), axis=-1) * 1.0

    @property
    def _kink_times(self) -> list[Array]:
        return [jnp.array(self._knots)]


def time_in_pieces(time: Real, ends: Floats) -> Array:
    """How much of each piece between these ends has passed by a time, on a last axis."""
    time = jnp.asarray(time)[..., None]
    return jnp.clip(time - ends[:-1].astype(time.dtype), 0.0, np.diff(ends).astype(time.dtype))


def ascending(times: object, name: str, least: int) -> tuple[float, ...]:
    """Knots as they were given, once checked."""
    found = as_floats(times, name)
    if found.ndim != 1 or len(found) < least or not (np.diff([0, *found, np.inf]) > 0).all():
        raise ValueError(
            f"{name} must be {least} or more times that ascend from above 0, not {times!r}"
        )
    return tuple(found.tolist())


@functools.cache
def knotted_family(kind: type[Knotted], knots: tuple[float, ...] | int) -> Family:
    """The one class of a kind with these knots."""
    shown = ", ".join(f"{each:.4g}" for each in np.ravel(knots))
    members = {
        "arg_constraints": dict(kind._ranges(knots)),
        "_knots": knots,
        "__doc__": inspect.getdoc(kind),
        "__module__": __name__,
    }
    return KnottedType(f"{kind.__name__}({shown})", (kind,), members)
