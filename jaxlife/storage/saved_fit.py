"""A fit as a JSON file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from jaxlife.models.choice import Specification, family_model
from jaxlife.models.description import described, description_of
from jaxlife.runtime.atomic import replacing
from jaxlife.storage import documents
from jaxlife.storage.arguments import value_document
from jaxlife.storage.saved_family import require_same_code


def save_fit(fields: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields of ``Fit``, which include its data and plan."""
    content = {
        "family": description_of(fields["family"]),
        "params": {name: float(value) for name, value in fields["params"].items()},
        "fixed": fields["fixed"],
        "covariance": fields["covariance"].tolist(),
        "information": fields["information_kind"],
        "log_likelihood": fields["log_likelihood"],
        "notes": list(fields["notes"]),
        "corner": fields["_cornered"],
        "data": documents.data_document(fields["data"]),
    }
    if fields["method"] != "mle":
        content["method"] = fields["method"]
    with replacing(path) as temporary:
        temporary.write_text(documents.seal("fit", content) + "\n", encoding="utf-8")


def save_model_fit(
    program: object, numbers: dict[str, object], path: str | os.PathLike[str]
) -> None:
    """Write a NumPyro model's fit, given the document of its program."""
    content = {"program": program, "numbers": value_document(numbers)}
    with replacing(path) as temporary:
        temporary.write_text(documents.seal("fit", content) + "\n", encoding="utf-8")


def fit_fields(content: documents.Document, given: Specification | None) -> dict[str, Any]:
    """The arguments of ``Fit`` that a file's content holds."""
    family = described(content["family"], given)
    data = documents.data_from(content["data"])
    free = tuple(family_model(family, content["fixed"], data).sites)
    fields: dict[str, Any] = {
        "family": family,
        "data": data,
        "params": {name: float(content["params"][name]) for name in free},
        "fixed": content["fixed"],
        "covariance": np.array(content["covariance"], float).reshape(len(free), len(free)),
        "log_likelihood": float(content["log_likelihood"]),
        "notes": tuple(content["notes"]),
        "_cornered": content["corner"],
        "information_kind": content["information"],
        "method": content.get("method", "mle"),
    }
    require_same_code(fields, fields["params"], fields["log_likelihood"])
    return fields
