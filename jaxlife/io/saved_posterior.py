"""A posterior as an ArviZ netCDF file."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from jaxlife.atomic import replacing
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import free_names
from jaxlife.errors import DataError
from jaxlife.io import documents
from jaxlife.numerics.precision import Numeric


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


def posterior_fields(path: Any, family: Family | None) -> dict[str, Any]:
    """The arguments of ``Posterior`` that a file holds."""
    import xarray

    saved, sampled = (
        xarray.load_dataset(path, group=g, engine="h5netcdf") for g in ("posterior", "sample_stats")
    )
    content = documents.unseal("posterior", saved.attrs.get("jaxlife", "{}"))
    family = documents.family_from(content["family"], family)
    draws = {name: saved[name].to_numpy() for name in free_names(family, content["fixed"])}
    statistics = {str(name): values.to_numpy() for name, values in sampled.data_vars.items()}
    if _digest(draws, statistics) != content["draws_sha256"]:
        raise DataError("the file is damaged: the checksum of its draws does not match")
    return {
        "family": family,
        "data": documents.data_from(content["data"]),
        "fixed": content["fixed"],
        "priors": content["priors"],
        "draws": draws,
        "_statistics": statistics,
        "_prior_led": tuple(content["prior_led"]),
    }
