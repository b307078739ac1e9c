"""What every maximum-likelihood fit offers, whether of a family or of a NumPyro model."""

import numpy as np

from jaxlife.display.tables import Summarized, bound_headings, element_labels
from jaxlife.estimation.maximum import Maximum
from jaxlife.inference.limit_methods import estimate
from jaxlife.limits.estimate import Estimate
from jaxlife.models.quantities import Parameter
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array, Booleans


class Fitted(Summarized):
    """Other packages ask a fit for its ``maximum``, and work with that."""

    maximum: Maximum
    log_likelihood: float

    @property
    def status(self) -> Status:
        """Always ``CONVERGED``: any other end raises an error."""
        return Status.CONVERGED

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._estimated - 2 * self.log_likelihood

    @property
    def _estimated(self) -> int:
        raise NotImplementedError

    def _is_on_edge(self, name: str) -> Booleans:
        """Whether a site, or each element of it, is a random effect's spread at 0."""
        return np.array(name == self.maximum.on_edge)

    def _site(self, name: str, level: float, method: str, side: str, seed: int) -> Estimate:
        site = Parameter(name, self.maximum.model.sites[name].ends)
        return estimate(self.maximum, site, None, level, method, side, seed)

    def _site_rows(self, name: str, label: str, level: float, method: str) -> list[list[object]]:
        """A row of the summary for each element of a site."""
        value, lower, upper, _, used = self._site(name, level, method, "both", 0)
        errors: Array = self.maximum.errors[self.maximum.model.places(name)]
        errors = np.where(self._is_on_edge(name), np.nan, errors)
        columns = map(np.ravel, (value, errors, lower, upper))
        return [[*row, used] for row in zip(element_labels(label, value), *columns, strict=True)]

    @staticmethod
    def _columns(level: float) -> list[str]:
        return ["", "estimate", "std. error", *bound_headings(level), "method"]
