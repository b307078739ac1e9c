"""A fit as a JSON file."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxlife.estimation.maximum import Maximum
from jaxlife.models.choice import family_model
from jaxlife.runtime.atomic import replacing
from jaxlife.storage import documents
from jaxlife.storage.arguments import value_document


def save_fit(maximum: Maximum, information: str, notes: tuple[str, ...], path: Any) -> None:
    """Write the fit with its data and plan."""
    content = {
        "family": documents.family_document(maximum.model.specification),
        "params": {name: float(value) for name, value in maximum.params.items()},
        "fixed": maximum.model.fixed,
        "covariance": maximum.covariance.tolist(),
        "information": information,
        "log_likelihood": maximum.log_likelihood,
        "notes": list(notes),
        "corner": maximum.corner,
        "data": documents.data_document(maximum.model.data),
    }
    with replacing(path) as temporary:
        temporary.write_text(documents.seal("fit", content) + "\n", encoding="utf-8")


def save_model_fit(program: Any, numbers: dict[str, Any], path: Any) -> None:
    """Write a NumPyro model's fit, given the document of its program."""
    content = {"program": program, "numbers": value_document(numbers)}
    with replacing(path) as temporary:
        temporary.write_text(documents.seal("fit", content) + "\n", encoding="utf-8")


def fit_fields(content: dict[str, Any], family: Any) -> dict[str, Any]:
    """The arguments of ``Fit`` that a file's content holds."""
    family = documents.family_from(content["family"], family)
    data = documents.data_from(content["data"])
    free = tuple(family_model(family, content["fixed"], data).sites)
    return {
        "family": family,
        "data": data,
        "params": {name: float(content["params"][name]) for name in free},
        "fixed": content["fixed"],
        "covariance": np.array(content["covariance"], float).reshape(len(free), len(free)),
        "log_likelihood": float(content["log_likelihood"]),
        "notes": tuple(content["notes"]),
        "_cornered": content["corner"],
        "information_kind": content["information"],
    }
