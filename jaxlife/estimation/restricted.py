"""The maximum with some coefficients at 0, found by the kernel that the whole model already has."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.newton import NewtonState, minimize
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import host_loop

# Beyond this chi-square, the peak's curvature says little of where the restricted maximum is.
_NEAR = 25.0
# With so little left to gain, the quadratic's own estimate of it is exact enough.
_DECREMENT = 1e-5


@host_loop()
def height_without(maximum: Maximum[LifetimeModel], places: NDArray[np.intp]) -> float | None:
    """The highest log-likelihood with these values at 0. ``None`` if no search settles."""
    model, peak, covariance = maximum.model, maximum.peak.point, maximum.point_covariance
    rows = model.likelihood.layout.slope_rows(places)
    assert rows is not None
    rows = np.pad(rows, ((0, 0), (0, len(peak) - rows.shape[1])))
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    basis, pull = null_space(rows), np.linalg.solve(rows @ covariance @ rows.T, rows @ peak)
    starts = [peak - covariance @ rows.T @ pull, peak]
    if model.geometry.concave:
        starts = [starts[bool(rows @ peak @ pull > _NEAR)]]
    elif model.geometry.can_collapse:
        starts += [*model.compiled.initial_points]

    def objective(within: Floats) -> tuple[Derivatives, None]:
        value, gradient, hessian = model.compiled.derivatives(basis @ within)
        return Derivatives(-value, -gradient @ basis, -basis.T @ hessian @ basis), None

    if not basis.size:
        return float(model.compiled.derivatives(0 * peak).value)
    heights = []
    for start in starts:
        state = minimize(objective, start @ basis, until=_is_settled, max_steps=100)
        spiked = (
            model.geometry.can_collapse and model.compiled.report(basis @ state.point).collapsed
        )
        # A search that levels off on an edge has reached the height of the smaller model there.
        if state.value < np.inf and abs(state.decrement) < _DECREMENT and not spiked:
            heights.append(float(state.decrement / 2 - state.value))
    return max(heights, default=None)


def _is_settled(state: NewtonState) -> bool:
    return bool(state.definite and state.decrement < _DECREMENT and state.length < 0.1)
