"""Whether the draws can be trusted.

R-hat and effective sample size are taken on normal scores of the ranks, after Vehtari, Gelman,
Simpson, Carpenter and Bürkner, *Rank-normalization, folding, and localization*, because a scale
under heavy censoring has tails too long for moments.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri

from jaxlife.runtime.arrays import Floats

HIGH_R_HAT = 1.01
LOW_SAMPLE_SIZE = 400


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """R-hat and bulk effective sample size by name, and the number of divergent transitions."""

    r_hat: dict[str, Floats]
    ess: dict[str, Floats]
    divergences: int

    @classmethod
    def of(cls, draws: Mapping[str, Floats], diverging: NDArray[np.generic]) -> "Diagnostics":
        r_hat, ess = {}, {}
        with np.errstate(all="ignore"):
            for name, values in draws.items():
                r_hat[name] = rank_r_hat(values)
                scores, half = _normal_scores(values), values.shape[1] // 2
                ess[name] = effective_sample_size(
                    np.concatenate([scores[:, :half], scores[:, -half:]])
                )
        return cls(r_hat, ess, int(diverging.sum()))

    @property
    def problems(self) -> list[str]:
        """What is wrong with the sampling, in plain words."""
        found = []
        if self.divergences:
            found.append(
                f"The sampler lost its way in {self.divergences} draws (divergences), so it may "
                "have missed part of the posterior. Tighten the priors, or "
                "reparameterise the model."
            )
        if mixed := [name for name, r in self.r_hat.items() if not np.all(r <= HIGH_R_HAT)]:
            worst = max(np.max(self.r_hat[name]) for name in mixed)
            found.append(
                f"The chains disagree about {', '.join(mixed)} (R-hat {worst:.3f}), so the "
                "figures are unreliable. Raise warmup and draws."
            )
        if few := [name for name, n in self.ess.items() if not np.all(n >= LOW_SAMPLE_SIZE)]:
            least = min(np.min(self.ess[name]) for name in few)
            found.append(
                f"The draws of {', '.join(few)} are worth only {least:.0f} independent ones "
                "(effective sample size), so the limits are rough. Raise draws."
            )
        return found


def rank_r_hat(values: Floats) -> Floats:
    """Of draws shaped (chain, draw, ...): the worse of that of the bulk and that of the tails."""
    with np.errstate(all="ignore"):
        folded = np.abs(values - np.median(values, axis=(0, 1)))
        bulk, tails = (split_gelman_rubin(_normal_scores(each)) for each in (values, folded))
        return np.maximum(bulk, tails)


def _normal_scores(values: Floats) -> Floats:
    def score(pooled: Floats) -> Floats:
        ordered = np.sort(pooled)
        # Ties share their mean rank, so that a stuck chain is not mistaken for a moving one.
        rank = (
            np.searchsorted(ordered, pooled) + np.searchsorted(ordered, pooled, "right") + 1
        ) / 2
        return ndtri((rank - 0.375) / (len(pooled) + 0.25))

    pooled = values.reshape(-1, *values.shape[2:])
    return np.apply_along_axis(score, 0, pooled).reshape(values.shape)
