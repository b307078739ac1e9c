"""Maps from the real line onto the range of a parameter."""

import math
from collections.abc import Callable
from typing import NamedTuple

from numpyro.distributions import biject_to
from numpyro.distributions.constraints import Constraint

from jaxlife.distributions.interface import ends_of
from jaxlife.runtime.arrays import Real, Scalar
from jaxlife.runtime.precision import array_module


class Coordinate(NamedTuple):
    """A map from the real line onto a parameter's range, its inverse, and trial values."""

    value: Callable[[Real], Scalar]
    position: Callable[[Real], Scalar]
    candidates: Callable[[Real], list[Real]] = lambda time: [1.0]


def coordinate_for(constraint: Constraint) -> Coordinate:
    """A coordinate in which one step is a moderate change, whatever the parameter's unit."""
    if ends_of(constraint) == (0.0, math.inf):
        return Coordinate(_either("exp"), _either("log"), lambda time: [1.0, time, 1 / time])
    if ends_of(constraint) == (-math.inf, math.inf):
        return Coordinate(
            _either("sinh"), _either("arcsinh"), lambda time: [0.1, _either("log")(time), 1 / time]
        )
    transform = biject_to(constraint)
    return Coordinate(transform, transform.inv, lambda time: [transform(0.0), transform(2.0)])


def shifted(centre: Real, unit: Real) -> Coordinate:
    """For a real parameter: even steps within a few units of a centre, and a log beyond."""
    return Coordinate(
        lambda position: centre + unit * _either("sinh")(position),
        lambda value: _either("arcsinh")((value - centre) / unit),
    )


def _either(name: str) -> Callable[[Real], Real]:
    """NumPy's function for concrete values, which compiles nothing, and JAX's for tracers."""
    return lambda value: getattr(array_module(value), name)(value)


#: For a time that is positive.
LOG = Coordinate(_either("exp"), _either("log"))
