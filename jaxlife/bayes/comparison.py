"""Maximum likelihood beside the posterior."""

from typing import Any

from jaxlife.bayes.posterior import Posterior
from jaxlife.inference.fit import Fit
from jaxlife.tables import Table, parameter_label, percent


def compare(fit: Fit, posterior: Posterior, level: float = 0.95) -> Table:
    """The estimates and limits of both, for each parameter and the B10 life."""
    rows: list[list[Any]] = [
        [
            parameter_label(n),
            fit.params[n],
            error,
            *fit.interval(n, level)[1:3],
            *posterior.interval(n, level)[:3],
        ]
        for n, error in fit.std_errors.items()
    ]
    life = fit.quantile(0.1, level)
    rows.append(["B10 life", life.value, "", *life[1:3], *posterior.quantile(0.1, level)[:3]])
    bounds = [f"{percent(level)} {side}" for side in ("lower", "upper")]
    return Table(
        [f"{fit.family.__name__}: maximum likelihood and posterior"],
        ["", "MLE", "std. error", *bounds, "posterior", *bounds],
        rows,
        posterior._provenance(),
    )
