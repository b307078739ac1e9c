"""A user's family as it is at one moment, in a class that later edits cannot reach.

The stand-in is a subclass of the same name, whose formulas are recordings of the user's. A formula
that cannot be recorded, such as a callback, runs as it is now, and refuses once the family changes.
"""

import copy
import functools
import hashlib
import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from numpyro.distributions import biject_to

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.composite import Recipe, composite_family
from jaxlife.errors import DataError
from jaxlife.runtime import public_call
from jaxlife.runtime.arrays import Array, Floats, PyTree
from jaxlife.runtime.compiling import traced_afresh
from jaxlife.runtime.fingerprints import (
    Description,
    array_digest,
    is_librarys,
    is_users,
    package_of,
)
from jaxlife.runtime.float32 import in_float32
from jaxlife.runtime.precision import float64_scope, fresh
from jaxlife.runtime.recording import record

#: The formulas that a family may define, and how many arguments each takes. A property has none.
FORMULAS: dict[str, int | None] = {
    **dict.fromkeys(("_log_hazard", "_log_cumulative_hazard", "_log_prob", "_log_survival"), 1),
    **dict.fromkeys(("_log_cdf", "_log_quantile", "log_prob", "log_hazard", "log_cdf"), 1),
    **dict.fromkeys(("log_survival", "cdf", "survival", "hazard", "cumulative_hazard", "icdf"), 1),
    **dict.fromkeys(("_mean_age", "_onset", "entropy"), 0),
    **dict.fromkeys(("_log_scale", "mean", "variance")),
}
_stand_ins: dict[tuple[object, ...], Family] = {}
_stand_in_types: dict[type, type] = {}


def recorded(family: Family) -> Family:
    """A built-in family itself, or the stand-in for a user's. Equal code gives the same class."""
    if "_original" in vars(family):
        return family
    if not is_librarys(family):
        return _stand_in(family, public_call.current())
    return family if family._recipe is None else _composite(family._recipe, recorded)


def original(family: Family) -> Family:
    """The family as the user gave it: the inverse of ``recorded``."""
    if family._recipe is not None and is_librarys(family):
        return _composite(family._recipe, original)
    return vars(family).get("_original", family)


def holds_users_code(family: Family) -> bool:
    """Whether a recorded family is a stand-in, or is made of any."""
    return original(family) is not family


def is_elementwise(family: Family) -> bool:
    """Whether it is a stand-in whose formulas are all recordings, which take any arrays."""
    return vars(family).get("__fingerprint__") is not None and family._recipe is None


def _composite(recipe: Recipe, change: Callable[[Family], Family]) -> Family:
    parts = {part.label: change(part.family) for part in recipe.parts}
    return composite_family(recipe.kind, parts, recipe.own, recipe.recorded)


class _Member(NamedTuple):
    """What the stand-in has in place of a user's method or property."""

    descriptor: object
    #: Differs once the code does.
    key: Hashable
    #: Whether a kernel may be filed under the key, with no need to trace it again.
    certain: bool


@functools.lru_cache(32)
def _stand_in(family: Family, _call: object) -> Family:
    # Each member is copied, so that replacing it in the user's class leaves this one as it was.
    inherited = {n: inspect.getattr_static(family, n) for n in dir(family) if n[:2] != "__"}
    del inherited["_abc_impl"]
    ours = [base for base in family.__mro__ if package_of(base) == "jaxlife"]
    known = sorted({"arg_constraints"}.union(*map(vars, ours)) & inherited.keys())
    settings = {n: copy.copy(inherited[n]) for n in known if not _is_code(n, inherited[n])}
    if family._recipe is not None:
        settings["_recipe"] = _composite(family._recipe, recorded)._recipe
    with float64_scope(), traced_afresh():
        members = _members(family, {n: inherited[n] for n in known if n not in settings})

    leaves, tree = jax.tree.flatten(settings)
    leaves = [np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf for leaf in leaves]
    description = Description((family._names(), leaves), tree)
    keys = tuple((name, member.key) for name, member in members.items())
    key = family, description.text, keys, tuple(map(id, description.foreign))
    if key not in _stand_ins:
        certain = all(member.certain for member in members.values()) and not description.foreign
        text = repr(([base.__qualname__ for base in ours], description.text, keys))
        namespace = inherited | settings | {n: member.descriptor for n, member in members.items()}
        fingerprint = hashlib.sha256(text.encode()).hexdigest() if certain else None
        _stand_ins.setdefault(key, _subclass(family, namespace, fingerprint))
    return _stand_ins[key]


