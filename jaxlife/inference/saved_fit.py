"""A fit as a JSON file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.atomic import replacing
from jaxlife.data import documents
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import free_names

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit


def save_fit(fit: Fit, path: Any) -> None:
    """Write the fit with its data and plan."""
    content = {
        "family": documents.family_document(fit.family),
        "params": fit.params,
        "fixed": fit.fixed,
        "covariance": fit.covariance.tolist(),
        "information": fit.information_kind,
        "log_likelihood": fit.log_likelihood,
        "notes": list(fit.notes),
        "corner": fit._cornered,
        "data": documents.data_document(fit.data),
    }
    with replacing(path) as temporary:
        temporary.write_text(documents.seal("fit", content) + "\n", encoding="utf-8")


def fit_fields(text: bytes, family: Family | None) -> dict[str, Any]:
    """The arguments of ``Fit`` that a file holds."""
    content = documents.unseal("fit", text)
    family = documents.family_from(content["family"], family)
    free = free_names(family, content["fixed"])
    return {
        "family": family,
        "data": documents.data_from(content["data"]),
        "params": {name: float(content["params"][name]) for name in free},
        "fixed": content["fixed"],
        "covariance": np.array(content["covariance"], float).reshape(len(free), len(free)),
        "log_likelihood": float(content["log_likelihood"]),
        "notes": tuple(content["notes"]),
        "_cornered": content["corner"],
        "information_kind": content["information"],
    }
