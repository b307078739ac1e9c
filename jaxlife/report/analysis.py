"""Everything that the command line and the report say about one data set."""

import dataclasses
from concurrent.futures import Future
from typing import Any

from jaxlife.bayes.comparison import compare
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.goodness import GoodnessOfFit
from jaxlife.inference.selection import Ranking
from jaxlife.models.quantities import Quantile, Reliability
from jaxlife.progress import doing
from jaxlife.tables import Table, bound_headings


@dataclasses.dataclass
class Analysis:
    """The results for one group. Any of them may be missing, with the reason in ``error``."""

    name: str
    data: Lifetimes
    level: float
    shares: list[float]
    times: list[float]
    method: str = "auto"
    #: The ranking, which may still be in the making on another thread.
    ranked: Future[Ranking] | None = None
    fit: Fit | None = None
    #: The test of fit, likewise.
    tested: Future[GoodnessOfFit] | None = None
    posterior: Posterior | None = None
    error: str | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def ranking(self) -> Ranking | None:
        with doing("ranking the families"):
            return None if self.ranked is None else self.ranked.result()

    @property
    def results(self) -> list[Fit | Posterior]:
        return [result for result in (self.fit, self.posterior) if result is not None]

    def estimates(
        self, result: Fit | Posterior, shares: list[float], times: list[float]
    ) -> dict[str, Any]:
        """B-lives and reliabilities by their labels."""
        options: dict[str, Any] = {"method": self.method} if isinstance(result, Fit) else {}
        found = {Quantile().label(s): result.quantile(s, self.level, **options) for s in shares}
        return found | {
            Reliability().label(t): result.reliability(t, self.level, **options) for t in times
        }

    def main_table(self) -> Table:
        """Maximum likelihood beside the posterior, or the one that there is."""
        if self.fit is not None and self.posterior is not None:
            return compare(
                self.fit,
                self.posterior,
                self.level,
                quantiles=self.shares,
                times=self.times,
                method=self.method,
            ).summary()
        (result,) = self.results
        if isinstance(result, Fit):
            return result.summary(self.level, self.method, quantiles=self.shares, times=self.times)
        return result.summary(self.level, quantiles=self.shares, times=self.times)

    def life_table(self) -> Table:
        """The usual B-lives, and any others that were asked for."""
        shares = sorted({0.01, 0.05, 0.1, 0.5, *self.shares})
        found = [self.estimates(result, shares, []) for result in self.results]
        names = ["MLE" if isinstance(result, Fit) else "posterior" for result in self.results]
        return Table(
            [],
            ["", *(heading for name in names for heading in (name, *bound_headings(self.level)))],
            [
                [label, *(figure for each in found for figure in each[label][:3])]
                for label in found[0]
            ],
            [
                "B10 is the time by which 10% of units have failed. Lives beyond the "
                "last recorded time rest on the family's form alone."
            ],
        )
