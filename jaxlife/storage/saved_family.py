"""A file knows a user's family by its name, so its code is known again by the log-likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.errors import DataError
from jaxlife.models.choice import as_given, as_recorded, family_model
from jaxlife.runtime.arrays import Floats


def own_log_likelihood(
    fields: Mapping[str, Any], values: Mapping[str, float | Floats]
) -> float | None:
    """For a result's fields, at its estimates or its first draw. ``None`` for a built-in family."""
    specification, data = fields.get("_recorded") or as_recorded(fields["family"]), fields["data"]
    if specification == as_given(specification):
        return None
    model = family_model(specification, fields["fixed"], data)
    point = np.array([np.ravel(values[name])[0] for name in model.sites])
    return model.height_at(point)


def require_same_code(
    fields: Mapping[str, Any], values: Mapping[str, float | Floats], saved: float | None
) -> None:
    """Refuse to join old estimates to new formulas."""
    if saved is None or (found := own_log_likelihood(fields, values)) is None:
        return
    if not np.isclose(found, saved, rtol=1e-9, atol=1e-7):
        raise DataError(
            f"{fields['family'].__name__} has changed since this was saved: it gives a "
            f"log-likelihood of {found:.10g}, and gave {saved:.10g}. Restore its code and its "
            "constants, or make the result again"
        )
