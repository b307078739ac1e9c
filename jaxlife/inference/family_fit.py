"""A maximum-likelihood fit, and what follows from it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxlife.data.labels import ByLevel
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Table, number, parameter_label
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference import surface
from jaxlife.inference.bias import BiasCorrection, correct_bias
from jaxlife.inference.effects import effect_limits, likeliest_effects
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.inference.spacings import SpacingsMaximum, require_likelihood, title_of
from jaxlife.inference.terms import formula_notes, p_value_note, term_tests
from jaxlife.limits.estimate import Estimate, Side
from jaxlife.models.choice import as_given, as_recorded, family_model
from jaxlife.models.planning_values import Population
from jaxlife.models.scenario import Scenario
from jaxlife.models.specification import Specification
from jaxlife.numerics.linear import invert_scaled
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.progress import announced
from jaxlife.storage.saved_fit import save_fit


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(FittedLife, Fitted):
    """What ``fit`` returns. Limits are computed when asked for.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> print(f"{fit.params['scale']:.0f} hours, AIC {fit.aic:.1f}")
        26297 hours, AIC 274.3
    """

    #: The family or the regression.
    family: Specification
    data: Lifetimes
    #: The free parameters, in constructor order, which is also the order of the matrices.
    params: dict[str, float]
    fixed: dict[str, float]
    covariance: Array
    #: At the estimates, which maximise it only if ``method`` is "mle".
    log_likelihood: float
    #: The warnings that this fit gave.
    notes: tuple[str, ...] = ()
    #: The name of a threshold that is among ``fixed`` because it peaks at a corner.
    _cornered: str | None = None
    #: Whether the covariance is from the "observed", "expected" or "limiting" information, or is
    #: the "sandwich".
    information_kind: str = "observed"
    #: ``family`` as it was when this was made.
    _recorded: Specification | None = None
    #: "mle", or "mps" for the maximum product of spacings.
    method: str = "mle"

    def __post_init__(self) -> None:
        object.__setattr__(self, "_recorded", self._recorded or as_recorded(self.family))
        object.__setattr__(self, "family", as_given(self.family))

    @property
    def _whole(self) -> Self:
        return self

    @functools.cached_property
    def distribution(self) -> Population:
        """The fitted distribution; for a regression, the planning values that it gives."""
        return self.maximum.model.at_values(self.params)

    @functools.cached_property
    def scenario(self) -> Scenario:  # type: ignore[override]
        return Scenario(self.maximum.model)

    @functools.cached_property
    def maximum(self) -> Maximum:  # type: ignore[override]
        model = family_model(self._recorded or self.family, self.fixed, self.data)
        return (SpacingsMaximum if self.method == "mps" else Maximum)(
            model,
            np.array([*self.params.values()]),
            self.covariance,
            self.log_likelihood,
            corner=self._cornered,
            clustered=self.information_kind == "sandwich",
        )

    @property
    def std_errors(self) -> dict[str, float]:
        """The square roots of the covariance's diagonal, by name. A spread of 0 has NaN."""
        found = dict(zip(self.params, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))
        has_effect = getattr(self.family, "effect", None) is not None
        return found | ({edge: math.nan} if has_effect and (edge := self.maximum.on_edge) else {})

    @property
    def effects(self) -> dict[str, ByLevel]:
        """For the column of any random effect, each batch's likeliest effect, by level."""
        return likeliest_effects(self.maximum)

    @property
    def information(self) -> Floats:
        """The inverse of the covariance."""
        return invert_scaled(self.covariance)

    @property
    def _estimated(self) -> int:
        require_likelihood(self.maximum, "an information criterion")
        return len(self.params) + (self._cornered is not None)

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of units; ``inf`` where there are too few."""
        k, degrees = self._estimated, self.data.mass.sum() - self._estimated - 1
        return float(self.aic + 2 * k * (k + 1) / degrees) if degrees > 0 else math.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        return self._estimated * math.log(self.data.mass.sum()) - 2 * self.log_likelihood

    def interval(
        self,
        name: str,
        level: float = 0.95,
        method: str = "auto",
        side: Side = "both",
        *,
        seed: int = 0,
    ) -> Estimate:
        """A parameter and its confidence limits; or given the batch's column, all the effects.

        Args:
            name: The parameter.
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            An ``Estimate``; of the effects, one of arrays in the order of the batches' levels.

        Raises:
            ValueError: If there is no such free parameter, or the method does not suit this fit.
            FitError: If a limit cannot be found.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> shape = fit.interval("concentration", method="profile")
            >>> print(f"{shape.value:.2f} ({shape.lower:.2f} to {shape.upper:.2f})")
            1.06 (0.61 to 1.66)
        """
        if name == self.scenario.batch_column and name not in self.params:
            if method not in ("auto", "wald"):
                raise ValueError(f"the effects have Wald limits alone, not {method!r}")
            return effect_limits(self.maximum, level, side)
        self.maximum.model.parameter(name)
        return self._site(name, level, method, side, seed)

    def profile(self, name: str, values: object = None) -> surface.Profile:
        """The highest log-likelihood at each value of one parameter.

        Args:
            name: The parameter.
            values: Those at which to hold it, by default 81 over about its 99.5% interval.

        Returns:
            The ``values``, and the ``log_likelihood`` at each, which is NaN where none was found.

        Raises:
            ValueError: If there is no such free parameter, or the fit has ``cluster=``.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> print(fit.profile("concentration", [1.0, 2.0]).log_likelihood.round(2))
            [-135.18 -139.37]
        """
        self.maximum.require_independent("a profile")
        return surface.profile_of(self.maximum, name, values)

    def region(self, *names: str, level: float = 0.95) -> surface.Region:
        """The joint likelihood region of two parameters.

        Args:
            *names: The two parameters.
            level: The confidence level, such as 0.95.

        Returns:
            The region, with its ``boundary`` and the test ``contains``.

        Raises:
            ValueError: Unless two free parameters are named, or the fit has just two.
            FitError: If the region's edge cannot be followed.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> fit.region("scale", "concentration").bounded
            True
        """
        self.maximum.require_independent("a likelihood region")
        return surface.region_of(self, names, level)

    def bias_corrected(self, method: str = "simulated", *, seed: int = 0) -> BiasCorrection:
        """The shape corrected for its bias, and the scale refitted at it.

        Args:
            method: The factor: ``"simulated"`` for the data's plan, or a Weibull's ``"G"``, ``"B"``
                or ``"RBA"``.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            The corrected ``params``, the shape's ``factor`` and ``std_error``, and the ``method``.

        Raises:
            ValueError: If the family is not log-location-scale with a free shape, or if
                ``"simulated"`` lacks the data's plan or three failures.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.ball_bearings())
            >>> print(f"{fit.bias_corrected('G').factor:.3f}")
            0.940
        """
        self.maximum.require_independent("the correction of bias")
        return correct_bias(self.maximum, method, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, for ``jaxlife.load``.

        Args:
            path: The file to write. One that is there is replaced.

        Examples:
            >>> import tempfile
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fit.save(f"{folder}/fans.json")
            ...     again = jl.load(f"{folder}/fans.json")
            >>> again.params == fit.params
            True
        """
        save_fit({f.name: getattr(self, f.name) for f in dataclasses.fields(self)}, path)

    @announced("finding confidence limits")
    def summary(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """The estimates with standard errors and limits, then B-lives and reliabilities.

        Args:
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.

        Returns:
            A table, which prints as text and has ``to_frame``.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> table = fit.summary(times=[8000]).to_frame()
            >>> print(f"{table.loc['B10 life', 'estimate']:.0f}")
            3137
        """
        with self._compiling_life_rows(method, quantiles, times):
            rows = [
                row
                for name in self.params
                for row in self._site_rows(name, parameter_label(name, self.family), level, method)
            ]
        for name, value in self.fixed.items():
            rows.append([parameter_label(name, self.family), value, "", "", "", "fixed"])
        lives = self._life_rows(level, method, quantiles, times)
        rows += [[label, value, "", *limits] for label, value, *limits in lives]
        columns, notes = self._columns(level), formula_notes(self.maximum.model)
        if tests := term_tests(self.maximum):
            columns, notes = [*columns, "p"], [*notes, p_value_note(self.maximum)]
            firsts = {each.coefficients[0]: each for each in tests}
            for row, name in itertools.zip_longest(rows, self.params):
                row.append(firsts[name].in_brief if name in firsts else "")
        notes += [*self.scenario.notes, *self.notes]
        criteria = "which is not its maximum"
        if self.method == "mle":
            criteria = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return Table(
            [
                (
                    f"{self.family.__name__} by {title_of(self.maximum)}, with "
                    f"{self.information_kind} information"
                ),
                self.data.describe(),
            ],
            columns,
            rows,
            [f"log-likelihood {self.log_likelihood:.3f}, {criteria}", *notes],
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={number(value, 6)}" for name, value in self.params.items())
        return f"<Fit of {self.family.__name__}: {values}>"
