"""A maximum-likelihood fit of a NumPyro model."""

import dataclasses

import numpy as np

from jaxlife.distributions.checks import require_names
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference.fitted import Fitted
from jaxlife.limits.estimate import Estimate, Side
from jaxlife.models.program import ProgramModel
from jaxlife.numerics.precision import Floats, Numeric
from jaxlife.progress import announced
from jaxlife.tables import Table, shown_sites


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Fitted):
    """The maximum of a model's likelihood. Matrices run over the flattened ``params``."""

    log_likelihood: float
    maximum: Maximum
    program: ProgramModel

    def _named(self, flat: Floats) -> dict[str, Numeric]:
        named = self.program.named(flat)
        return {name: named[name] for name in self.program.names}

    @property
    def params(self) -> dict[str, Numeric]:
        """The latent sites, in the model's order."""
        return dict(self.maximum.params)

    @property
    def deterministic(self) -> dict[str, Numeric]:
        """The deterministic sites."""
        named = self._named(self.maximum.values)
        return {name: value for name, value in named.items() if name not in self.maximum.params}

    @property
    def std_errors(self) -> dict[str, Numeric]:
        """For latent and deterministic sites."""
        return self._named(self.maximum.errors)

    @property
    def covariance(self) -> Floats:
        return self.maximum.covariance.copy()

    @property
    def information(self) -> Floats:
        """The observed information; a generalised inverse where a site is a simplex."""
        own = slice(len(self.maximum.covariance))
        slopes, errors = np.asarray(self.maximum.slopes)[own], self.maximum.errors[own]
        inverse = np.linalg.pinv(slopes / errors[:, None]) / errors
        return inverse.T @ inverse

    @property
    def _estimated(self) -> int:
        return len(self.program.owners)

    def interval(
        self, name: str, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """A latent or deterministic site, with limits as for a family, but none by simulation."""
        require_names("the model", self.program.names, [name])
        return self._site(name, level, method, side, 0)

    @announced("finding confidence limits")
    def summary(self, level: float = 0.95, method: str = "auto") -> Table:
        """Estimates, standard errors and limits."""
        shown, notes = shown_sites(self._named(self.maximum.values))
        return Table(
            ["Maximum likelihood, with the priors ignored"],
            self._columns(level),
            [row for name in shown for row in self._site_rows(name, name, level, method)],
            [f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}", *notes],
        )

    def __repr__(self) -> str:
        return f"<ModelFit of {', '.join(self.params)}>"
