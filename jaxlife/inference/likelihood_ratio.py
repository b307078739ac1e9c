"""The likelihood-ratio test of one fit against another that contains it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from jaxlife.data.guards import same_rows
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError, warn
from jaxlife.inference.family_fit import Fit
from jaxlife.models.optimum import TIE
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.links import Link
from jaxlife.runtime.arrays import Floats


class LikelihoodRatioTest(NamedTuple):
    """Twice the gain in log-likelihood, and its chi-square p-value."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_square_test(gain: float, height: float, degrees: int) -> LikelihoodRatioTest:
    """A gain within the rounding of a log-likelihood of this height is none."""
    statistic = 2 * gain if gain > 1e-14 * abs(height) else 0.0
    return LikelihoodRatioTest(statistic, degrees, float(chdtrc(degrees, statistic)))


def likelihood_ratio_test(smaller: Fit, larger: Fit) -> LikelihoodRatioTest:
    """Test a fit against one that contains it. The two may come in either order.

    A regression contains another whose columns are combinations of its own. So ``"C(celsius)"``
    tests the law ``"arrhenius(celsius)"``, and ``concentration="C(celsius)"`` a common shape.
    """
    if not (isinstance(smaller, Fit) and isinstance(larger, Fit)):
        raise TypeError("likelihood_ratio_test takes two results of jaxlife.fit")
    smaller, larger = sorted([smaller, larger], key=lambda fit: len(fit.params))
    inner, outer = smaller.maximum.model, larger.maximum.model
    if not same_rows(smaller.data, larger.data) or (
        Structure(outer.family).modes and not np.array_equal(smaller.data.mode, larger.data.mode)  # type: ignore[arg-type]
    ):
        raise ValueError("the two fits must be of the same data")
    degrees = len(larger.params) - len(smaller.params)
    if not degrees or smaller.maximum.corner or larger.maximum.corner or not _nested(inner, outer):
        raise ValueError(
            f"{smaller.family.__name__} is not a special case of {larger.family.__name__} with "
            "these fixed values, or lies on its edge; compare them with jaxlife.rank instead"
        )
    gain = larger.log_likelihood - smaller.log_likelihood
    if gain < -TIE:
        raise FitError("The larger fit is only a local maximum: the smaller one is higher.")
    null = {**Structure(inner.family).implied, **inner.predictor.params(smaller.maximum.values)}
    free = [name for name in Structure(outer.family).names if name not in larger.fixed]
    if Structure(inner.family).recipe == Structure(outer.family).recipe and (
        reason := defaults_for(outer.family).irregularity(null, free)
    ):
        warn(f"The chi-square p-value is only a guide: {reason}.")
    return chi_square_test(gain, larger.log_likelihood, degrees)


def _nested(inner: Any, outer: Any) -> bool:
    """Whether ``outer`` lets each parameter take, row by row, every value that ``inner`` does."""
    structures = Structure(inner.family), Structure(outer.family)
    if structures[0].recipe is not None and structures[1].recipe is not None:
        if _outline(inner.family) != _outline(outer.family):
            return False
    elif (structures[0].kind or inner.family) != (structures[1].kind or outer.family):
        return False
    small, large = _freedoms(inner), _freedoms(outer)
    return all(name in small and _within(small[name], large[name]) for name in large)


def _outline(family: Any) -> Any:
    """What two composites must share for one to contain the other."""
    if (recipe := Structure(family).recipe) is None:
        return Structure(family).kind or family
    return recipe.kind, recipe.recorded, [(p.label, _outline(p.family)) for p in recipe.parts]


def _implied(family: Any) -> dict[str, float]:
    if (recipe := Structure(family).recipe) is None:
        return Structure(family).implied
    return {n: v for part in recipe.parts for n, v in part.lifted(_implied(part.family)).items()}


def _freedoms(model: Any) -> dict[str, tuple[Floats, Floats]]:
    """For each parameter: the columns that move its link, on a last axis, and what is added."""
    family, one, none = model.family, np.ones((1, 1)), np.zeros((1, 0))
    found = {}
    for name, value in _implied(family).items():
        # What a family lacks is positive, or a threshold or a rate of 0, which is its own link.
        found[name] = none, np.array([np.log(value) if value else 0.0])
    life = model.row_predictor(np.flatnonzero(model.data.count > 0))
    for name in Structure(family).names:
        link = Link.of(family, name)
        key = f"time scale{name.removeprefix(link.name)}" if link.is_scale else name
        if name in getattr(life, "rows", ()):
            found[key] = life.rows[name], life.offsets[name]
        elif name in model.fixed:
            with np.errstate(divide="ignore"):
                found[key] = none, np.array([link.forward(np.float64(model.fixed[name]))])
        else:
            found[key] = one, np.zeros(1)
    return found


def _within(small: tuple[Floats, Floats], large: tuple[Floats, Floats]) -> bool:
    offsets = small[1], large[1]
    if not all(np.isfinite(each).all() for each in offsets):
        return np.array_equal(*offsets)
    # Steps lie on a second axis, and a formula without them is the same in each.
    columns = [each[0] if each[0].ndim == 3 else each[0][:, None] for each in (small, large)]
    offsets = [each if each.ndim == 2 else each[:, None] for each in offsets]  # type: ignore[assignment]
    try:
        shape = np.broadcast_shapes(*(each.shape[:2] for each in columns))
    except ValueError:
        return False
    wanted, basis = (
        np.broadcast_to(c, (*shape, c.shape[2])).reshape(np.prod(shape), -1) for c in columns
    )
    gap = np.broadcast_to(offsets[0] - offsets[1], shape).ravel()
    wanted = np.column_stack([wanted, np.where(np.abs(gap) < 1e-12, 0.0, gap)])
    span = np.linalg.qr(basis[:, basis.any(axis=0)])[0]
    left = np.linalg.norm(wanted - span @ (span.T @ wanted), axis=0)
    spread = np.linalg.norm(wanted - wanted.mean(axis=0), axis=0)
    return bool((left <= 1e-6 * spread + 1e-13 * np.linalg.norm(wanted, axis=0)).all())
