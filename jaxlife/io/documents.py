"""Data, plans and families as plain JSON values, inside a versioned and checksummed envelope."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import numpyro.distributions

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.plan_names import PLANS
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.errors import DataError
from jaxlife.plans.base import Plan

FORMAT_VERSION = 1
# A file can name only these classes and the plans: nothing is imported or run on its say.
_FAMILIES = {family.__name__: family for family in FAMILIES}
_CENSORING = _FAMILIES | {
    f"numpyro.{name}": getattr(numpyro.distributions, name)
    for name in ("Exponential", "Gamma", "HalfNormal", "LogNormal", "Uniform", "Weibull")
}


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, allow_nan=False).encode()).hexdigest()


def seal(kind: str, content: dict[str, Any]) -> str:
    """The JSON text of a result."""
    envelope = {"format": f"jaxlife {kind}", "version": FORMAT_VERSION, "sha256": _digest(content)}
    return json.dumps({**envelope, "content": content}, allow_nan=False)


def unseal(kind: str, text: str | bytes) -> dict[str, Any]:
    """The content of a sealed text."""
    document = json.loads(text)
    if not isinstance(document, dict) or document.get("format") != f"jaxlife {kind}":
        raise DataError(f"this is not a {kind} saved by jaxlife")
    if document["version"] > FORMAT_VERSION:
        raise DataError(
            f"this file has format version {document['version']}, but this jaxlife reads only up "
            f"to {FORMAT_VERSION}; upgrade jaxlife"
        )
    if document["sha256"] != _digest(document["content"]):
        raise DataError("the file is damaged or was edited: its checksum does not match")
    return document["content"]


@contextmanager
def reporting_damage(path: Any) -> Iterator[None]:
    """Turn whatever a broken file causes into one error that names it."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError, OSError, RuntimeError) as error:
        raise DataError(
            f"{path}: the file is damaged, or was not saved by jaxlife ({error})"
        ) from error


def family_document(family: Family) -> str:
    """A built-in family's name, or a user's marked as such."""
    return family.__name__ if family in FAMILIES else f"user.{family.__name__}"


def family_from(name: str, given: Family | None) -> Family:
    """The family that a file names."""
    if given is not None and family_document(given) != name:
        raise DataError(f"it holds the family {name.removeprefix('user.')}, not {given.__name__}")
    if given is None and name not in _FAMILIES:
        raise DataError(
            f"it holds your own family {name.removeprefix('user.')}: pass its class as family="
        )
    return given or _FAMILIES[name]


def data_document(data: Lifetimes) -> dict[str, Any]:
    """JSON has no infinity, so a survivor's upper bound is ``null``."""
    return {
        "lower": data.lower.tolist(),
        "upper": [None if value == np.inf else value for value in data.upper.tolist()],
        "count": data.count.astype(int).tolist(),
        "entry": None if data.entry is None else data.entry.tolist(),
        "plan": None if data.plan is None else _plan_document(data.plan),
    }


def data_from(document: dict[str, Any]) -> Lifetimes:
    """The inverse of ``data_document``."""
    upper = [np.inf if value is None else value for value in document["upper"]]
    data = Lifetimes(document["lower"], upper, document["count"], document["entry"])
    if (plan := document["plan"]) is None:
        return data
    settings = dict(plan["settings"])
    if (censoring := settings.get("distribution")) is not None:
        settings["distribution"] = _CENSORING[censoring["family"]](**censoring["params"])
    return data.following(PLANS[plan["kind"]](**settings))


def _plan_document(plan: Plan) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if not isinstance(value, numpyro.distributions.Distribution):
            return np.asarray(value).tolist()
        names = [name for name, known in _CENSORING.items() if known is type(value)]
        if not names:
            raise ValueError(
                f"a plan with {type(value).__name__} censoring times cannot be saved; "
                "fit data[:], which is the same rows without their plan"
            )
        return {"family": names[0], "params": {n: float(v) for n, v in value.get_args().items()}}

    return {
        "kind": type(plan).__name__,
        "settings": {n: plain(v) for n, v in plan.settings().items()},
    }
