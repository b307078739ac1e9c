"""A maximum-likelihood fit of a NumPyro model."""

import dataclasses
import os
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxlife.display.tables import Table, element_labels, shown_sites
from jaxlife.distributions.checks import require_names
from jaxlife.errors import warn
from jaxlife.estimation.maximize import maximize_program, maximum_in
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.rescaling import Basis, Rebased, RescaledModel
from jaxlife.estimation.zero_spread import upper_limit
from jaxlife.inference.fitted import Fitted
from jaxlife.limits.estimate import Estimate, Side, tail_probability
from jaxlife.models.numpyro.integrated import IntegratedModel, held_in
from jaxlife.models.numpyro.program import Program
from jaxlife.runtime.arrays import Array, Booleans, Floats, Integers, Real
from jaxlife.runtime.progress import announced
from jaxlife.storage.saved_fit import save_model_fit
from jaxlife.storage.saved_program import (
    outline_of,
    portable_call,
    program_document,
    require_code,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Fitted):
    """The maximum of a model's likelihood. Matrices run over the flattened ``params``."""

    log_likelihood: float
    maximum: Maximum[RescaledModel]
    program: Program
    #: The sites that were integrated out, and any that depend on them, at their conditional mode.
    effects: dict[str, Real] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, program: Program) -> "ModelFit":
        """The fit of a model, or the error that says why it has none."""
        maximum = maximize_program(program)
        if not isinstance(model := maximum.model.model, IntegratedModel):
            return cls(maximum.log_likelihood, maximum, program)
        peak = maximum.model.likelihood
        model.check_integral(peak.origin, peak.basis, np.asarray(maximum.jacobian))
        fit = cls(maximum.log_likelihood, maximum, model, model.effects_at(peak.origin))
        for note in fit._edge_notes:
            warn(note)
        return fit

    def _is_on_edge(self, name: str) -> Booleans:
        shape, spreads = self.program.sites[name].shape, held_in(self.program.integral)
        held = np.isin(self._coordinates(name), [each.place for each in spreads])
        return held.reshape(shape) if held.any() else np.zeros(shape, bool)

    def _coordinates(self, name: str) -> Integers:
        return np.flatnonzero(self.program.owners == name)

    @property
    def _edge_notes(self) -> list[str]:
        return [
            f"{label} is estimated as 0. If it is a spread, the groups differ no more than chance "
            "would make them. The other estimates and limits are those with it held at 0."
            for name, value in self.params.items()
            for label in compress(element_labels(name, value), self._is_on_edge(name).flat)
        ]

    @classmethod
    def restored(cls, program: Program, numbers: dict[str, Any]) -> "ModelFit":
        """From what ``save`` or pickle kept."""
        about = Rebased(program.likelihood, numbers["origin"], numbers["basis"])
        basis = Basis(about, numbers["log_likelihood"], np.zeros(1, bool), numbers["rivals"])
        maximum = maximum_in(program, basis, numbers["values"], numbers["slopes"])
        return cls(maximum.log_likelihood, maximum, program, numbers["effects"])

    @property
    def _numbers(self) -> dict[str, object]:
        maximum = self.maximum
        return {
            "origin": maximum.model.likelihood.origin,
            "basis": maximum.model.likelihood.basis,
            "rivals": maximum.model.rivals,
            "values": maximum.values,
            "slopes": maximum.jacobian,
            "log_likelihood": float(self.log_likelihood),
            "effects": self.effects,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file with the model's arguments, but not its code, for ``jaxlife.load``.

        Args:
            path: The file to write. One that is there is replaced.

        Examples:
            >>> import tempfile
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> fit = jl.fit_model(model, jl.datasets.fans())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fit.save(f"{folder}/fans.json")
            ...     again = jl.load(f"{folder}/fans.json")
            >>> again.log_likelihood == fit.log_likelihood
            True
        """
        origin = self.maximum.model.likelihood.origin
        save_model_fit(program_document(self.program, origin, False), self._numbers, path)

    def pickled(self) -> dict[str, object]:
        """What a pickle holds."""
        outline = outline_of(self.program, self.maximum.model.likelihood.origin, False)
        return {"outline": outline, "call": portable_call(self.program), "numbers": self._numbers}

    def _named(self, flat: Array) -> dict[str, Real]:
        named = self.program.named(flat)
        return {name: named[name] for name in self.program.names}

    @property
    def params(self) -> dict[str, Real]:
        """The latent sites, in the model's order."""
        return dict(self.maximum.params)

    @property
    def deterministic(self) -> dict[str, Real]:
        """The deterministic sites."""
        named = self._named(self.maximum.values)
        return {name: value for name, value in named.items() if name not in self.maximum.params}

    @property
    def std_errors(self) -> dict[str, Real]:
        """For latent and deterministic sites. A spread of 0 has NaN."""
        errors = self._named(self.maximum.errors)
        return {n: np.where(self._is_on_edge(n), np.nan, each)[()] for n, each in errors.items()}

    @property
    def covariance(self) -> Array:
        """Of the flattened ``params``, from the observed information."""
        return self.maximum.covariance.copy()

    @property
    def information(self) -> Floats:
        """The observed information; a generalised inverse where a site is a simplex."""
        own = slice(len(self.maximum.covariance))
        slopes, errors = np.asarray(self.maximum.jacobian)[own], self.maximum.errors[own]
        errors = np.where(errors > 0, errors, 1.0)
        inverse = np.linalg.pinv(slopes / errors[:, None]) / errors
        return inverse.T @ inverse

    @property
    def _estimated(self) -> int:
        return len(self.program.owners)

    def interval(
        self, name: str, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """A latent or deterministic site, with limits as for a family, but none by simulation.

        Args:
            name: The site.
            level: The confidence level, such as 0.95.
            method: ``"auto"``, ``"r_star"``, ``"profile"``, ``"log_wald"`` or ``"wald"``.
            side: ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

        Returns:
            An ``Estimate`` with the site's shape.

        Raises:
            ValueError: If there is no such site, or if the method needs the code of a model that
                was loaded without it.
            FitError: If a limit cannot be found.

        Examples:
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> fit = jl.fit_model(model, jl.datasets.fans())
            >>> rate = fit.interval("rate", method="log_wald")
            >>> print(f"{rate.lower:.2e} to {rate.upper:.2e}")
            1.98e-05 to 6.13e-05
        """
        require_names("the model", self.program.names, [name])
        self._require_method(method)
        return self._site(name, level, method, side, 0)

    def _site(self, name: str, level: float, method: str, side: str, seed: int) -> Estimate:
        if not (on_edge := self._is_on_edge(name)).any():
            return super()._site(name, level, method, side, seed)
        value, lower, upper = np.zeros((3, *on_edge.shape))
        used = "profile" if isinstance(self.program, IntegratedModel) else "none"
        if not on_edge.all():
            value, lower, upper, _, used = super()._site(name, level, method, side, seed)
        lower, upper = np.where(on_edge, 0.0, lower), np.where(on_edge, np.inf, upper)
        if isinstance(self.program, IntegratedModel) and side != "lower":
            peak = np.asarray(self.maximum.model.likelihood.origin)
            height = self.log_likelihood - ndtri(tail_probability(level, side)) ** 2 / 2
            places = self._coordinates(name)[on_edge.ravel()].tolist()
            upper[on_edge] = [upper_limit(self.program, place, peak, height) for place in places]
        return Estimate.of(value, lower, upper, level, used)

    def _require_method(self, method: str) -> None:
        if method not in ("wald", "log_wald"):
            require_code(self.program, 'any method but "wald" and "log_wald"')

    @announced("finding confidence limits")
    def summary(self, level: float = 0.95, method: str = "auto") -> Table:
        """Estimates, standard errors and limits.

        Args:
            level: The confidence level, such as 0.95.
            method: ``"auto"``, ``"r_star"``, ``"profile"``, ``"log_wald"`` or ``"wald"``.

        Returns:
            A table with a row for each element of each site.

        Examples:
            >>> import numpyro
            >>> import numpyro.distributions as dist
            >>> import jaxlife as jl
            >>> def model(data):
            ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
            ...     jl.observe("life", jl.Exponential(rate), data)
            >>> fit = jl.fit_model(model, jl.datasets.fans())
            >>> print(f"{fit.summary().to_frame().loc['rate', 'std. error']:.2e}")
            1.01e-05
        """
        shown, notes = shown_sites(self._named(self.maximum.values))
        title = "Maximum likelihood, with the priors ignored"
        if integrated := ", ".join(self.program.integrated):
            title = (
                f"Maximum likelihood, with {integrated} integrated out and the other priors ignored"
            )
            notes += [
                "The integral is by quadrature."
                if self.program.integral and self.program.integral["quadrature"]
                else "The integral is Laplace's approximation, which needs a few failures in each "
                "group.",
                *self._edge_notes,
            ]
        if method == "auto" and self.program.call is None:
            method = "wald"
            notes.append(
                "Better limits than Wald's need the model's code: pass it to jaxlife.load."
            )
        self._require_method(method)
        return Table(
            [title],
            self._columns(level),
            [row for name in shown for row in self._site_rows(name, name, level, method)],
            [f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}", *notes],
        )

    def __repr__(self) -> str:
        return f"<ModelFit of {', '.join(self.params)}>"
