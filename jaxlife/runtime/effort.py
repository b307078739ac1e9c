"""How hard XLA works on a kernel for a CPU: compiling time against running time."""

import enum
from typing import Any, TypeVar

import jax

_Tree = TypeVar("_Tree")

# The last of these cannot compile a loop that holds a barrier.
_SKIPPED_PASSES = "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting"
# These kernels work on cache-sized pieces, one for each thread. Left alone, XLA would split each
# piece across threads again, order its steps for more threads still, call out to a library for
# every small sum, use half-width vectors, and drop ``computed_once``. The options change speed
# only, and apply to no other program in the process.
_TUNED: dict[str, str | int] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": _SKIPPED_PASSES,
}
# Where JAX still has its older code generator, that compiles in half the time, but long loops
# run at half the speed.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
_UNOPTIMISED: dict[str, str | int] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_LESS_OPTIMISED: dict[str, str | int] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    # Each step that is moved out of a loop is compiled on its own.
    "xla_disable_hlo_passes": f"{_SKIPPED_PASSES},while-loop-invariant-code-motion",
}
_WHOLE_LOOPS: dict[str, str | int] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class Effort(enum.Enum):
    """Chosen from the size of the work alone, so that a result never depends on what is cached."""

    #: For work of milliseconds: a third of the compiling, and code that runs a few times slower.
    LEAST = enum.auto()
    #: For one step of a loop on the host: a quarter less compiling than the next, and as quick.
    MODEST = enum.auto()
    #: For many steps on short arrays.
    LIGHT = enum.auto()
    #: Likewise, with each small loop made one function. It rules out ``computed_once``.
    LOOPS = enum.auto()
    #: For long loops over pieces that fit the cache.
    TUNED = enum.auto()
    #: XLA's own choices, which spread a large array over the cores.
    DEFAULT = enum.auto()
    #: For one pass over the arguments: whichever of the above suits the largest of them.
    BY_SIZE = enum.auto()

    @staticmethod
    def for_elements(count: int) -> "Effort":
        """For one pass over so many numbers."""
        return (
            Effort.LEAST if count <= 2**12 else Effort.LIGHT if count <= 2**18 else Effort.DEFAULT
        )

    def options(self) -> dict[str, Any]:
        """For the compiler, whose annotations leave out the numbers that it takes."""
        if self is Effort.DEFAULT or jax.default_backend() != "cpu":
            return {}
        if self is Effort.TUNED:
            return _TUNED
        own = {
            Effort.LEAST: _UNOPTIMISED,
            Effort.MODEST: _LESS_OPTIMISED,
            Effort.LOOPS: _WHOLE_LOOPS,
        }.get(self, {})
        return _TUNED | own | _OLDER_GENERATOR


def computed_once(values: _Tree) -> _Tree:
    """The same values, which a tuned kernel stores instead of working them into each use."""
    return jax.lax.optimization_barrier(values)
