"""Whether groups of units differ."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from jaxlife.data.guards import require_one
from jaxlife.data.labels import Labels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.validation import require_distinct_names
from jaxlife.display.tables import Summarized, Table, bound_headings, parameter_label
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError, warn
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fit import quiet_fit
from jaxlife.inference.likelihood_ratio import LikelihoodRatioTest, chi_square_test
from jaxlife.models.quantities import Quantile
from jaxlife.models.regression.specification import Regression
from jaxlife.models.specification import Specification
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.progress import announced


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Groups(Summarized):
    """Each group's own fit, and the tests. Any of them is ``None`` if it cannot be made."""

    family: Family
    data: dict[str, Lifetimes]
    fits: dict[str, Fit | None]
    fixed: dict[str, float]

    @functools.cached_property
    def common_shape(self) -> LikelihoodRatioTest | None:
        """A life for each group with one shape for all, against their own fits."""
        fits = {name: fit for name, fit in self.fits.items() if fit is not None}
        return _test(self._joint([*fits], by_group=True), [*fits.values()])

    @functools.cached_property
    def common_life(self) -> LikelihoodRatioTest | None:
        """One distribution for all, against a life for each group with one shape."""
        names = [name for name, data in self.data.items() if data.failures]
        return _test(self._joint(names, by_group=False), [self._joint(names, by_group=True)])

    def _joint(self, names: list[str], by_group: bool) -> Fit | None:
        scale = Structure(self.family).lead
        if len(names) < 2 or scale is None or scale in self.fixed:
            return None
        # With the code that the groups' own fits were made with.
        made = (fit.maximum.model.family for fit in self.fits.values() if fit is not None)
        family = next(made, self.family)
        model: Specification = Regression(family, "group") if by_group else family
        try:
            return quiet_fit(model, _pooled([self.data[name] for name in names]), self.fixed)
        except FitError:
            return None

    def summary(
        self, level: float = 0.95, method: str = "auto", *, quantiles: Sequence[float] = (0.1,)
    ) -> Table:
        """A row for each group, and the tests in words.

        Args:
            level: The confidence level, such as 0.95.
            method: How the confidence limits are found: ``"auto"`` takes the best calibrated.
                Others are ``"exact"``, ``"r_star"``, ``"profile"``, ``"bootstrap"``,
                ``"bootstrap_root"``, ``"log_wald"`` and ``"wald"``.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.

        Returns:
            A table, with the tests among its notes.

        Examples:
            >>> import jaxlife as jl
            >>> fans = jl.datasets.fans()
            >>> groups = jl.compare_groups(jl.Weibull, {"east": fans[::2], "west": fans[1::2]})
            >>> groups.summary().to_frame()["units"].tolist()
            [35, 35]
        """
        free = [name for name in Structure(self.family).names if name not in self.fixed]
        columns = ["group", "units", "failed", *(parameter_label(n, self.family) for n in free)]
        columns += [
            each for s in quantiles for each in (Quantile().label(s), *bound_headings(level))
        ]
        rows = []
        for name, data in self.data.items():
            row: list[object] = [name, data.units, data.failures]
            if (fit := self.fits[name]) is not None:
                row += [(fit.params | fit.fixed)[each] for each in free]
                row += [x for s in quantiles for x in fit.quantile(s, level, method)[:3]]
            rows.append([*row, *["-"] * (len(columns) - len(row))])
        return Table([f"{self.family.__name__} fits by group"], columns, rows, self.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the tests show, and which groups they leave out."""
        found = []
        for what, test in ("shape", self.common_shape), ("life", self.common_life):
            if test is not None:
                verdict = (
                    "The groups differ in"
                    if test.p_value < 0.05
                    else "Nothing shows that the groups differ in"
                )
                found.append(
                    f"{verdict} {what}{', given one shape' * (what == 'life')}: chi-square "
                    f"{test.statistic:.3g} on {test.degrees_of_freedom} df, p = {test.p_value:.2g}."
                )
        if unfitted := [name for name, fit in self.fits.items() if fit is None]:
            found.append(
                f"Groups with no fit ({', '.join(unfitted)}) are left out of the test of "
                "shape, "
                "and those with no failure out of both."
            )
        return tuple(found)

    def __repr__(self) -> str:
        return str(self)


def _test(smaller: Fit | None, parts: Sequence[Fit | None]) -> LikelihoodRatioTest | None:
    fits = [fit for fit in (smaller, *parts) if fit is not None and not fit.maximum.corner]
    if len(fits) <= len(parts):
        return None
    degrees = sum(len(fit.params) for fit in fits[1:]) - len(fits[0].params)
    gain = sum(fit.log_likelihood for fit in fits[1:]) - fits[0].log_likelihood
    if degrees < 1 or gain < -1e-6:
        return None
    return chi_square_test(gain, fits[0].log_likelihood, degrees)


def _pooled(datasets: list[Lifetimes]) -> Lifetimes:
    """All the rows, with the covariate ``group``."""
    absent = {
        "lower": 0.0,
        "upper": 0.0,
        "count": 1.0,
        "entry": 0.0,
        "cutoff": np.inf,
        "weight": 1.0,
    }

    def columns(data: Lifetimes) -> dict[str, Array]:
        given = {name: getattr(data, name) for name in absent}
        return {n: np.full(len(data), absent[n]) if c is None else c for n, c in given.items()}

    codes = np.repeat(np.arange(len(datasets)), [*map(len, datasets)])
    groups = Labels(codes, tuple(map(str, range(len(datasets)))))
    return Lifetimes(
        **jax.tree.map(lambda *c: np.concatenate(c), *map(columns, datasets)),
        covariates={"group": groups},
    )


@announced("comparing the groups")
def compare_groups(
    family: Family, groups: Mapping[str, Lifetimes], fixed: Mapping[str, float] | None = None
) -> Groups:
    """Fit each of some data sets, and test whether they differ.

    Args:
        family: A family such as ``jaxlife.Weibull``.
        groups: The lifetimes of each group by name, as from ``read_groups``.
        fixed: Values at which to hold parameters, by name.

    Returns:
        The fits, and likelihood-ratio tests of a common shape and of a common life.

    Raises:
        ValueError: Unless there are two or more groups, by name.

    Examples:
        >>> import jaxlife as jl
        >>> fans = jl.datasets.fans()
        >>> groups = jl.compare_groups(jl.Weibull, {"east": fans[::2], "west": fans[1::2]})
        >>> print(f"{groups.common_life.p_value:.2f}")
        0.60
    """
    require_family(family)
    if not isinstance(groups, Mapping) or len(groups) < 2:
        raise ValueError("give two or more data sets by name, as read_groups does")
    require_distinct_names(groups, "groups")
    data, fits = {str(name): require_one(each) for name, each in groups.items()}, {}
    for name, own in data.items():
        try:
            fits[name] = fit = quiet_fit(family, own, fixed)
            notes = fit.notes
        except FitError as error:
            fits[name], notes = None, (str(error),)  # type: ignore[assignment]
        for note in notes:
            warn(f"{name}: {note}")
    return Groups(family, data, dict(fits), dict(fixed or {}))
