"""What limits must do whatever their method. Those that cannot, say so."""

import numpy as np

from jaxlife.errors import warn
from jaxlife.limits.estimate import Estimate
from jaxlife.limits.request import Request
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.runtime.arrays import Booleans, Floats

# Limits are solved for to about a tenth of this.
_TOLERANCE = 1e-4
_CORRECTING_BIAS = "r_star", "bootstrap", "exact", "generalized_pivot"


def warn_of_broken_laws(found: Estimate, request: Request) -> None:
    """Limits hold the estimate, and along a band they move as it does."""
    value, lower, upper = map(np.ravel, found[:3])
    # A one-sided level of a half or less asks for a bound on the estimate's other side.
    corrects = found.method.startswith(_CORRECTING_BIAS) and request.tail < 0.5
    if corrects and (outside := _exceeds(lower, value) | _exceeds(value, upper)).any():
        label = request.quantity.label(request.at[outside][0])
        warn(
            f"The limits of the {label} lie to one side of its estimate, whose bias "
            f'"{found.method}" finds to be larger than their reach.'
        )
    if request.quantity in (Quantile(), Reliability()) and not request.for_plot:
        order = np.argsort(-request.at if request.quantity.falling else request.at)
        band = np.stack([lower, upper])[:, order]
        if _exceeds(band[:, :-1], band[:, 1:]).any():
            warn(
                f'The "{found.method}" limits turn back along this band, as no true curve can, so '
                'their approximation is poor here. Use method="profile".'
            )


def _exceeds(first: Floats, second: Floats) -> Booleans:
    return (first > second) & ~np.isclose(first, second, _TOLERANCE, 0.0)
