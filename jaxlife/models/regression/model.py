"""A regression as a model."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.recorded import original
from jaxlife.errors import FitError
from jaxlife.formulas.design import INTERCEPT, Design
from jaxlife.formulas.temperatures import doubts_of_units
from jaxlife.models import collapse, divergence
from jaxlife.models.interface import Geometry
from jaxlife.models.lifetime import LifetimeModel, LogLinear, Template
from jaxlife.models.optimum import Optimum
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.single import REACH, TIME_HORIZON
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression import diagnosis, preparation
from jaxlife.models.regression.equations import DesignMatrix
from jaxlife.models.regression.layout import Arranged, Layout
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.specification import LifeStress, Regression
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.compiling import with_static
from jaxlife.runtime.padding import bucket_size


class RegressionModel(LifetimeModel):
    """The layout and the likelihood are prepared when first needed: a fast path needs neither."""

    specification: Regression

    def __init__(
        self, regression: Regression, fixed: Mapping[str, float] | None, data: Lifetimes
    ) -> None:
        self.specification, self.family, self.data = regression, regression.family, data
        self.columns = regression.columns
        equations = regression.equations(data.covariates, data.count > 0)
        # Any random effect is left to the model that holds this one.
        self.equations = dataclasses.replace(equations, effect=None)
        diagnosis.refuse_serial_numbers(self.equations, data)
        self.fixed = self.equations.checked(fixed)
        self.sites = self.equations.sites(self.fixed)

    @functools.cached_property
    def _arranged(self) -> Arranged:
        length = bucket_size(len(self.data))
        return preparation.arranged(self.equations, self.fixed, self.data, length)

    @functools.cached_property
    def likelihood(self) -> RegressionLikelihood:  # type: ignore[override]
        layout, held, _ = self._arranged
        rows = Rows.padded(self.data, Structure(self.family).modes)
        return RegressionLikelihood.of(self.family, held, layout, rows)

    @functools.cached_property
    def predictor(self) -> Predictor:  # type: ignore[override]
        return self.equations.predictor_of(self.fixed, self.centres)

    @property
    def centres(self) -> dict[str, DesignMatrix]:
        """Each formula's row at the centre of the data."""
        return self._arranged.centres

    @functools.cached_property
    def geometry(self) -> Geometry:  # type: ignore[override]
        structure, likelihood, names = Structure(self.family), self.likelihood, list(self.sites)
        layout, coefficients = likelihood.layout, self.equations.coefficients
        linear = not layout.starts and layout.columns.keys() <= {structure.scale}
        shapes = [coefficients.get(n, [n])[0] for n in structure.names if n not in structure.leads]
        horizons = [likelihood.parameterization.horizons] + [
            np.full(len(layout.columns[name]), TIME_HORIZON if name in structure.scales else REACH)
            for name, _ in layout.roles
        ]
        return Geometry(
            concave=linear and defaults_for(self.family).log_concave and not likelihood.rows.linked,
            ridges=tuple(place for place, name in enumerate(names) if name in shapes),
            horizons=np.concatenate(horizons)[layout.order],
            singularity=names.index(structure.origin) if structure.origin in names else None,
            can_collapse=collapse.can_collapse(self.family),
            can_fold=collapse.can_collapse(self.family) or bool(layout.starts),
        )

    def predictor_at(self, conditions: Covariates) -> Predictor:
        return self.equations.predictor(self.fixed, conditions)

    def row_predictor(self, rows: NDArray[np.intp]) -> Predictor:
        return self.equations.predictor_of(self.fixed, self.tables_of(rows))

    def tables_of(self, rows: NDArray[np.intp]) -> dict[str, DesignMatrix]:
        """Each formula's columns in these rows of the data."""
        conditions = self.data.covariates and self.data.covariates.rows(rows)
        return self.equations.tables(conditions, np.shape(rows), self.data.count[rows] > 0)

    def template(self, example: Lifetimes) -> Template:
        layout, held, centres = preparation.arranged(
            self.equations, self.fixed, example, len(example)
        )
        return Template(
            with_static(_likelihood, (self.family,), held, layout),
            self.equations.predictor_of(self.fixed, centres),
            Structure(self.family).modes,
        )

    def at_values(self, params: Params) -> LifeStress:
        return LifeStress(
            self.specification.with_family(original(self.family)),
            params | self.fixed,
            self.equations,
        )

    @property
    def coefficients(self) -> dict[str, tuple[str, ...]]:
        return self.equations.coefficients

    @property
    def designs(self) -> dict[str, Design]:
        return self.equations.designs

    @property
    def doubts(self) -> tuple[str, ...]:
        if (covariates := self.data.covariates) is None:
            return ()
        return doubts_of_units((each.formula for each in self.designs.values()), covariates)

    def on_family(self, family: Family) -> Regression | Family:
        """With the same formulas, as far as that family has their parameters."""
        regression, names = self.specification, Structure(family).names
        kept = {name: text for name, text in regression.formulas.items() if name in names}
        if regression.formula is None and not kept:
            return family
        return Regression(family, regression.formula, **kept)

    def log_linear(self) -> LogLinear | None:
        structure, data = Structure(self.family), self.data
        if self.fixed or list(self.equations.designs) != [structure.scale]:
            return None
        (design,) = self.equations.designs.values()
        if data.covariates is None or data.covariates.stepped or design.names[0] != INTERCEPT:
            return None

        def values(line: Floats) -> Floats:
            return np.concatenate([line[:1], line[2:], [structure.spread_value(line[1])]])

        return LogLinear(design.matrix(data.covariates, (len(data),), data.count > 0)[1:], values)

    def explain(self, optimum: Optimum) -> FitError:
        if error := diagnosis.barren_level(self.equations, self.fixed, self.data):
            return error
        layout = self.likelihood.layout
        cause = diagnosis.diverging_coefficients(layout, list(self.sites), optimum.travel)
        # No shape and no family makes up for a coefficient that the data leave free.
        remedy = "leave that term out of the formula, hold its coefficient with fixed={...}"
        return divergence.explain(self, optimum, cause, remedy if cause else None)


def _likelihood(family: Family, held: Params, layout: Layout, rows: Rows) -> RegressionLikelihood:
    return RegressionLikelihood.of(family, held, layout, rows._replace(whole=None, signed=None))
