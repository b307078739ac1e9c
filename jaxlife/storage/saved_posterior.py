"""A posterior as an ArviZ netCDF file."""

from __future__ import annotations

import hashlib
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxlife.errors import DataError
from jaxlife.models.choice import Specification, as_recorded, family_model
from jaxlife.models.description import described, description_of
from jaxlife.runtime.atomic import replacing
from jaxlife.storage import documents
from jaxlife.storage.saved_family import own_log_likelihood, require_same_code

if TYPE_CHECKING:
    import xarray

_DAMAGED = "the file is damaged: the checksum of its draws does not match"


def variable_name(name: str) -> str:
    """A name as ArviZ and netCDF can hold it: to them a slash would begin a group."""
    return name.replace("/", "÷")


def _digest(*groups: dict[str, NDArray[np.generic]]) -> str:
    arrays = (np.asarray(group[name], "<f8") for group in groups for name in sorted(group))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def save_posterior(
    fields: dict[str, Any], tree: xarray.DataTree, path: str | os.PathLike[str]
) -> None:
    """Write ArviZ's tree, with the other fields of ``Posterior`` in an attribute."""
    content = {
        "family": description_of(fields["family"]),
        "fixed": fields["fixed"],
        "priors": fields["priors"],
        "prior_led": list(fields["_prior_led"]),
        "data": documents.data_document(fields["data"]),
        "draws_sha256": _digest(fields["draws"], fields["_statistics"]),
    }
    if (height := own_log_likelihood(fields, fields["draws"])) is not None:
        content["first_log_likelihood"] = height
    _write(tree, content, path)


def save_model_posterior(
    program: object,
    groups: dict[str, dict[str, NDArray[np.generic]]],
    tree: xarray.DataTree,
    path: str | os.PathLike[str],
) -> None:
    """Write ArviZ's tree of these groups, with the document of the program in an attribute."""
    content = {
        "program": program,
        "groups": {name: list(group) for name, group in groups.items()},
        "draws_sha256": _digest(*(groups[name] for name in sorted(groups))),
    }
    _write(tree, content, path)


def _write(
    tree: xarray.DataTree, content: documents.Document, path: str | os.PathLike[str]
) -> None:
    tree["posterior"].attrs["jaxlife"] = documents.seal("posterior", content)
    with replacing(path) as temporary:
        tree.to_netcdf(str(temporary), engine="h5netcdf")


def _group(path: str | os.PathLike[str], name: str) -> xarray.Dataset:
    import xarray

    return xarray.load_dataset(path, group=name, engine="h5netcdf")


def posterior_content(path: str | os.PathLike[str]) -> documents.Document:
    """What a file holds beside its arrays."""
    return documents.unseal("posterior", _group(path, "posterior").attrs.get("jaxlife", "{}"))


def model_groups(
    path: str | os.PathLike[str], content: documents.Document
) -> dict[str, dict[str, NDArray[np.generic]]]:
    """The groups that ``save_model_posterior`` was given."""
    groups = {}
    for group, names in content["groups"].items():
        saved = _group(path, group) if names else {}
        groups[group] = {name: saved[variable_name(name)].to_numpy() for name in names}
    if _digest(*(groups[name] for name in sorted(groups))) != content["draws_sha256"]:
        raise DataError(_DAMAGED)
    return groups


def posterior_fields(
    path: str | os.PathLike[str], content: documents.Document, given: Specification | None
) -> dict[str, Any]:
    """The arguments of ``Posterior`` that a file holds."""
    saved, sampled = _group(path, "posterior"), _group(path, "sample_stats")
    family = described(content["family"], given)
    data = documents.data_from(content["data"])
    free = family_model(family, content["fixed"], data).sites
    draws = {name: saved[variable_name(name)].to_numpy() for name in free}
    statistics = {str(name): values.to_numpy() for name, values in sampled.data_vars.items()}
    if _digest(draws, statistics) != content["draws_sha256"]:
        raise DataError(_DAMAGED)
    fields = {
        "family": family,
        "data": data,
        "fixed": content["fixed"],
        "priors": content["priors"],
        "draws": draws,
        "_statistics": statistics,
        "_prior_led": tuple(content["prior_led"]),
    }
    if as_recorded(family) != family:
        require_same_code(fields, draws, _first_log_likelihood(path, content))
    return fields


def _first_log_likelihood(
    path: str | os.PathLike[str], content: documents.Document
) -> float | None:
    """A file of 0.2.0 has it only as each unit's terms, and if those were too many, not at all."""
    if "first_log_likelihood" in content:
        return float(content["first_log_likelihood"])
    try:
        return float(_group(path, "log_likelihood")["life"][0, 0].sum())
    except OSError:
        return None
