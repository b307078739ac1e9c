"""Planning values that are only known as a posterior, or by priors."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.posterior_life import PosteriorView
from jaxlife.bayes.priors.stated import Stated, stated_prior
from jaxlife.display.tables import Summarized, Table, bound_headings
from jaxlife.distributions.checks import require_family, require_names
from jaxlife.distributions.interface import Structure
from jaxlife.limits.estimate import from_draws
from jaxlife.models.choice import family_in
from jaxlife.models.planning_values import Population
from jaxlife.models.specification import CovariateSpecification, Specification
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope

#: A posterior, or a family or a regression that comes with priors.
Uncertain: TypeAlias = Posterior | PosteriorView | Specification
#: For each parameter: a prior, a range that holds 95% of one's belief, or a number if it is sure.
PlanningPriors: TypeAlias = Mapping[str, Stated | float]

_MOST_ROUNDS = 50


def is_uncertain(values: object, priors: PlanningPriors | None) -> bool:
    """As against one distribution. Priors go only with what has no values yet."""
    lacks_values = isinstance(values, type | CovariateSpecification)
    if priors is not None and not lacks_values:
        raise TypeError("priors go with a family such as jaxlife.Weibull, which has no values")
    return priors is not None or isinstance(values, Posterior | PosteriorView)


def prior_values(
    specification: Specification, priors: PlanningPriors, count: int, seed: int
) -> dict[str, Floats]:
    """Independent draws, each within its parameter's range."""
    family = family_in(specification)
    require_family(family)
    structure, found = Structure(family), {}
    if family is specification:
        require_names(family.__name__, structure.names, priors)
        if missing := [name for name in structure.names if name not in priors]:
            raise ValueError(f"give a prior or a number for {', '.join(missing)} too")
    for place, (name, given) in enumerate(priors.items()):
        if isinstance(given, int | float):
            found[name] = np.full(count, float(given))
            continue
        low, high = ends = structure.ends(name) if name in structure.names else (-np.inf, np.inf)
        with float64_scope():
            key = jax.random.fold_in(as_key(seed), place)
            draws = np.asarray(stated_prior(name, given, ends).sample(key, (_MOST_ROUNDS * count,)))
        found[name] = draws[(draws > low) & (draws < high)][:count]
        if len(found[name]) < count:
            raise ValueError(f"the prior on {name} lies almost wholly outside its range {ends}")
    return found


def plausible_values(
    values: Any, priors: PlanningPriors | None, count: int, seed: int
) -> list[Population]:
    """So many from the priors, or at most so many of a posterior's draws, evenly spaced."""
    if priors is not None:
        drawn = prior_values(values, priors, count, seed)
        each = ({name: float(own[i]) for name, own in drawn.items()} for i in range(count))
        return [values(**own) for own in each]
    size = values.table.shape[1]
    table = values.table.T[np.linspace(0, size - 1, min(count, size)).astype(int)]
    if isinstance(values, Posterior):
        model = values.scenario.model
        return [model.at_values(dict(zip(model.sites, own.tolist(), strict=True))) for own in table]
    return [values.scenario.distribution(own) for own in table]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class UncertainPrecision(Summarized):
    """As ``Precision``, with an array over the planning values' draws for each figure.

    Where a draw leaves the quantity with no variance, both measures are infinite.
    """

    value: Floats
    std_error: Floats
    factor: Floats
    level: float

    def chance(self, *, factor: float | None = None, std_error: float | None = None) -> float:
        """That the test is at least as precise as a target.

        Args:
            factor: The largest precision factor that will do.
            std_error: Or the largest standard error.

        Returns:
            The share of the draws under which it is.

        Raises:
            TypeError: Unless exactly one target is given.
            ValueError: If a factor is asked of a quantity that can be negative.

        Examples:
            >>> import jaxlife as jl
            >>> priors = {"scale": (500, 2000), "concentration": 2.0}
            >>> plan = jl.TypeII(30, 22)
            >>> found = jl.precision(jl.Weibull, plan, "scale", priors=priors, draws=20)
            >>> found.chance(factor=1.5)
            1.0
        """
        if factor is None and std_error is not None:
            return float(np.mean(self.std_error <= std_error))
        if factor is None or std_error is not None:
            raise TypeError("give exactly one of factor= and std_error=")
        if np.isnan(self.factor).any():
            raise ValueError("the quantity can be negative, so state its precision as std_error=")
        return float(np.mean(self.factor <= factor))

    def summary(self, level: float = 0.9) -> Table:
        """The median of each figure, and a range about it.

        Args:
            level: The share of the draws that the range holds.

        Returns:
            A table with rows for the value, its standard error and the precision factor.

        Examples:
            >>> import jaxlife as jl
            >>> priors = {"scale": (500, 2000), "concentration": 2.0}
            >>> plan = jl.TypeII(30, 22)
            >>> found = jl.precision(jl.Weibull, plan, "scale", priors=priors, draws=20)
            >>> print(f"{found.summary().to_frame().loc['factor', 'median']:.2f}")
            1.23
        """
        figures = {"value": self.value, "std. error": self.std_error, "factor": self.factor}
        rows = [
            [name, *from_draws(each[~np.isnan(each)], (0, np.inf), level, "both", "")[:3]]
            for name, each in figures.items()
            if not np.isnan(each).all()
        ]
        lost = int(np.isinf(self.std_error).sum())
        return Table(
            [f"The precision to expect, over {len(self.value):,} draws of the planning values"],
            ["", "median", *bound_headings(level)],
            rows,
            [f"Under {lost:,} of them the test cannot measure the quantity."] * bool(lost),
        )

    def __repr__(self) -> str:
        return str(self)
