"""Every private or experimental name of JAX and NumPyro that jaxlife uses.

None is needed to import jaxlife. If one goes, so does only what its docstring here names.
"""

import contextlib
import copyreg
import importlib
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jax.typing import ArrayLike

from jaxlife.runtime.arrays import Array, PyTree

# Steps, variables and rules of a jaxpr have no public types, so they are ``Any`` here.


def _optional(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


def _required(module: str, name: str, feature: str) -> Any:
    if (found := _optional(module, name)) is None:
        library = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {module}.{name}, which this version of {library} lacks: install an "
            f"earlier {library} or a later jaxlife"
        )
    return found


# The cache on disk.

_SERIALIZE = "jax.experimental.serialize_executable"
_layout = _optional("jax.experimental.layout", "Layout")
if hasattr(_layout, "AUTO"):
    # From JAX 0.12 this marker is part of a result's type. A copy of it, as loading would make,
    # equals no other, and the result could then not meet a traced value in a branch.
    copyreg.pickle(type(_layout.AUTO), lambda _: (getattr, (_layout, "AUTO")))


def serialized(code: Compiled) -> bytes:
    """For the cache on disk."""
    return pickle.dumps(_required(_SERIALIZE, "serialize", "The cache")(code))


def deserialized(content: bytes) -> Compiled:
    """For the cache on disk."""
    if b"lapack_" in content:
        # JAX binds LAPACK only while it lowers a call to it, and unbound it crashes.
        bind = _required("jaxlib.lapack", "prepare_lapack_call", "The cache")
        bind("potrf_ffi", np.dtype(np.float64))
    load = _required(_SERIALIZE, "deserialize_and_load", "The cache")
    return load(*pickle.loads(content), execution_devices=jax.local_devices()[:1])


def constants_of(program: Lowered) -> Sequence[Array]:
    """From JAX 0.12, long constants stand beside the text. Unread, their kernel is not cached."""
    return getattr(getattr(program, "_lowering", None), "const_args", ())


def partial_function(wrapper: object) -> Callable[..., object] | None:
    """The function within the wrapper of a ``Partial``. Unread, each public call traces it."""
    return getattr(wrapper, "fun", None) if "Shim" in type(wrapper).__name__ else None


# JAX's settings and tracing.


def existing_settings(*names: str) -> tuple[str, ...]:
    """Those that this JAX has. It drops a setting once only one behaviour is left."""
    return tuple(name for name in names if hasattr(jax.config, name))


#: For a public call while a function of one's own is being traced.
outside_any_trace: Callable[[], contextlib.AbstractContextManager[None]] = (
    _optional("jax.core", "eval_context") or contextlib.nullcontext
)


def without_source_locations() -> contextlib.AbstractContextManager[object]:
    """For quicker lowering, and smaller files in the cache."""
    limit = _optional("jax._src.config", "traceback_in_locations_limit")
    return contextlib.nullcontext() if limit is None else limit(0)


def gathered(row: np.ndarray) -> np.ndarray:
    """Every process's row, end to end, for studies across processes."""
    module = "jax.experimental.multihost_utils"
    return _required(module, "process_allgather", "A study across processes")(row, tiled=True)


# Recordings: of NumPyro models, and of users' families, which are otherwise traced in each call.


def jaxpr_types() -> tuple[type[Any], tuple[type[Any], ...]]:
    """The class of a jaxpr's literals, and those of jaxprs themselves."""
    literal, jaxpr = (_required("jax.extend.core", n, "Recording") for n in ("Literal", "Jaxpr"))
    return literal, (jaxpr, _optional("jax.extend.core", "ClosedJaxpr") or jaxpr)


def is_well_typed(jaxpr: object) -> bool:
    """Without the check, JAX itself refuses such a jaxpr when it runs."""
    check = _optional("jax.extend.core", "check_jaxpr") or _optional("jax.core", "check_jaxpr")
    try:
        if check is not None:
            check(jaxpr)
    except TypeError:
        return False
    return True


def run_step(step: Any, inputs: Sequence[ArrayLike]) -> Sequence[Array]:
    """The outputs of one equation of a jaxpr."""
    with step.ctx.manager:
        settings = step.primitive.get_bind_params(step.params)
        # Before JAX 0.10, the functions among them come apart.
        functions, settings = settings if isinstance(settings, tuple) else ((), settings)
        found = step.primitive.bind(*functions, *inputs, **settings)
    return found if step.primitive.multiple_results else [found]


#: The settings of a step that hold derivative rules, as Python that runs when first needed.
RULES = "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd"


def run_program(program: Any, constants: Sequence[Array], *inputs: Array) -> Sequence[Array]:
    """A jaxpr's results."""
    return jax.core.eval_jaxpr(program, constants, *inputs)


def source_of(function: object) -> str:
    """``name at file:line`` for a rule or a jaxpr. If this is empty, the rule is traced."""
    info = getattr(getattr(function, "jaxpr", function), "debug_info", None)
    return str(getattr(info, "func_src_info", ""))


def traced_rule(step: Any) -> tuple[Any, Sequence[Array]] | None:
    """The jaxpr and constants of a ``custom_jvp``'s rule, which the step keeps from now on."""
    try:
        # With symbolic zeros, the rule runs again for each pattern of them.
        if step.params["symbolic_zeros"]:
            return None
        zeros = [False] * (len(step.invars) - step.params["num_consts"])
        program, constants = step.params["jvp_jaxpr_fun"].call_wrapped(*zeros)[:2]
        # The step holds this very list, and must not hold the user's own arrays.
        constants[:] = [
            each if isinstance(each, jax.Array) else np.array(each) for each in constants
        ]
        return program, constants
    except Exception:
        # A rule may refuse an order of derivative that nothing will ask for.
        return None


# NumPyro.


def add_coercion(coerce: Callable[..., object]) -> None:
    """For ``TruncatedDistribution`` of one of ours, which NumPyro otherwise refuses."""
    if (coercions := _optional("numpyro.distributions.distribution", "COERCIONS")) is not None:
        coercions.append(coerce)


def validates_by_default(distribution: type) -> bool:
    """Whether NumPyro checks parameters unasked."""
    return bool(getattr(distribution, "_validate_args", False))


def active_handlers() -> Sequence[Any]:
    """For ``observe`` under ``Predictive``, which otherwise raises."""
    return _optional("numpyro.primitives", "_PYRO_STACK") or ()


def mask_of(distribution: object) -> Array | bool:
    """Of a masked distribution, for leaving its masked rows out of a predictive check."""
    return getattr(distribution, "_mask", True)


def scan_step(site: dict[str, Any]) -> Array | None:
    """For latent sites within ``scan``."""
    return site["infer"].get("_scan_current_index")


def param_info(position: Array, energy: Array, gradient: Array) -> PyTree:
    """Where NUTS starts."""
    return _required("numpyro.infer.util", "ParamInfo", "NUTS")(position, energy, gradient)
