"""A posterior as an ArviZ netCDF file."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from jaxlife.atomic import replacing
from jaxlife.errors import DataError
from jaxlife.io import documents
from jaxlife.models.choice import family_model
from jaxlife.numerics.precision import Numeric


def variable_name(name: str) -> str:
    """A name as ArviZ and netCDF can hold it: to them a slash would begin a group."""
    return name.replace("/", "÷")


def _digest(*groups: dict[str, Numeric]) -> str:
    arrays = (np.asarray(group[name], "<f8") for group in groups for name in sorted(group))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def save_posterior(fields: dict[str, Any], tree: Any, path: Any) -> None:
    """Write ArviZ's tree, with the other fields of ``Posterior`` in an attribute."""
    content = {
        "family": documents.family_document(fields["family"]),
        "fixed": fields["fixed"],
        "priors": fields["priors"],
        "prior_led": list(fields["_prior_led"]),
        "data": documents.data_document(fields["data"]),
        "draws_sha256": _digest(fields["draws"], fields["_statistics"]),
    }
    tree["posterior"].attrs["jaxlife"] = documents.seal("posterior", content)
    with replacing(path) as temporary:
        tree.to_netcdf(str(temporary), engine="h5netcdf")


def posterior_fields(path: Any, family: Any) -> dict[str, Any]:
    """The arguments of ``Posterior`` that a file holds."""
    import xarray

    saved, sampled = (
        xarray.load_dataset(path, group=g, engine="h5netcdf") for g in ("posterior", "sample_stats")
    )
    content = documents.unseal("posterior", saved.attrs.get("jaxlife", "{}"))
    family = documents.family_from(content["family"], family)
    data = documents.data_from(content["data"])
    free = family_model(family, content["fixed"], data).sites
    draws = {name: saved[variable_name(name)].to_numpy() for name in free}
    statistics = {str(name): values.to_numpy() for name, values in sampled.data_vars.items()}
    if _digest(draws, statistics) != content["draws_sha256"]:
        raise DataError("the file is damaged: the checksum of its draws does not match")
    return {
        "family": family,
        "data": data,
        "fixed": content["fixed"],
        "priors": content["priors"],
        "draws": draws,
        "_statistics": statistics,
        "_prior_led": tuple(content["prior_led"]),
    }
