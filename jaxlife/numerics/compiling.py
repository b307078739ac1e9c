"""Compilation for the hot kernels that front doors call directly."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# These kernels work on cache-sized pieces, one for each thread. Left alone, XLA would split each
# piece across threads again, call out to a library for every small sum, and use half-width
# vectors. The options change speed only, and apply to no other program in the process.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


@functools.cache
def _options() -> dict[str, Any] | None:
    """The options, where this JAX runs on a CPU and still knows them."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: (), compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS


def tuned_jit(static: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """``jax.jit`` with the first ``static`` arguments static. It cannot be nested in a trace."""

    def decorate(kernel: Callable[..., Any]) -> Any:
        @functools.cache
        def jitted() -> Any:
            return jax.jit(kernel, static_argnums=range(static), compiler_options=_options())

        @functools.wraps(kernel)
        def call(*arguments: Any) -> Any:
            return jitted()(*arguments)

        return call

    return decorate