def _is_code(name: str, member: object) -> bool:
    return name in FORMULAS or hasattr(type(member), "__get__")


def _members(family: Family, code: dict[str, object]) -> dict[str, _Member]:
    """A built-in parent's formulas are recorded too, since they may read what the user defines."""
    members = {}
    for name, member in code.items():
        owner = next(base for base in family.__mro__ if name in vars(base))
        written = is_users(member) or package_of(owner) != "jaxlife"
        if name in FORMULAS and (written or owner is not LifetimeDistribution):
            members[name] = _formula(family, name)
        elif written and name == "sample":
            members[name] = _sampler(family)
        elif written and name != "support":
            members[name] = _Member(_Live(family, name), member, False)
    # A parent's parameter that the constructor works out is a formula too.
    held = {name for base in family.__mro__ for name in getattr(base, "arg_constraints", ())}
    for name in _attributes(family):
        live = _Member(_Live(family, name), None, True)
        members[name] = _formula(family, name) if name in held else live
    return members


def _attributes(family: Family) -> list[str]:
    """What the constructor sets, beside the parameters and NumPyro's own fields."""
    found: set[str] = set()
    names = family._names()
    jax.make_jaxpr(lambda *values: found.update(vars(_built(family, values))))(*np.ones(len(names)))
    return sorted(found - {*names, *LifetimeDistribution.gather_pytree_aux_fields()})


def _built(family: Family, values: Iterable[Any]) -> LifetimeDistribution:
    return family(**dict(zip(family._names(), values, strict=True)))


def _value(family: Family, name: str, *values: ArrayLike) -> PyTree:
    """A formula, given the parameters and then its own arguments."""
    count = len(family._names())
    found = getattr(_built(family, values[:count]), name)
    return found if FORMULAS.get(name) is None else found(*values[count:])


def _formula(family: Family, name: str) -> _Member:
    def scalars(*values: Array) -> Array | tuple[Array, ...]:
        found = _value(family, name, *values)
        return jax.tree.map(lambda each: jnp.asarray(each, float).reshape(()), found)

    count = len(family._names()) + (FORMULAS.get(name) or 0)
    try:
        wide, narrow = (_recording(scalars, count, float32) for float32 in (False, True))
    except Exception as error:
        # The user's own code runs instead, and raises this again wherever it matters.
        host_only = isinstance(error, jax.errors.JAXTypeError) and not name.startswith("_")
        return _Member(_Live(family, name), _probe(family, name), host_only)
    key = _digest(wide), _digest(narrow)
    if wide.func.fingerprint is None or narrow.func.fingerprint is None:  # type: ignore[attr-defined]
        return _Member(_Live(family, name), (key, _probe(family, name)), False)
    return _Member(_replay(name, count, wide, narrow), key, True)


def _recording(function: Callable[..., PyTree], count: int, float32: bool) -> Partial:
    with in_float32(float32), warnings.catch_warnings():
        # Code written for float64 need not hear that float32, which it may never meet, lacks it.
        warnings.filterwarnings("ignore", "Explicitly requested dtype")
        return record(function, *np.ones(count, np.float32 if float32 else np.float64))


def _digest(recording: Partial) -> str:
    numbers = [array_digest(leaf) for leaf in jax.tree.leaves(recording)]
    return f"{recording.func.digest} {numbers}"  # type: ignore[attr-defined]


def _replay(name: str, count: int, wide: Partial, narrow: Partial) -> object:
    """The method or property that runs a recording, element by element."""
    signature = f"{','.join(['()'] * count)}->{'(),()' if name == '_onset' else '()'}"
    runs = {
        np.dtype(dtype): jax.jit(jnp.vectorize(lambda *x, f=each: f(*x), signature=signature))
        for dtype, each in ((np.float64, wide), (np.float32, narrow))
    }

    def method(self: LifetimeDistribution, *arguments: ArrayLike, **named: ArrayLike) -> Array:
        dtype = jax.dtypes.canonicalize_dtype(float)
        # ``log_prob`` may be handed NumPyro's intermediates too.
        values = [*self._params().values(), *arguments, *named.values()][:count]
        return runs[dtype](*(jnp.asarray(fresh(value), dtype) for value in values))

    return property(method) if FORMULAS.get(name) is None else method


