"""Functions of independent rows, whose partial derivatives are found together with their values.

Reverse mode stores every step of a loop, and fills in zeros for each branch not taken. Here it sees
only a product for each argument, so a loop may also stop as soon as its work is done.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxlife.numerics.derivatives import forward_mode
from jaxlife.runtime.arrays import Array, PyTree

#: ``lax.while_loop``, with a number of steps that will nearly always do as a last argument.
Loop = Callable[[Callable[[PyTree], Array], Callable[[PyTree], PyTree], PyTree, int], PyTree]


def with_loops(function: Callable[..., Array], *arguments: PyTree, plain: bool) -> Array:
    """Call a function of a ``Loop`` and these arguments, so that either mode differentiates it.

    The arguments are ``plain`` if they all broadcast against its result. If they are not, reverse
    mode takes a fixed number of steps, so the function must check that its loops have ended.
    """
    direct = functools.partial(function, _while)
    if forward_mode.on:
        return direct(*arguments)
    if plain:
        return rowwise(direct, *arguments)
    wrapped = jax.custom_jvp(lambda *each: direct(*each))
    wrapped.defjvp(functools.partial(jax.jvp, functools.partial(function, _bounded)))
    return wrapped(*arguments)


def _while(
    going: Callable[[PyTree], Array], step: Callable[[PyTree], PyTree], first: PyTree, _: int
) -> PyTree:
    return jax.lax.while_loop(going, step, first)


def _bounded(
    going: Callable[[PyTree], Array], step: Callable[[PyTree], PyTree], first: PyTree, most: int
) -> PyTree:
    @jax.checkpoint
    def advance(_: Array, state: PyTree) -> PyTree:
        return jax.lax.cond(going(state), step, lambda same: same, state)

    return jax.lax.fori_loop(0, most, advance, first)


def rowwise(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Call a function of arrays that all broadcast against its results, which must be floats."""
    leaves, tree = jax.tree.flatten(arguments)
    return _with_partials(lambda *each: function(*jax.tree.unflatten(tree, each)))(*leaves)


def _with_partials(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    # The rule may run later, and must find the function as it was traced at first.
    traced = jax.jit(function)

    def rule(leaves: tuple[Array, ...], moves: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        moving = [place for place, move in enumerate(moves) if not isinstance(move, SymbolicZero)]

        def value_and_partials(*at: Array) -> tuple[PyTree, PyTree]:
            def of_moving(*some: Array) -> PyTree:
                changed = dict(zip(moving, some, strict=True))
                return traced(*(changed.get(place, leaf) for place, leaf in enumerate(at)))

            def along(direction: Array) -> tuple[PyTree, PyTree]:
                start = [at[place] for place in moving]
                return jax.jvp(of_moving, start, list(map(jnp.full_like, start, direction)))

            return jax.vmap(along, out_axes=(None, 0))(np.eye(len(moving)))

        def change(value: Array, partials: Array) -> Array:
            terms = (partials[row] * moves[place] for row, place in enumerate(moving))
            return sum(terms, jnp.zeros_like(value)).astype(value.dtype)

        values, partials = _with_partials(value_and_partials)(*leaves)
        return values, jax.tree.map(change, values, partials)

    wrapped = jax.custom_jvp(traced)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
