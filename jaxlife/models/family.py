"""One sample from one family, as a model."""

import dataclasses
import functools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.kept_code import shown
from jaxlife.distributions.recorded import is_elementwise
from jaxlife.errors import FitError
from jaxlife.models import collapse, divergence
from jaxlife.models.interface import Geometry, Site
from jaxlife.models.lifetime import Centred, LifetimeLikelihood, LifetimeModel, LogLinear, Template
from jaxlife.models.likelihood import row_terms, total_log_likelihood, weighted_terms
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.composite import parameterization_of
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.models.predictors import FamilyPredictor, Predictor
from jaxlife.models.regression.layout import Layout
from jaxlife.models.traceable import Report
from jaxlife.numerics.blocks import column_sums
from jaxlife.numerics.derivatives import Derivatives, along_pairs, pair_places, with_jacobian
from jaxlife.numerics.staging import kept, staged
from jaxlife.runtime.arrays import Array, Scalar
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.precision import array_module


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class FamilyLikelihood(LifetimeLikelihood):
    """The free parameters of a family, in the coordinates of its ``Parameterization``."""

    parameterization: Parameterization
    rows: Rows

    @classmethod
    def of(cls, family: Family, fixed: Params, rows: Rows) -> Self:
        with np.errstate(all="ignore"):
            return cls(parameterization_of(family, fixed, rows), rows)

    def terms(self, point: Array) -> Array:
        member = self.parameterization.distribution(point)
        return jnp.concatenate([row_terms(member, each) for each in self.rows.independent()])

    def units(self, point: Array) -> Array:
        return jnp.concatenate([each.units for each in self.rows.independent()])

    def log_likelihood(self, point: Array) -> Array:
        return total_log_likelihood(self.parameterization.distribution(point), self.rows)

    def values(self, point: Array) -> Array:
        return jnp.stack([*self.parameterization.params(point).values()])

    def positions(self, point: Array) -> Array:
        return jnp.stack(self.parameterization.positions(point))

    def locate(self, values: Array) -> Array:
        return self.parameterization.point(
            dict(zip(self.parameterization.free, values, strict=True))
        )

    def initial_points(self) -> Array:
        return self.parameterization.initial_points(self.rows)

    def report(self, point: Array) -> Report:
        parameterization = self.parameterization

        def ordered(x: Array) -> Array:
            held = parameterization.fixed
            params = parameterization.params(x) | held
            params = in_order(self.family, params, {}, dict.fromkeys(held, PINNED))[0]
            return jnp.stack([params[name] for name in parameterization.free])

        member = parameterization.distribution(point)
        return Report(
            *with_jacobian(ordered, point),
            collapse.collapsed(member, member, self.rows, parameterization.summary),
            self._strayed(parameterization.params(point)),
        )

    @property
    def layout(self) -> Layout:  # type: ignore[override]
        return Layout.without_formulas(len(self.parameterization.free))

    def centred_values(self, centred: Centred) -> Array:
        return jnp.stack([centred.params[name] for name in self.parameterization.free])

    def centred_log_likelihood(self, centred: Centred) -> Array:
        return total_log_likelihood(self.member(centred.params), self.rows)

    def log_linear(self) -> LogLinear | None:
        return _log_linear(self.family, self.parameterization.fixed, self.rows.length)

    def batched_derivatives(self) -> Partial | None:
        # A user's formula that has no recording need not allow for parameters that are arrays.
        if not (self.family in FAMILIES or is_elementwise(self.family)) or self.rows.has_spans:
            return None
        rows = self.rows._replace(signed=None, whole=None)
        return Partial(_batched_derivatives, self.parameterization, rows)


def _batched_derivatives(
    parameterization: Parameterization, rows: Rows, point: Array
) -> Derivatives:
    def terms(x: Array) -> list[Array]:
        return list(weighted_terms(kept(parameterization.distribution(x)), rows))

    def total(groups: list[Array], *place: int) -> Scalar:
        return sum(column_sums(computed_once(group[place])) for group in groups)

    with staged():
        value, first, second = along_pairs(terms, point)
    places = pair_places(len(point))
    sums = [total(second, pair) for pair in range(places.max() + 1)]
    return Derivatives(
        total(value),
        jnp.stack([total(first, pair) for pair in places.diagonal()]),
        jnp.array([[sums[pair] for pair in row] for row in places]),
    )


def _log_linear(family: Family, fixed: Params, rows: int) -> LogLinear | None:
    structure = Structure(family)
    if fixed or set(structure.names) != {structure.scale, structure.spread}:
        return None

    def values(line: Array) -> Array:
        params = {
            structure.scale: structure.scale_value(line[0]),
            structure.spread: structure.spread_value(line[1]),
        }
        return array_module(line).stack([params[name] for name in structure.names])

    return LogLinear(np.empty((0, rows)), values)


def family_template(family: Family, fixed: Params) -> Template:
    """For any rows."""
    free = tuple(name for name in Structure(family).names if name not in fixed)
    of_rows = with_static(_likelihood, (family,), fixed)
    return Template(of_rows, FamilyPredictor(family, free, fixed), Structure(family).modes)


def _likelihood(family: Family, fixed: Params, rows: Rows) -> FamilyLikelihood:
    return FamilyLikelihood.of(family, fixed, rows)


class FamilyModel(LifetimeModel):
    """The likelihood is prepared when first needed, since a fast path has no use for it."""

    specification: Family
    identically_distributed = True

    def __init__(self, family: Family, fixed: dict[str, float], data: Lifetimes) -> None:
        self.specification, self.family, self.fixed, self.data = family, family, fixed, data
        structure = Structure(family)
        self.sites = {n: Site((), structure.ends(n)) for n in structure.names if n not in fixed}
        self.predictor = FamilyPredictor(family, tuple(self.sites), fixed)

    @functools.cached_property
    def likelihood(self) -> FamilyLikelihood:  # type: ignore[override]
        rows = Rows.by_unit(self.data, Structure(self.family).modes)
        return FamilyLikelihood.of(self.family, self.fixed, rows)

    @functools.cached_property
    def geometry(self) -> Geometry:  # type: ignore[override]
        structure, free = Structure(self.family), list(self.sites)
        return Geometry(
            # Truncation divides by a chance, which undoes concavity.
            concave=defaults_for(self.family).log_concave and not self.likelihood.rows.linked,
            ridges=tuple(i for i, name in enumerate(free) if name not in structure.leads),
            horizons=self.likelihood.parameterization.horizons,
            singularity=free.index(structure.origin) if structure.origin in free else None,
            can_collapse=collapse.can_collapse(self.family),
            can_fold=collapse.can_collapse(self.family),
        )

    def predictor_at(self, conditions: Covariates) -> Predictor:
        return self.predictor

    def row_predictor(self, rows: NDArray[np.intp]) -> Predictor:
        return self.predictor

    def template(self, example: Lifetimes) -> Template:
        return family_template(self.family, self.fixed)

    def at_values(self, params: Params) -> LifetimeDistribution:
        return shown(self.specification(**params, **self.fixed))

    def log_linear(self) -> LogLinear | None:
        return _log_linear(self.family, self.fixed, len(self.data))

    def explain(self, optimum: Optimum) -> FitError:
        return divergence.explain(self, optimum)
