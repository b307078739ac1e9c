"""Starts and priors for the families with knots. Each starts as the simplest of its members."""

from collections.abc import Sequence

import numpy as np
from numpyro.distributions import Distribution, LogNormal, Normal

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.interface import Params, Structure
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.models.parameterization.defaults import FamilyDefaults
from jaxlife.runtime.precision import array_module, plain


class PiecewiseExponential(FamilyDefaults):
    remedy = "move the breaks so that each piece has a failure"

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        rate = array_module(summary).exp(summary.log_hazard_sum - summary.log_time)
        return [dict.fromkeys(self.structure.names, rate)]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        return LogNormal(plain(-summary.log_time), self.scale_width)

    def obstacle(self, data: Lifetimes, free: Sequence[str]) -> str:
        ends, failed = [0, *self.structure.knots, np.inf], (data.count > 0) & (data.upper < np.inf)
        for name, start, end in zip(self.structure.names, ends, ends[1:], strict=False):
            within = (data.upper > start) & ((data.lower < end) | (data.upper <= end))
            if name in free and not (failed & within).any():
                return f"no unit failed between {start:g} and {end:g}, where the hazard is {name}"
        return ""


class RoystonParmar(FamilyDefaults):
    remedy = "use fewer knots, so that the hazard is not drawn to 0 between them"

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        knots, slope = Structure(self.family).knots, 1 / summary.spread
        middle = float(np.log(knots[0]) + np.log(knots[-1])) / 2
        level = summary.log_hazard_sum + slope * (middle - summary.log_time)
        return [dict.fromkeys(self.structure.names, slope) | {"level": level}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name == "level":
            return Normal(0.0, self.scale_width)
        return Normal(plain(1 / summary.spread), plain(10 / summary.spread))
