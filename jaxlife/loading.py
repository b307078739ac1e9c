"""Reading back a saved fit or posterior."""

import os
from pathlib import Path
from typing import Any

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.inference.family_fit import Fit
from jaxlife.io.documents import reporting_damage
from jaxlife.io.saved_fit import fit_fields
from jaxlife.io.saved_posterior import posterior_fields
from jaxlife.progress import announced


@announced("loading")
def load(path: str | os.PathLike[str], family: Any = None) -> Any:
    """The ``Fit`` or ``Posterior`` that ``save`` wrote. Your own family is passed as ``family``."""
    source = Path(path).expanduser()
    with source.open("rb") as file:
        start = file.read(4)
    with reporting_damage(path):
        if start == b"\x89HDF":
            return Posterior(**posterior_fields(source, family))
        return Fit(**fit_fields(source.read_bytes(), family))
