"""A study or a comparison as a JSON file, of the same named values that its pickle holds."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, cast

import jax
import numpy as np
import numpyro.distributions as dist

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params
from jaxlife.distributions.kept_code import recorded_member, shown
from jaxlife.errors import DataError
from jaxlife.models.description import BUILT_IN, plain_families
from jaxlife.plans.base import Plan
from jaxlife.runtime.atomic import replacing
from jaxlife.runtime.fingerprints import array_digest
from jaxlife.runtime.progress import announced
from jaxlife.storage import documents
from jaxlife.storage.arguments import UnsavableError, value_document, value_from


class Forms(Protocol):
    """How results are taken apart and put together. Its package, which knows them all, sets it."""

    def parts(self, value: object) -> tuple[str, int, dict[str, Any]] | None: ...

    def whole(self, kind: str, version: int, values: dict[str, object]) -> object: ...


forms = cast("Forms", None)


class SavedAsStudy:
    """A user's family or plan is kept by its name, with values by which to know it again."""

    @announced("saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every replication's estimates as JSON at ``path``, for ``jaxlife.load``.

        Args:
            path: The file to write. One that is there is replaced.

        Raises:
            ValueError: If it holds something that only a pickle can.

        Examples:
            >>> import tempfile
            >>> import jaxlife as jl
            >>> study = jl.study(0, jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22), 200)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     study.save(f"{folder}/study.json")
            ...     again = jl.load(f"{folder}/study.json")
            >>> again.bias == study.bias
            True
        """
        try:
            text = documents.seal("study", {"study": _document(self)})
        except UnsavableError as error:
            raise ValueError(f"no file can hold the study's {error}; use pickle") from None
        with replacing(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")


def _document(value: object) -> object:
    if type(value) is list or type(value) is tuple:
        return [type(value).__name__, [*map(_document, value)]]
    if type(value) is dict:
        return ["dict", _document([*value.items()])]
    if (parts := forms.parts(value)) is not None:
        kind, version, values = parts
        if "schedule" in values:
            values["schedule"] = values["schedule"] | {"devices": None}
        return ["result", [kind, version, _document(values)]]
    if isinstance(value, type) and value not in BUILT_IN.values():
        return ["own", value.__name__]
    if isinstance(value, LifetimeDistribution):
        member = recorded_member(value)
        return ["member", _document([type(member), LogFunctions(member).params])]
    if isinstance(value, Plan):
        return ["plan", _document([type(value), value.__getstate__(), _tables_of(value)])]
    if isinstance(value, dist.Distribution):
        return ["numpyro", _document([type(value).__name__, _arguments_of(value)])]
    return ["value", value_document(value)]


def _tables_of(plan: Plan) -> list[str]:
    return [array_digest(np.asarray(leaf, float)) for leaf in jax.tree.leaves(plan)]


def _numpyro(name: str, arguments: Mapping[str, object]) -> dist.Distribution:
    kind = getattr(dist, name, None)
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise DataError(f"NumPyro has no distribution {name!r}")
    return kind(**arguments)


def _arguments_of(given: dist.Distribution) -> dict[str, np.ndarray]:
    """Only if they are all that it holds."""
    try:
        arguments = {name: np.asarray(each) for name, each in given.get_args().items()}
        rebuilt = _numpyro(type(given).__name__, arguments)
        pairs = zip(jax.tree.leaves(rebuilt), jax.tree.leaves(given), strict=True)
        if type(rebuilt) is type(given) and all(np.allclose(a, b, 1e-6, 0) for a, b in pairs):
            return arguments
    except (TypeError, ValueError, AttributeError):
        pass
    raise UnsavableError(type(given).__name__)


def study_from(
    content: documents.Document, family: Any, plan: type[Plan] | Sequence[type[Plan]] | None
) -> object:
    """``family`` and ``plan`` are a user's own classes, or lists of them."""
    families = family if isinstance(family, list | tuple) else [family] * (family is not None)
    plans = plan if isinstance(plan, list | tuple) else [plan] * (plan is not None)
    classes = [each for given in families for each in plain_families(given)]
    classes += [each if isinstance(each, type) else type(each) for each in plans]
    own = {each.__name__: each for each in classes}

    def named(name: str) -> type:
        if name not in own:
            raise DataError(f"it holds your own {name}: pass that class as family= or plan=")
        return own[name]

    def read(document: Any) -> Any:
        return readers[document[0]](document[1])

    readers: dict[str, Callable[[Any], object]] = {
        "list": lambda items: [*map(read, items)],
        "tuple": lambda items: tuple(map(read, items)),
        "dict": lambda items: dict(read(items)),
        "result": lambda parts: forms.whole(parts[0], parts[1], read(parts[2])),
        "own": named,
        "member": lambda parts: _member(*read(parts)),
        "plan": lambda parts: _plan(*read(parts)),
        "numpyro": lambda parts: _numpyro(*read(parts)),
        "value": value_from,
    }
    return read(content["study"])


def _member(family: type[LifetimeDistribution], params: Params) -> LifetimeDistribution:
    return shown(family(**params))


def _plan(kind: type[Plan], attributes: dict[str, object], tables: list[str]) -> Plan:
    # The file holds its attributes, which need not be the arguments of a user's constructor.
    plan = kind.__new__(kind)
    vars(plan).update(attributes)
    if _tables_of(plan) != tables:
        raise DataError(f"{kind.__name__} has changed: its rules give another test than they did")
    return plan
