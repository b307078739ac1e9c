"""Functions of one array that a Hessian differentiates once for all its directions.

Left alone, XLA repeats such a function's arithmetic for each direction and each parameter. With
its value and its slopes stored, each of those is one product.
"""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxlife.numerics import vector_log
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.switch import Switch

#: An array, or a tuple of them.
Tree = TypeVar("Tree")
#: A value, and its first and second derivatives.
Orders = tuple[Tree, Tree, Tree]
_Function = TypeVar("_Function", bound=Callable[..., object])

#: What is traced within stores the derivatives of each function made by ``with_derivatives``.
staged = Switch()


def jit(function: _Function) -> _Function:
    """``jax.jit``, with the traces within and without ``staged`` kept apart."""
    traces = {on: vector_log.jit(staged(on)(function)) for on in (False, True)}
    call = functools.wraps(function)(lambda *arguments: traces[staged.on](*arguments))
    return cast(_Function, call)


def kept(values: Tree) -> Tree:
    """What many rows share, stored with its slopes if ``staged``, so that no row repeats it."""
    return computed_once(values) if staged.on else values


def with_derivatives(
    function: Callable[[Array], Orders[Tree]],
) -> Callable[[ArrayLike], Tree]:
    """An elementwise function, from one that returns its first two derivatives with its value.

    Written out, they are a fraction of the code that autodiff makes. It takes over from the third.
    The value itself must be safe to differentiate too: within ``lax.scan``, JAX may drop the rule.
    """
    table = vector_log.jit(staged(False)(function))
    plain, stored = (vector_log.jit(_up_to(0, table, store)) for store in (False, True))

    @functools.wraps(function)
    def call(x: ArrayLike) -> Tree:
        return (stored if staged.on and jnp.ndim(x) else plain)(cast(Array, x))[0]

    return call


def _up_to(
    order: int, table: Callable[[Array], tuple[Tree, ...]], store: bool
) -> Callable[[Array], tuple[Tree, ...]]:
    """The value and so many derivatives, each of which finds its slope in the next."""

    def found(x: Array) -> tuple[Tree, ...]:
        wanted = table(x)[: order + 1]
        return jax.tree.map(computed_once, wanted) if store else wanted

    if order == 2:
        return found
    further = _up_to(order + 1, table, store)

    def rule(x: tuple[Array], move: tuple[Array]) -> tuple[tuple[Tree, ...], tuple[Tree, ...]]:
        values = further(*x)
        return values[:-1], jax.tree.map(lambda slope: slope * move[0], values[1:])

    function = jax.custom_jvp(found)
    function.defjvp(rule)
    return function