def _sampler(family: Family) -> _Member:
    """Draws depend on the shape that is asked for, so a recording only tells when they change."""

    def draws(*values: Array) -> Array:
        return _built(family, values).sample(jax.random.key(0), (2,))

    try:
        recording = _recording(draws, len(family._names()), False)
    except Exception as error:
        return _Member(_Live(family, "sample"), None, isinstance(error, jax.errors.JAXTypeError))
    certain = recording.func.fingerprint is not None  # type: ignore[attr-defined]
    return _Member(_Live(family, "sample"), _digest(recording), certain)


class _Live(NamedTuple):
    """A member that runs the user's code as it is now."""

    family: Family
    name: str

    def __get__(self, instance: LifetimeDistribution | None, owner: Family) -> object:
        if recorded(self.family) is not owner:
            raise ValueError(
                f"{self.family.__name__} has changed since this result was made, and no record "
                f"could be kept of its {self.name}: restore the code, or make the result again"
            )
        if instance is None:
            return getattr(self.family, self.name)
        return getattr(_built(self.family, map(vars(instance).get, owner._names())), self.name)


def _example(family: Family, name: str) -> list[Array]:
    """Arguments for ``_value`` at which no term is likely to vanish."""
    ranges = (family.arg_constraints[each] for each in family._names())
    values = [biject_to(each)(jnp.array(0.3 + 0.1 * i)) for i, each in enumerate(ranges)]
    return values + [jnp.array([0.01, 0.4, 0.9])] * (FORMULAS.get(name) or 0)


def _probe(family: Family, name: str) -> tuple[str, ...]:
    """A formula's values and derivatives at one point, or the errors that it gives for them."""

    def numbers(function: Callable[[list[Array]], PyTree]) -> str:
        try:
            return repr([*map(array_digest, jax.tree.leaves(function(_example(family, name))))])
        except Exception as error:
            return type(error).__name__

    def total(values: list[Array]) -> Array:
        return jnp.sum(jnp.asarray(_value(family, name, *values)))

    return numbers(total), numbers(jax.grad(total))


def _subclass(family: Family, members: dict[str, object], fingerprint: str | None) -> Family:
    names = family._names()

    def __init__(
        self: LifetimeDistribution,
        *values: ArrayLike,
        validate_args: bool | None = None,
        **named: ArrayLike,
    ) -> None:
        # Whatever else the user's constructor does is in the recordings.
        given = inspect.Signature(parameters).bind(*values, **named).arguments
        LifetimeDistribution.__init__(self, validate_args=validate_args, **given)

    parameters = [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in names]
    aux_fields = LifetimeDistribution.gather_pytree_aux_fields()
    own = {
        "__init__": __init__,
        "__getattribute__": object.__getattribute__,
        "__module__": family.__module__,
        "__qualname__": family.__qualname__,
        "__doc__": family.__doc__,
        "__fingerprint__": fingerprint,
        "_original": family,
        "_names": staticmethod(lambda: names),
        "gather_pytree_data_fields": staticmethod(lambda: tuple(sorted(names))),
        "gather_pytree_aux_fields": staticmethod(lambda: aux_fields),
    }
    # The base class looks its formulas up while the class is made, too early for a live one.
    live = {name: each for name, each in members.items() if isinstance(each, _Live)}
    rest = {name: each for name, each in members.items() if name not in live}
    stand_in = stand_in_type(family)(family.__name__, (family,), rest | own)
    for name in live.keys() - own.keys():
        setattr(stand_in, name, live[name])
    return stand_in


def stand_in_type(family: type) -> type:
    """A type to register with pickle, which by a stand-in's name would find the user's class."""
    metaclass = type(family)
    return _stand_in_types.setdefault(metaclass, type("StandInType", (metaclass,), {}))


def sample_of(family: Family) -> Floats:
    """Some of a family's values, by which another process can know its code again."""
    with float64_scope():
        names = "_log_hazard", "_log_cumulative_hazard"
        return np.array([_value(family, name, *_example(family, name)) for name in names])


def restored(family: Family, sample: Floats) -> Family:
    """The stand-in for a family that still gives the values that it gave."""
    if not np.allclose(sample_of(stand_in := recorded(family)), sample, 1e-9, 1e-12, True):
        raise DataError(f"{family.__name__} has changed: its code gives other values than it did")
    return stand_in
