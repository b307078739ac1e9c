"""Values with two derivatives, by autodiff."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.switch import Switch

Tree = TypeVar("Tree")
#: Up to this many coordinates, forward mode along each pair of them is the cheaper way. It takes
#: half as long to compile as reverse mode does.
FEW = 8
_STEP = 1e-100
#: What is traced within meets only forward mode, so its loops may stop when their work is done.
forward_mode = Switch()


class Derivatives(NamedTuple):
    """A function about a point. The coordinates are on the first axes."""

    value: Scalar
    gradient: Array
    hessian: Array

    def plus(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def negated(self) -> "Derivatives":
        return Derivatives(-self.value, -self.gradient, -self.hessian)

    def change(self, step: Array) -> Scalar:
        """Of the value over a short step."""
        return step @ (self.gradient + self.hessian @ step / 2)


def pair_places(size: int) -> NDArray[np.intp]:
    """The place of each entry of a Hessian among the pairs of ``along_pairs``."""
    first, second = np.triu_indices(size)
    places = np.empty((size, size), np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places


def along_pairs(function: Callable[[Array], Tree], point: Array) -> tuple[Tree, Tree, Tree]:
    """A function's results, and on a new first axis their two derivatives for each pair.

    The first derivative is by the pair's first coordinate. Further axes of the point are a batch.
    """

    def along(first: Array, second: Array) -> tuple[Tree, Tree, Tree]:
        def slope(x: Array) -> tuple[Tree, Tree]:
            return jax.jvp(function, (x,), (jnp.broadcast_to(first, point.shape),))

        found, moved = jax.jvp(slope, (point,), (jnp.broadcast_to(second, point.shape),))
        return *found, moved[1]

    directions = (_directions(point)[each] for each in np.triu_indices(len(point)))
    with forward_mode():
        return jax.vmap(along, out_axes=(None, 0, 0))(*directions)


def derivatives_of_terms(terms: Callable[[Array], Array], point: Array) -> Derivatives:
    """Of each element of a function of a few coordinates."""
    places = pair_places(len(point))
    # Worked into the look-ups below, the arithmetic would be repeated, and would not vectorise.
    value, first, second = kept(along_pairs(terms, point))
    return Derivatives(value, first[places.diagonal()], second[places])


def derivatives_of(function: Callable[[Array], Array], point: Array) -> Derivatives:
    """Of a scalar function of any number of coordinates."""
    if len(point) <= FEW:
        return derivatives_of_terms(function, point)

    def gradient_at(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(function)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(gradient_at, has_aux=True)(point)
    return Derivatives(value, gradient, (hessian + hessian.T) / 2)


def with_jacobian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """A vector function's value, and its Jacobian. Further axes of the point are a batch.

    On the host this takes complex steps, which are exact for a function that is analytic.
    """
    size = len(point)
    if isinstance(point, np.ndarray):
        return function(point), function(point[:, None] + _STEP * 1j * np.eye(size)).imag / _STEP

    def along(way: Array) -> tuple[Array, Array]:
        return jax.jvp(function, (point,), (jnp.broadcast_to(way, point.shape),))

    return jax.vmap(along, out_axes=(None, 1))(_directions(point))


def _directions(point: Array) -> NDArray[np.floating]:
    size = len(point)
    return np.eye(size, dtype=point.dtype).reshape(size, size, *[1] * (point.ndim - 1))


def end_to_end(arrays: Iterable[Real]) -> Array:
    """The elements of several arrays as one vector of floats."""
    return jnp.concatenate([jnp.ravel(jnp.asarray(each, float)) for each in arrays])


def unpacked(flat: NDArray[np.float64], size: int) -> tuple[Derivatives, NDArray[np.float64]]:
    """Derivatives that lie end to end, and whatever follows them."""
    end = 1 + size + size * size
    hessian = flat[1 + size : end].reshape(size, size)
    return Derivatives(flat[0], flat[1 : 1 + size], hessian), flat[end:]
