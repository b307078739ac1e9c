"""A posterior as an ArviZ netCDF file."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.atomic import replacing
from jaxlife.data import documents
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import free_names
from jaxlife.errors import DataError
from jaxlife.numerics.precision import Numeric

if TYPE_CHECKING:
    from jaxlife.bayes.posterior import Posterior

# Beyond this the pointwise log-likelihood is left out; ``to_arviz`` computes it again.
_MOST_POINTWISE = 2**23


def _digest(*groups: dict[str, Numeric]) -> str:
    arrays = (np.asarray(group[name], "<f8") for group in groups for name in sorted(group))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def save_posterior(posterior: Posterior, path: Any) -> None:
    """ArviZ's own groups, with the family, data and priors in an attribute of the draws."""
    content = {
        "family": documents.family_document(posterior.family),
        "fixed": posterior.fixed,
        "priors": posterior.priors,
        "prior_led": list(posterior._prior_led),
        "data": documents.data_document(posterior.data),
        "draws_sha256": _digest(posterior.draws, posterior._statistics),
    }
    size = posterior.data.units * posterior._statistics["diverging"].size
    tree = posterior.to_arviz(log_likelihood=size <= _MOST_POINTWISE)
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
