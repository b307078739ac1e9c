"""The ways to estimate a family in a study. Each is known by a text, such as "linex(0.5)"."""

import functools
from collections.abc import Callable, Iterable

from jaxlife.bayes.estimates import Choice
from jaxlife.bayes.losses import FORMS, Loss
from jaxlife.studies import by_correction, by_posterior, by_spacings
from jaxlife.studies.simulated import Asked, Estimates, Simulated

#: Those that a comparison always has.
USUAL = "mle", "corrected", "posterior"
_TITLES = {
    "mle": "MLE",
    "corrected": "bias-corrected MLE",
    "mps": "MPS estimate",
    "posterior": "posterior median",
    "highest_density": "posterior median, HPD",
    "squared": "posterior mean",
}


def way_of(by: str | None, loss: str | None, has_priors: bool) -> str:
    """From the arguments of ``study``."""
    by = by or ("posterior" if has_priors or loss is not None else "mle")
    if by not in (*USUAL, "mps"):
        raise ValueError(f'by must be "mle", "corrected", "mps" or "posterior", not {by!r}')
    if by != "posterior" and (has_priors or loss is not None):
        raise ValueError(f"the {title(by)} has no use for {'priors' if has_priors else 'a loss'}")
    Choice(loss).check("both")
    return loss or by


def further_ways(also: str | Iterable[str]) -> list[str]:
    """From the argument of ``compare_estimators``."""
    names = [also] if isinstance(also, str) else list(also)
    for name in names:
        try:
            if name not in _TITLES:
                Loss.named(name)
        except (ValueError, TypeError):
            raise ValueError(
                f'also may list "mps", "highest_density" and the losses {FORMS}, not {name!r}'
            ) from None
    return [name for name in dict.fromkeys(names) if name not in USUAL]


def title(way: str) -> str:
    """What a table calls it."""
    return _TITLES.get(way) or f"Bayes estimate, {way}"


def choice_in(way: str) -> Choice | None:
    """What it takes from the posterior, if it is by the posterior."""
    if way in ("mle", "corrected", "mps"):
        return None
    return Choice(
        None if way in ("posterior", "highest_density") else way, way == "highest_density"
    )


def estimator(way: str) -> Callable[[Simulated, Asked, float, str, int], Estimates]:
    """For any but the MLE. It gives limits along with its estimates."""
    if (choice := choice_in(way)) is not None:
        return functools.partial(by_posterior.estimates, choice=choice)
    return {"corrected": by_correction.estimates, "mps": by_spacings.estimates}[way]
