"""The posterior of a family or a regression, and what follows from it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from jaxlife.bayes import prediction
from jaxlife.bayes.draws import MOST_POINTWISE_SAVED, Draws, arviz_data
from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.far_tail import FarTail
from jaxlife.bayes.nuts import Statistics
from jaxlife.bayes.posterior_life import PosteriorLife
from jaxlife.bayes.priors.draws import prior_draws
from jaxlife.bayes.priors.own_code import own_densities, require_unchanged
from jaxlife.bayes.priors.sensitivity import DEFAULTS, WHOLE, decided_note, decided_parts
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.labels import ByLevel
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.display.tables import Table, bound_headings
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure
from jaxlife.errors import warn
from jaxlife.inference.forecasts import Figures
from jaxlife.information.sandwich import clusters_of
from jaxlife.limits.estimate import Estimate, Side, tail_probability
from jaxlife.models.batches.model import BatchModel
from jaxlife.models.choice import Specification, as_given, as_recorded, family_model
from jaxlife.models.interface import Site
from jaxlife.models.likelihood import row_terms
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression.specification import LifeStress
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.progress import announced
from jaxlife.simulation.replicas import replicas
from jaxlife.storage.saved_posterior import save_posterior

_MOST_NAMED = 4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(PosteriorLife, Draws):
    """Draws of a family's or a regression's free parameters, as returned by ``posterior``.

    Examples:
        >>> import jaxlife as jl
        >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
        >>> post.draws["scale"].shape  # chains, draws
        (4, 1000)
    """

    #: The family or the regression.
    family: Specification
    data: Lifetimes
    fixed: dict[str, float]
    #: Each prior in words.
    priors: dict[str, str]
    draws: dict[str, Floats]
    _statistics: Statistics
    #: The names whose posterior mostly repeats their prior.
    _prior_led: tuple[str, ...] = ()
    #: The priors as they were given, or ``None`` if a file has left only the words.
    _stated: Priors = None
    #: ``family`` as it was when this was made.
    _recorded: Specification | None = None
    #: Of the priors whose code is the user's, as they were then.
    _own_densities: Floats | None = None

    def __post_init__(self) -> None:
        if self._own_densities is None:
            object.__setattr__(self, "_own_densities", own_densities(self._stated))
        object.__setattr__(self, "_recorded", self._recorded or as_recorded(self.family))
        object.__setattr__(self, "family", as_given(self.family))

    def notes_at(
        self, level: float, shares: Sequence[float] = (0.1,), times: Sequence[float] = ()
    ) -> tuple[str, ...]:
        return self._notes_on(self._figures(shares, times), level)

    def _notes_on(self, lives: dict[str, Floats], level: float) -> tuple[str, ...]:
        found = self._doubts + decided_note(
            self._scalars | lives, self._statistics.get(WHOLE), level
        )
        if self._prior_led:
            found.append(
                f"The data say little about {', '.join(self._prior_led)}: the prior decides that "
                "part of the answer."
            )
        return tuple(found)

    @property
    def _doubts(self) -> list[str]:
        found = [*self.diagnostics.problems, *self.scenario.model.doubts]
        if self.data.failures == 0:
            found.append(
                "No unit failed, so the data only rule out short lives. The prior decides every "
                "figure, and a lower limit too, which can lie far above a confidence bound: state "
                "your own prior, and try another to compare."
            )
        return found

    @functools.cached_property
    def _warnings(self) -> list[str]:
        """A stated prior is meant to count, so only the defaults' sway over life is warned of."""
        if self.data.failures == 0:
            return self._doubts
        return self._doubts + self._swayed(self._figures([0.1], ()).items(), 0.975, "lower")

    def _doubt_priors(self, figures: Figures, level: float, side: str, adverse: Side) -> None:
        if side == "both" and adverse != "both":
            level, side = 1 - tail_probability(level, side), adverse
        for note in [] if self._warnings else self._swayed(figures, level, side):
            warn(note)

    def _swayed(self, figures: Figures, level: float, side: str) -> list[str]:
        """A note on the first few of them that the default priors decide."""
        if (log_prior := self._statistics.get(DEFAULTS)) is None:
            return []
        decided = (each for each in figures if decided_parts(each[1], log_prior, level, side))
        found = decided_note(dict(itertools.islice(decided, _MOST_NAMED)), log_prior, level, side)
        return [f"{note} It is only a default: state your own with priors=." for note in found]

    @functools.cached_property
    def _far_tail(self) -> FarTail | None:
        if self._stated is None:
            return None
        self._require_same_priors()
        return FarTail.of(self.scenario.model, self._stated)

    @property
    def _whole(self) -> Posterior:
        return self

    @functools.cached_property
    def scenario(self) -> Scenario:  # type: ignore[override]
        return Scenario(family_model(self._recorded or self.family, self.fixed, self.data))

    @functools.cached_property
    def table(self) -> Floats:  # type: ignore[override]
        return np.array([draws.ravel() for draws in self.draws.values()])

    @functools.cached_property
    def distribution(self) -> LifetimeDistribution | LifeStress:
        """One distribution for each draw, as a batch; for a regression, what gives those."""
        return self.scenario.model.at_values(dict(zip(self.draws, self.table, strict=True)))

    @property
    def effects(self) -> dict[str, ByLevel]:
        """For the column of any random effect, the median of each batch's effect, by level."""
        if (batches := self.scenario.model.batches) is None:
            return {}
        medians = np.median(self._effect_draws, axis=1).tolist()
        return {batches.effect.column: ByLevel(zip(batches.levels, medians, strict=True))}

    @property
    def _effect_draws(self) -> Floats:
        return np.asarray(self.scenario.model.with_effects(self.table))[len(self.table) :]

    def interval(
        self,
        name: str,
        level: float = 0.95,
        side: Side = "both",
        *,
        loss: str | None = None,
        highest_density: bool = False,
    ) -> Estimate:
        """A parameter and its credible limits; or given the batch's column, all the effects.

        Args:
            name: The parameter.
            level: The probability within the credible limits, such as 0.95.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.
            loss: ``"squared"``, ``"linex(a)"`` or ``"entropy(q)"``, for the Bayes estimate under it
                in place of the median.
            highest_density: Whether to give the shortest limits of the level, in place of equal
                tails.

        Returns:
            An ``Estimate``: by default the median, with equal tails.

        Raises:
            ValueError: If there is no such free parameter, or the loss is unknown.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> shape = post.interval("concentration")
            >>> shape.lower < 1 < shape.upper  # so the hazard may be constant
            True
        """
        choice = Choice(loss, highest_density)
        if name != self.scenario.batch_column or name in self.draws:
            choice.doubt_time_scales(self.scenario.model.family, [name])
            return super().interval(name, level, side, loss=loss, highest_density=highest_density)
        return choice.of_draws(self._effect_draws, (-np.inf, np.inf), level, side, [name])

    @announced("simulating replicas")
    def predictive_check(
        self, replications: int = 500, *, seed: int = 0
    ) -> prediction.PredictiveCheck:
        """Compare the data with replicas from the posterior that are censored in the same way.

        Args:
            replications: How many tests to simulate.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            The ``replicas``; the ``p_value``, which is the share of them that fit worse than the
            data; and the ``failures_p_value``, the share with more failures.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> print(post.predictive_check(50).p_value > 0.05)
            True
        """
        return prediction.predictive_check(
            self.scenario.model, self.table.T[self._spread(replications)], seed
        )

    def replicated(
        self, replications: int = 50, *, site: str | None = None, seed: int = 0
    ) -> tuple[Lifetimes, list[Lifetimes]]:
        """The data, and replicas of them from the posterior that are censored in the same way.

        Args:
            replications: How many tests to simulate.
            site: Which observed site, in a NumPyro model that has several.
            seed: For whatever is simulated. The same seed gives the same numbers.

        Returns:
            The data, and a list of the replicas.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> data, replicas = post.replicated(3)
            >>> [each.units for each in replicas]
            [70, 70, 70]
        """
        require_names("the posterior", ["life"], [site or "life"])
        return self.data, [
            *replicas(self.scenario.model, self.table.T[self._spread(replications)], seed)
        ]

    def _replicas(self, places: NDArray[np.intp], seed: int) -> dict[str, Floats]:
        found = replicas(self.scenario.model, self.table.T[places], seed)
        return {
            "life": np.stack(
                [np.c_[each.lower, each.upper].repeat(each.count.astype(int), 0) for each in found]
            )
        }

    def _require_same_priors(self) -> None:
        require_unchanged("a prior", np.asarray(self._own_densities), own_densities(self._stated))

    def _prior_draws(self, count: int, seed: int) -> dict[str, Floats]:
        if self._stated is None:
            raise ValueError("a file holds its priors only in words, so sample anew for prior=True")
        self._require_same_priors()
        return prior_draws(self.scenario.model, self._stated, count, seed)

    @announced("saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that both ``jaxlife.load`` and ArviZ open.

        Args:
            path: The file to write. One that is there is replaced.

        Examples:
            >>> import tempfile
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     post.save(f"{folder}/fans.nc")
            ...     again = jl.load(f"{folder}/fans.nc")
            >>> again.interval("scale") == post.interval("scale")
            True
        """
        size = self.data.units * self._statistics["diverging"].size
        pointwise = size <= MOST_POINTWISE_SAVED and self.data.weight is None
        tree = arviz_data(self._groups(pointwise), for_file=True)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        save_posterior(fields, tree, path)

    def summary(
        self,
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (0.1,),
        times: Sequence[float] = (),
    ) -> Table:
        """Medians, credible limits and diagnostics.

        Args:
            level: The probability within the credible limits, such as 0.95.
            quantiles: The failed shares whose B-lives are wanted; 0.1 gives B10.
            times: The times at which the reliability is wanted.

        Returns:
            A table, which prints as text and has ``to_frame``.

        Examples:
            >>> import jaxlife as jl
            >>> post = jl.posterior(jl.Weibull, jl.datasets.fans())
            >>> list(post.summary().to_frame())
            ['median', '95% lower', '95% upper', 'R-hat', 'ESS']
        """
        rows = [row for name in self.draws for row in self._rows(name, level)]
        rows += [[*row, "", ""] for row in self._life_rows(level, quantiles, times)]
        return Table(
            [f"{self.family.__name__} posterior", self.data.describe()],
            ["", "median", *bound_headings(level), "R-hat", "ESS"],
            rows,
            [*self._provenance(), *self.scenario.notes, *self.notes_at(level, quantiles, times)],
        )

    def __repr__(self) -> str:
        return f"<Posterior of {self.family.__name__}: {', '.join(self.draws)}>"

    def _provenance(self) -> list[str]:
        priors = ", ".join(f"{name} ~ {text}" for name, text in self.priors.items())
        return [*super()._provenance(), f"Priors: {priors}"]

    @property
    def _sites(self) -> dict[str, Site]:  # type: ignore[override]
        return self.scenario.model.sites

    def _observed(self) -> dict[str, Floats]:
        columns = {
            "life": np.stack([self.data.lower, self.data.upper], axis=-1),
            "entry": self.data.entry,
            "cutoff": self.data.cutoff,
            "weight": self.data.weight,
        }
        repeats = self.data.count.astype(int)
        return {name: np.repeat(c, repeats, axis=0) for name, c in columns.items() if c is not None}

    def _groups(self, log_likelihood: bool | str) -> dict[str, dict[str, np.ndarray]]:
        by_group = isinstance(log_likelihood, str) and log_likelihood != "joined"
        groups = super()._groups(log_likelihood and not by_group)
        if by_group:
            groups["log_likelihood"] = {"life": self._by_group(str(log_likelihood))}
        if (column := self.scenario.batch_column) is not None:
            groups["posterior"] = {column: self._per_unit(self._effect_draws.T, None)} | self.draws
        return groups

    def _by_group(self, column: str) -> Floats:
        """The log-likelihood of each value of a covariate, with any effect integrated out."""
        model = self.scenario.model
        if isinstance(model, BatchModel):
            if column != model.batches.effect.column:
                raise ValueError(f"leave out whole values of {model.batches.effect.column!r}")
            return self._per_unit(model.log_likelihoods(self.table).T, None)
        groups = np.repeat(clusters_of(model, column), self.data.count.astype(int))
        order, terms = np.argsort(groups), self._pointwise(False)["life"]
        firsts = np.unique(groups[order], return_index=True)[1]
        return np.add.reduceat(terms[..., order], firsts, axis=-1)

    def _pointwise(self, joined: bool) -> dict[str, Floats]:
        data, model = self.data, self.scenario.model
        if data.weight is not None:
            raise ValueError(
                "leaving out one unit has no meaning for weighted data; pass log_likelihood=False"
            )
        self._require_room(data.units)
        rows = Rows.in_place(data.recounted(np.ones(len(data))), Structure(model.family).modes)
        life = model.given_effects(np.arange(len(data)))
        by_row = run_kernel(_pointwise, life, model.with_effects(self.table).T, rows)
        return {"life": self._per_unit(by_row, data.count)}


@cached_jit(effort=Effort.DEFAULT)
def _pointwise(life: Predictor, draws: Floats, rows: Rows) -> jax.Array:
    return jax.lax.map(lambda values: row_terms(life(values), rows), draws)
