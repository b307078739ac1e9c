"""Compilation for the hot kernels that front doors call directly."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.tree_util import Partial

# These kernels work on cache-sized pieces, one for each thread. Left alone, XLA would split each
# piece across threads again, order its steps for more threads still, call out to a library for
# every small sum, use half-width vectors, and drop ``computed_once``. The options change speed
# only, and apply to no other program in the process.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": (
        # The last pass cannot compile a loop that holds a barrier.
        "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting"
    ),
}
# Where JAX still has its older code generator, that compiles in half the time, but long loops
# run at half the speed.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options(quick: bool) -> dict[str, Any] | None:
    """The options, where this JAX runs on a CPU and still knows them."""
    if jax.default_backend() != "cpu":
        return None
    for options in (_CPU_OPTIONS | _OLDER_GENERATOR, _CPU_OPTIONS)[not quick :]:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(_probe, compiler_options=options).lower(0.0).compile()
            return options
    return None


def _probe(start: Any) -> Any:
    return jax.lax.while_loop(lambda x: x < 1, lambda x: computed_once(x + 1), start)


def tuned_jit(static: int = 0, quick: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """``jax.jit`` with the first ``static`` arguments static. It cannot be nested in a trace.

    ``quick``, here or in a call, is for work so small that compiling is most of its time.
    """

    def decorate(kernel: Callable[..., Any]) -> Any:
        @functools.cache
        def jitted(quick: bool) -> Any:
            return jax.jit(kernel, static_argnums=range(static), compiler_options=_options(quick))

        @functools.wraps(kernel)
        def call(*arguments: Any, quick: bool = quick) -> Any:
            return jitted(quick)(*arguments)

        return call

    return decorate


def computed_once(values: Any) -> Any:
    """The same values, which a tuned kernel stores instead of working them into each use."""
    return jax.lax.optimization_barrier(values)


def with_static(function: Callable[..., Any], static: tuple[Any, ...], *traced: Any) -> Partial:
    """``function(*static, *traced, ...)`` as a pytree that finds its compiled kernels again."""
    return Partial(_bound(function, *static), *traced)


@functools.cache
def _bound(function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    return functools.partial(function, *static)
