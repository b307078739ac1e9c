"""A regression's coefficients by name, and the life that they give at any condition."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from types import EllipsisType
from typing import NamedTuple

import jax
import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import fixed_values, require_names
from jaxlife.distributions.exposure import Exposed
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.distributions.proportional import (
    ODDS_RATIO,
    RATIOS,
    SteppedHazard,
    ratio_kind,
    ratio_mode,
)
from jaxlife.errors import DataError
from jaxlife.formulas.design import Design
from jaxlife.formulas.formula import Formula, RandomEffect
from jaxlife.models.interface import Site
from jaxlife.models.parameterization.links import Link
from jaxlife.models.predictors import InNewBatch, Parameters, Predictor
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import array_module, refuse_durations


class DesignMatrix(NamedTuple):
    """One formula at some rows, with the columns first. Any steps lie on a last axis."""

    matrix: Floats
    starts: Floats | None


@dataclasses.dataclass(frozen=True, eq=False)
class Equations:
    """A design for each parameter that has a formula."""

    family: Family
    designs: dict[str, Design]
    effect: RandomEffect | None = None

    @classmethod
    def of(
        cls,
        family: Family,
        formulas: Mapping[str, Formula],
        covariates: Covariates | None,
        counted: Array | EllipsisType,
        effect: RandomEffect | None,
    ) -> Equations:
        designs = {
            id(each): Design.of(each, covariates, counted) for each in set(formulas.values())
        }
        return cls(family, {name: designs[id(each)] for name, each in formulas.items()}, effect)

    @functools.cached_property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        """The names of each parameter's coefficients."""
        structure = Structure(self.family)
        return {
            name: tuple(coefficient_name(structure, name, column) for column in design.names)
            for name, design in self.designs.items()
        }

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of all that is estimated, in the order of the family's parameters."""
        parameters = dict.fromkeys([*Structure(self.family).names, *self.designs])
        found = [n for name in parameters for n in self.coefficients.get(name, [name])]
        found += [self.effect.name] if self.effect else []
        if twice := [name for name in found if found.count(name) > 1]:
            raise DataError(f"two terms of the formula are both {twice[0]!r}; leave one out")
        return tuple(found)

    @property
    def offsets(self) -> list[str]:
        """The coefficients that their formulas hold at 1."""
        return [
            name
            for parameter, design in self.designs.items()
            for name, column in zip(self.coefficients[parameter], design.names, strict=True)
            if column in design.formula.offsets
        ]

    def sites(self, fixed: Mapping[str, float]) -> dict[str, Site]:
        structure = Structure(self.family)
        ends = {name: structure.ends(name) for name in structure.names}
        ends |= {self.effect.name: (0.0, np.inf)} if self.effect else {}
        free = (name for name in self.names if name not in fixed)
        return {name: Site((), ends.get(name, (-np.inf, np.inf))) for name in free}

    def checked(self, fixed: Mapping[str, float] | None) -> dict[str, float]:
        """Held values as floats, each checked against its range, with those of any offsets."""
        if fixed and not isinstance(fixed, Mapping):
            return fixed_values(self.family, fixed)
        if not (fixed := dict.fromkeys(self.offsets, 1.0) | dict(fixed or {})):
            return {}
        if moved := [name for name in self.offsets if fixed[name] != 1]:
            raise ValueError(
                f"the coefficient of {moved[0]} is 1; put any factor inside the offset"
            )
        require_names("the regression", self.names, fixed)
        fixed_values(
            self.family, {n: v for n, v in fixed.items() if n in Structure(self.family).names}
        )
        for name, value in fixed.items():
            refuse_durations(value, name)
            if np.ndim(value) or not np.isfinite(value):
                raise ValueError(f"fixed {name} = {value} is not one finite number")
        if self.effect and fixed.get(self.effect.name, 0.0) < 0:
            raise ValueError(f"fixed {self.effect.name} must not be negative")
        if len(fixed) == len(self.names):
            raise ValueError("every coefficient is fixed: nothing is left to learn")
        return {name: float(fixed[name]) for name in self.names if name in fixed}

    def tables(
        self, covariates: Covariates | None, shape: tuple[int, ...], counted: Array | bool = True
    ) -> dict[str, DesignMatrix]:
        """Each formula's columns at rows of this shape."""
        covariates, found = covariates or Covariates({}), {}
        for name, design in self.designs.items():
            own = covariates.only(design.formula.columns)
            if own.stepped:
                self._require_exposure(name, own.stepped[0])
            if id(design) not in found:
                starts, own = own.by_step() if own.stepped else (None, own)
                whole = shape if starts is None else starts.shape
                found[id(design)] = DesignMatrix(design.matrix(own, whole, counted), starts)
        return {name: found[id(design)] for name, design in self.designs.items()}

    def _require_exposure(self, name: str, column: str) -> None:
        link, ratio = Link.of(self.family, name), ratio_kind(name)
        if ratio == ODDS_RATIO:
            raise DataError(f"the covariate {column!r} changes in steps, as odds cannot")
        if not ratio and (not link.is_scale or link.structure.origin is not None):
            raise DataError(
                f"the covariate {column!r} changes in steps, and cumulative exposure allows that "
                "only in the time scale of a family with no threshold"
            )

    def predictor(self, fixed: Params, conditions: Covariates) -> Predictor:
        """The life at some conditions, in a new batch, as a function of what is not fixed."""
        life = self.predictor_of(fixed, self.tables(conditions, conditions.shape))
        return self.in_new_batch(life, fixed)

    def in_new_batch(self, life: Predictor, fixed: Params) -> Predictor:
        if self.effect is None:
            return life
        return InNewBatch(life, fixed.get(self.effect.name), self.effect.gamma)

    def predictor_of(self, fixed: Params, tables: dict[str, DesignMatrix]) -> LinearPredictor:
        """In a batch whose effect is 0."""
        free = {name: i for i, name in enumerate(n for n in self.names if n not in fixed)}
        rows, offsets = {}, {}
        for name, (matrix, _) in tables.items():
            rows[name] = np.zeros((*matrix.shape[1:], len(free)))
            offsets[name] = np.zeros(matrix.shape[1:])
            for coefficient, column in zip(self.coefficients[name], matrix, strict=True):
                if coefficient in fixed:
                    offsets[name] += fixed[coefficient] * column
                else:
                    rows[name][..., free[coefficient]] = column
        constants = [name for name in Structure(self.family).names if name not in tables]
        return LinearPredictor(
            self.family,
            {name: fixed[name] for name in constants if name in fixed},
            {name: np.int32(free[name]) for name in constants if name in free},
            rows,
            offsets,
            {name: table.starts for name, table in tables.items() if table.starts is not None},
        )


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["fixed", "places", "rows", "offsets", "starts"],
    meta_fields=["family"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class LinearPredictor(Predictor):
    """The life at some conditions."""

    family: Family
    fixed: Params
    #: Where each free parameter that has no formula lies among the sites.
    places: Params
    #: For each that has one: what multiplies each site, on a last axis, and what is then added.
    rows: Params
    offsets: Params
    starts: Params

    def _parts(self, parameters: Parameters) -> tuple[Params, Params, Params]:
        xp = array_module(parameters, self)
        vector = xp.asarray(parameters)
        constants = {**self.fixed, **{name: vector[place] for name, place in self.places.items()}}
        links, starts = {}, dict(self.starts)
        for name, row in self.rows.items():
            offset = self.offsets[name]
            if vector.ndim == 1:
                links[name] = (row * vector).sum(axis=-1) + offset
                continue
            links[name] = row @ vector + offset[..., None]
            if name in starts:
                links[name], starts[name] = links[name].swapaxes(-1, -2), starts[name][..., None, :]
        return constants, links, starts

    def params(self, parameters: Array) -> Params:
        constants, links, _ = self._parts(parameters)
        return constants | {n: Link.of(self.family, n).backward(v) for n, v in links.items()}

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return assemble(self.family, *self._parts(parameters))


def coefficient_name(structure: Structure, parameter: str, column: str) -> str:
    """A lone time scale's and a lone ratio's need no prefix."""
    if ratio_kind(parameter) and (mode := ratio_mode(parameter)):
        return f"{mode}.{column}"
    alone = structure.leads == (parameter,) or parameter in RATIOS
    return column if alone and column not in structure.names else f"{parameter}.{column}"


def assemble(family: Family, values: Params, links: Params, starts: Params) -> LifetimeDistribution:
    """A distribution from some parameters' values and the others' links, which may be in steps."""
    structure = Structure(family)
    if ratios := [*filter(ratio_kind, links)]:
        baseline = assemble(family, values, without_ratios(links), {})
        by_mode = {ratio_mode(name): name for name in ratios}

        def scaled(life: LifetimeDistribution, mode: str) -> LifetimeDistribution:
            if (name := by_mode[mode]) in starts:
                return SteppedHazard(life, starts[name], links[name])
            return RATIOS[str(ratio_kind(name))](life, Link.of(family, name).backward(links[name]))

        return mode_by_mode(family, scaled, baseline)
    steady = {n: Link.of(family, n).backward(v) for n, v in links.items() if n not in starts}
    if not starts:
        return family(**values, **steady)
    if structure.recipe is None:
        scale = str(structure.scale)
        unit = family(**values, **steady, **{scale: structure.scale_value(0.0)})
        return Exposed(unit, starts[scale], links[scale])
    parts = [
        assemble(p.family, *map(p.inner, (values, links, starts))) for p in structure.recipe.parts
    ]
    return structure.recipe.assemble(parts, values | steady)


def without_ratios(links: Params) -> Params:
    """Those of the baseline."""
    return {name: link for name, link in links.items() if not ratio_kind(name)}


def mode_by_mode(
    family: Family,
    change: Callable[[LifetimeDistribution, str], LifetimeDistribution],
    life: LifetimeDistribution,
) -> LifetimeDistribution:
    """With each recorded mode changed, given its name. If there are none, the name is empty."""
    structure = Structure(family)
    if structure.recipe is None or not structure.modes:
        return change(life, "")
    parts = map(change, LogFunctions(life).components, structure.modes)
    return structure.recipe.assemble([*parts], {})
