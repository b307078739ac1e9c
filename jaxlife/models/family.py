"""One sample from one family, as a model."""

import copy
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.errors import FitError
from jaxlife.models import collapse, divergence
from jaxlife.models.interface import ScaledModel, Search, Shortcut, Site
from jaxlife.models.likelihood import row_terms, total_log_likelihood, unit_terms, weighted_terms
from jaxlife.models.location_scale import DEVIATIONS, optimum_on_line
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.composite import parameterization_of
from jaxlife.models.parameterization.data_summary import failed_units
from jaxlife.models.parameterization.ordering import PINNED, in_order
from jaxlife.models.parameterization.single import TIME_HORIZON, Parameterization
from jaxlife.models.predictors import FamilyPredictor, Predictor
from jaxlife.models.quantities import Quantity
from jaxlife.numerics.derivatives import FEW, Derivatives, expand_abreast, expand_each, expand_sum
from jaxlife.numerics.staging import kept, staged
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Numeric

#: Up to this many distinct rows of a kind, a search takes milliseconds however it is compiled.
SMALL_ROWS = 512
_SHORTEST_ROWS = 128


@jax.tree_util.register_pytree_node_class
class FamilyModel(ScaledModel):
    """The free parameters of a family, in the coordinates of its ``Parameterization``.

    The rows are prepared when first needed, since a shortcut has no use for them.
    """

    #: Whether it is one of many, under ``vmap``.
    in_batch = False

    def __init__(self, family: Family, fixed: Params, data: Lifetimes) -> None:
        self.family, self.fixed, self.data = family, fixed, data
        self.specification = family

    @classmethod
    def of_rows(cls, family: Family, fixed: Params, rows: Rows) -> Self:
        """The model of rows that are traced, as in a batch. It has no ``data``."""
        model = cls.__new__(cls)
        vars(model).update(family=family, fixed=fixed, data=None, rows=rows, small=False)
        model.specification, model.in_batch = family, True
        return model

    @classmethod
    def batch_shortcut(cls, batch: Lifetimes) -> Optimum | None:
        """The optima of a batch, along their last axis, if there is a quicker way to them."""
        return None

    def tree_flatten(self) -> tuple[tuple[Any, ...], bool]:
        return (self.parameterization, self.rows, self.initial_values, self.predictor), self.small

    @classmethod
    def tree_unflatten(cls, small: bool, parts: Any) -> Self:
        model, (parameterization, rows, initial_values, life) = cls.__new__(cls), parts
        vars(model).update(
            parameterization=parameterization,
            rows=rows,
            initial_values=initial_values,
            predictor=life,
            small=small,
        )
        vars(model).update(family=parameterization.family, fixed=parameterization.fixed, data=None)
        return model

    @functools.cached_property
    def rows(self) -> Rows:
        return Rows.compact(self.data, Structure(self.family).modes)

    @functools.cached_property
    def parameterization(self) -> Parameterization:
        with np.errstate(all="ignore"):
            return parameterization_of(self.family, self.fixed, self.rows)

    @functools.cached_property
    def initial_values(self) -> Numeric:
        with np.errstate(all="ignore"):
            return self.parameterization.initial_values()

    @functools.cached_property
    def small(self) -> bool:  # type: ignore[override]
        # An interval's probability takes much code, which grows with each pair of parameters.
        most = 2 if self.rows.has_spans else FEW
        return self.takes_rows_apart and self.rows.length <= SMALL_ROWS and len(self.free) <= most

    @property
    def takes_rows_apart(self) -> bool:
        """Whether parameters may vary by row, which a user's formulas might not allow for."""
        return self.family in FAMILIES

    @property
    def effort(self) -> Effort:
        if self.small and self.rows.has_spans:
            # Optimising so much code would take seconds, to save milliseconds.
            return Effort.LEAST
        return Effort.LIGHT if self.rows.length <= SMALL_ROWS else Effort.TUNED

    @property
    def walking_effort(self) -> Effort:
        # With one parameter left to follow, a walk is a dozen steps; with more it can be hundreds.
        few = self.rows.length <= _SHORTEST_ROWS and Structure(self.family).recipe is not None
        return Effort.LEAST if few or (self.small and len(self.free) <= 2) else self.effort

    @functools.cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in Structure(self.family).names if name not in self.fixed)

    @functools.cached_property
    def sites(self) -> dict[str, Site]:  # type: ignore[override]
        return {name: Site((), Structure(self.family).ends(name)) for name in self.free}

    def values(self, point: Array) -> list[Array]:
        return list(self.parameterization.params(point).values())

    def locate(self, parameters: Array) -> Array:
        return self.parameterization.point(dict(zip(self.free, parameters, strict=True)))

    @functools.cached_property
    def predictor(self) -> Predictor:  # type: ignore[override]
        return FamilyPredictor(self.family, self.free, self.fixed)

    def slopes(self, point: Array) -> tuple[Array, Array]:
        if Structure(self.family).recipe is None:
            return super().slopes(point)
        both = jax.jacfwd(lambda x: (jnp.stack(self._ordered_values(x)),) * 2, has_aux=True)
        return both(point)[::-1]

    def _ordered_values(self, point: Array) -> list[Array]:
        """A search reports like components in order. A profile follows them as they are."""
        params = {**self.parameterization.params(point), **self.fixed}
        params = in_order(self.family, params, {}, dict.fromkeys(self.fixed, PINNED))[0]
        return [params[name] for name in self.free]

    def strayed(self, point: Array, params: Array) -> Numeric:
        return self._far_from_data(dict(zip(self.free, params, strict=True)))

    def _far_from_data(self, params: Params) -> Numeric:
        structure, far = Structure(self.family), False
        for name in (each for each in structure.scales if each in params):
            log_scale = structure.owner(name)[0].log_scale_of(params[name])
            far = far | (abs(log_scale - self.parameterization.summary.log_time) > TIME_HORIZON / 2)
        return far

    def collapsed(self, point: Array) -> Array | None:
        if not collapse.can_collapse(self.family):
            return None
        member = self.parameterization.distribution(point)
        return collapse.collapsed(member, member, self.rows, self.parameterization.summary)

    def log_likelihood(self, point: Array) -> Array:
        return total_log_likelihood(self.parameterization.distribution(point), self.rows)

    def unit_terms(self, point: Array) -> tuple[Array, Array]:
        return unit_terms(self.parameterization.distribution(point), self.rows)

    def by_unit(self) -> Self:
        if not self.rows.linked:
            return self
        self.tree_flatten()
        other = copy.copy(self)
        other.rows = Rows.padded(self.data, Structure(self.family).modes)
        other.small = self.small and other.rows.length <= SMALL_ROWS
        return other

    @property
    def concave(self) -> bool:  # type: ignore[override]
        # Truncation divides by a chance, which undoes that.
        return defaults_for(self.family).log_concave and not self.rows.linked

    @property
    def has_spikes(self) -> bool:
        return self.unbounded or collapse.can_collapse(self.family)

    @property
    def ridges(self) -> list[int]:
        return [i for i, name in enumerate(self.free) if name not in Structure(self.family).leads]

    def expansion(self, point: Array) -> Derivatives:
        if self.small:
            return self.expansion_and_slopes(point)[0]
        with staged():
            return super().expansion(point)

    def expansion_and_slopes(self, point: Array) -> tuple[Derivatives, Array, Array]:
        # Parameters of any size are differentiated as multiples of it, so nothing overflows.
        values = expand_each(self.values, point)
        sizes = jnp.abs(values.gradient).max(axis=1)

        def of_group(group: Rows) -> Derivatives:
            return expand_sum(
                lambda *each: row_terms(
                    self.family(**dict(zip(self.free, each, strict=True)), **self.fixed), group
                ),
                values.value,
                sizes,
                group.length,
            )

        total = functools.reduce(Derivatives.plus, map(of_group, self.rows.groups()))
        unit = jnp.where(sizes > 0, sizes, 1.0)
        slopes, bends = values.gradient / unit[:, None], values.hessian / unit[:, None, None]
        return total.after(Derivatives(None, slopes, bends)), values.value, values.gradient

    def shortcut(self) -> Shortcut | None:
        rows = self.rows if self.in_batch and not self.fixed else None
        if self.family not in DEVIATIONS or not (rows and rows.right_censored and rows.failures):
            return None
        return Shortcut(with_static(_on_line, (self.family,), rows), Effort.TUNED)

    def abreast(self) -> Partial | None:
        if not (self.in_batch and self.takes_rows_apart) or self.rows.has_spans:
            return None
        return Partial(
            _expand_abreast, self.parameterization, self.rows._replace(signed=None, whole=None)
        )

    def starts(self) -> Numeric:
        return self.parameterization.starts(self.initial_values, self.rows)

    def explain(self, optimum: Optimum) -> FitError:
        return divergence.explain(self, self.free, optimum)

    @property
    def reach(self) -> Numeric:
        return self.parameterization.reach

    @property
    def failures(self) -> Numeric:
        return failed_units(self.rows)

    @property
    def horizons(self) -> Numeric:  # type: ignore[override]
        return self.parameterization.horizons

    @property
    def singularity(self) -> int | None:  # type: ignore[override]
        origin = Structure(self.family).origin
        return self.free.index(origin) if origin in self.free else None

    def positions(self, point: Array) -> list[Array]:
        return self.parameterization.positions(point)

    def link(self, quantity: Quantity, life: LifetimeDistribution, at: Numeric) -> Array:
        if not quantity.is_time or (
            Structure(life).origin is None and not LogFunctions(life).whole_line
        ):
            return quantity.link(life, at)
        # Such a life can be negative, and has no log.
        summary = self.parameterization.summary
        return jnp.arcsinh(
            (quantity.value(life, at) - summary.time) / (summary.time * summary.spread)
        )


def _expand_abreast(parameterization: Parameterization, rows: Rows, point: Array) -> Derivatives:
    def terms(coordinates: Any) -> list[Array]:
        return list(weighted_terms(kept(parameterization.distribution(coordinates)), rows))

    with staged():
        return expand_abreast(terms, point)


def _on_line(family: Family, rows: Rows, search: Search) -> Optimum:
    structure = Structure(family)

    def sites(line: Array) -> Array:
        params = {
            structure.scale: structure.scale_value(line[0]),
            structure.spread: structure.spread_value(line[1]),
        }
        return jnp.stack([params[name] for name in structure.names])

    return optimum_on_line(family, rows, [], sites, search)
