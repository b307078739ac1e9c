"""An estimate and its credible limits from draws, under any loss and of either kind."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.far_tail import FarTail
from jaxlife.bayes.losses import ROUGH, Loss, none_under
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.own_support import SUPPORT_ADVICE
from jaxlife.errors import warn
from jaxlife.limits.estimate import Estimate, from_draws, tail_probability
from jaxlife.runtime.arrays import Booleans, Floats, Real


class Choice(NamedTuple):
    """Which estimate and which limits. By default, the median and equal tails."""

    loss: str | None = None
    highest_density: bool = False

    def check(self, side: str) -> None:
        """Refuse what has no meaning."""
        if self.loss is not None:
            Loss.named(self.loss)
        if self.highest_density and side != "both":
            raise ValueError('highest-density limits have two sides, so they need side="both"')

    @property
    def method(self) -> str:
        return "highest_density" if self.highest_density else "posterior"

    def doubt_far_tail(self, lives: Sequence[str], has_free_shape: bool = False) -> None:
        """Warn of divergences that lie beyond any draw, for these lives or a mean life.

        The likelihood falls only as a power of a life or of a small shape. The exponential of a
        life, and the mean life, rise faster than that.
        """
        if self.loss is None or not lives:
            return
        loss = Loss.named(self.loss)
        rising = loss.kind == "squared" or loss.constant < 0
        if rising and (loss.kind == "linex" or has_free_shape):
            warn(
                f"Under {self.loss} loss, the expectation for {', '.join(lives[:4])} does not "
                "exist unless the priors are bounded or nearly so: it diverges far out in the "
                "tail. The estimate describes only the bulk of the posterior."
            )

    def doubt_time_scales(
        self, family: Family, names: Container[str], lives: Sequence[str] = ()
    ) -> None:
        """Likewise for those of the named parameters that are time scales, and for any lives."""
        if self.loss is not None:
            self.doubt_far_tail([*(each for each in _time_scales(family) if each in names), *lives])

    def of_draws(
        self,
        draws: Real,
        ends: tuple[float, float],
        level: float,
        side: str,
        labels: Sequence[str],
        far: FarTail | None = None,
    ) -> Estimate:
        """Along the last axis. ``labels`` name the figures for a warning, or one names them all.

        ``far`` has the same figures beyond the draws.
        """
        tail_probability(level, side)
        self.check(side)
        value, lower, upper = from_draws(draws, ends, level, side, self.method)[:3]
        if (undefined := np.atleast_1d(np.isnan(draws).any(axis=-1))).any():
            warn(f"Some draws give NaN for the {_named(labels, undefined)}. {SUPPORT_ADVICE}")
        if self.highest_density:
            lower, upper = _shortest(np.asarray(draws), level)
        if self.loss is not None:
            value = _under_loss(self.loss, np.asarray(draws), ends, labels, far)
        return Estimate.of(value, lower, upper, level, self.method)


#: The median, with equal tails.
USUAL = Choice()


def _time_scales(family: Family) -> list[str]:
    """The parameters that are proportional to the lives, as a rate or a log is not."""
    structure = Structure(family)
    owners = {name: structure.owner(name)[0] for name in structure.scales}
    return [name for name, own in owners.items() if np.isclose(own.log_scale_of(math.e), 1.0)]


def _shortest(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """The narrowest run of the ordered draws that holds the level, after Chen and Shao."""
    ordered, total = np.sort(draws, axis=-1), draws.shape[-1]
    steps = min(math.ceil(level * total), total - 1)
    with np.errstate(invalid="ignore"):
        widths = ordered[..., steps:] - ordered[..., : total - steps]
    first = np.where(np.isnan(widths), np.inf, widths).argmin(axis=-1)[..., None]
    lower, upper = (np.take_along_axis(ordered, first + k, -1)[..., 0] for k in (0, steps))
    return lower, upper


def _named(labels: Sequence[str], chosen: Booleans) -> str:
    return ", ".join([*dict.fromkeys(np.resize(labels, chosen.size)[chosen.ravel()])][:4])


def _under_loss(
    name: str, draws: Floats, ends: tuple[float, float], labels: Sequence[str], far: FarTail | None
) -> Floats:
    loss, rows = Loss.named(name), draws.reshape(-1, draws.shape[-1])
    values, shapes = np.transpose([loss.of_draws(each, ends) for each in rows])
    if far is not None:
        pairs = zip(far.values.reshape(len(rows), -1), rows, strict=True)
        values[[loss.rests_on(beyond, far.depths, own) for beyond, own in pairs]] = np.nan

    if (lost := np.isnan(values)).any():
        warn(f"{none_under(name, _named(labels, lost))} It is NaN; the median always exists.")
    if (rough := ~lost & (shapes > ROUGH)).any():
        warn(
            f"The estimate under {name} loss for {_named(labels, rough)} is rough: it rests on a "
            "few draws in a long tail, and its expectation may not exist."
        )
    return values.reshape(draws.shape[:-1])
