"""Data and plans as plain JSON values, inside a versioned and checksummed envelope."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import numpyro.distributions

from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.plan_names import PLANS
from jaxlife.data.step_stress import StepStress
from jaxlife.errors import DataError
from jaxlife.models.description import BUILT_IN
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.fingerprints import package_of

#: A JSON object.
Document: TypeAlias = dict[str, Any]

FORMAT_VERSION = 4
# A file can name only these distributions and the plans: nothing is imported or run on its say.
_CENSORING = BUILT_IN | {
    f"numpyro.{name}": getattr(numpyro.distributions, name)
    for name in ("Exponential", "Gamma", "HalfNormal", "LogNormal", "Uniform", "Weibull")
}
_VERSION_1_FAMILIES = {
    "BurrX",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedWeibull",
    "LogLogistic",
    "LogLogisticPoisson",
    "LogNormal",
    "Rayleigh",
    "Weibull",
    "Weibull3",
}
_VERSION_4_PLANS = {
    "AdaptiveProgressive",
    "FirstFailure",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "UnifiedHybrid",
}
_ADDED_COLUMNS = {"cutoff", "weight", "mode", "covariates"}


def _digest(content: Document) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, allow_nan=False).encode()).hexdigest()


def _oldest_version(content: Document) -> int:
    """What an earlier version can hold is written so, and opens in releases that know no other."""
    if "study" in content:
        return 4
    family = content.get("family")
    integrated = '"quadrature"' in json.dumps(content.get("program"))
    plan = content.get("data", {}).get("plan") or {"kind": "TypeI"}
    if (
        integrated
        or "method" in content
        or plan["kind"] in _VERSION_4_PLANS
        or (isinstance(family, dict) and "frailty" in family)
    ):
        return 4
    newer = re.search(r'"(constants|knots)": |"kind": "Proportional', json.dumps(family))
    if newer or content.get("information") == "sandwich":
        return 3
    plain = isinstance(family, str) and not _ADDED_COLUMNS & content["data"].keys()
    return 1 if plain and (family in _VERSION_1_FAMILIES or str(family).startswith("user.")) else 2


def seal(kind: str, content: Document) -> str:
    """The JSON text of a result."""
    envelope = {
        "format": f"jaxlife {kind}",
        "version": _oldest_version(content),
        "sha256": _digest(content),
    }
    return json.dumps({**envelope, "content": content}, allow_nan=False)


def unseal(kind: str, text: str | bytes, *others: str) -> Document:
    """The content of a sealed text of this kind, or of one of the others."""
    document, formats = json.loads(text), [f"jaxlife {each}" for each in (kind, *others)]
    if not isinstance(document, dict) or document.get("format") not in formats:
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
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a broken file causes into one error that names it."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError, IndexError, OSError, RuntimeError) as error:
        raise DataError(
            f"{path}: the file is damaged, or was not saved by jaxlife ({error})"
        ) from error


def _open_ended(values: Array) -> list[float | None]:
    return [None if value == np.inf else value for value in values.tolist()]


def _closed(values: list[float | None]) -> list[float]:
    return [np.inf if value is None else value for value in values]


def _column_document(values: Labels | StepStress | Floats) -> Document:
    if isinstance(values, Labels):
        return {"codes": values.codes.tolist(), "levels": values.levels}
    if isinstance(values, StepStress):
        return {"starts": values.starts.tolist(), "values": values.values.tolist()}
    return {"values": values.tolist()}


def _column_from(document: Document) -> Labels | StepStress | list[float]:
    if "codes" in document:
        levels = tuple(map(str, document["levels"]))
        return Labels.of(np.array([*levels, None], object)[document["codes"]], levels)
    return StepStress(**document) if "starts" in document else document["values"]


def data_document(data: Lifetimes) -> Document:
    """JSON has no infinity, so a survivor's upper bound is ``null``."""
    columns = data.covariates and [
        [n, _column_document(c)] for n, c in data.covariates.stored.items()
    ]
    added = {
        "cutoff": None if data.cutoff is None else _open_ended(data.cutoff),
        "weight": None if data.weight is None else data.weight.tolist(),
        "mode": data.causes and _column_document(data.causes),
        "covariates": columns,
    }
    return {
        "lower": data.lower.tolist(),
        "upper": _open_ended(data.upper),
        "count": data.count.astype(int).tolist(),
        "entry": None if data.entry is None else data.entry.tolist(),
        "plan": None if data.plan is None else _plan_document(data.plan),
    } | {name: value for name, value in added.items() if value is not None}


def data_from(document: Document) -> Lifetimes:
    """The inverse of ``data_document``."""
    data = Lifetimes(
        document["lower"],
        _closed(document["upper"]),
        document["count"],
        document["entry"],
        covariates={name: _column_from(column) for name, column in document.get("covariates", ())},
        mode=_column_from(document["mode"]) if "mode" in document else None,
        cutoff=_closed(document["cutoff"]) if "cutoff" in document else None,
        weight=document.get("weight"),
    )
    if (plan := document["plan"]) is None:
        return data
    settings = dict(plan["settings"])
    if (censoring := settings.get("distribution")) is not None:
        settings["distribution"] = _CENSORING[censoring["family"]](**censoring["params"])
    return data.following(PLANS[plan["kind"]](**settings))


def _plan_document(plan: Plan) -> Document:
    def plain(value: object) -> object:
        if not isinstance(value, numpyro.distributions.Distribution):
            return np.asarray(value).tolist()
        names = [name for name, known in _CENSORING.items() if known is type(value)]
        if not names:
            raise ValueError(
                f"a plan with {type(value).__name__} censoring times cannot be saved; "
                "fit data[:], which is the same rows without their plan"
            )
        return {"family": names[0], "params": {n: float(v) for n, v in value.get_args().items()}}

    if package_of(type(plan)) != "jaxlife":
        raise ValueError(
            f"no file holds the code of your plan {type(plan).__name__}; fit data[:], which is the "
            "same rows without their plan, or use pickle"
        )
    return {
        "kind": type(plan).__name__,
        "settings": {n: plain(v) for n, v in plan.settings().items()},
    }
