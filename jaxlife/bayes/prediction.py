"""Checks of a posterior against its data, by replicas."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.inference.discrepancy import discrepancies
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.runtime.arrays import Floats
from jaxlife.simulation.replicas import replicas


class PredictiveCheck(NamedTuple):
    """Data sets simulated from the posterior, and how the real one compares."""

    #: The share of replicas that lie farther from their distribution than the data do.
    p_value: float
    #: The share with more failures than the data, counting ties as half.
    failures_p_value: float
    replicas: list[Lifetimes]

    def __repr__(self) -> str:
        return (
            f"PredictiveCheck(p_value={self.p_value:.3f}, "
            f"failures_p_value={self.failures_p_value:.3f}, {len(self.replicas)} replicas)"
        )


def predictive_check(model: LifetimeModel, draws: Floats, seed: int) -> PredictiveCheck:
    """Replicate a model's data once from each row of ``draws``, under the same censoring."""
    data, simulated = model.data, list(replicas(model, draws, seed))
    farther = np.greater_equal(
        discrepancies(model, draws, simulated), discrepancies(model, draws, [data] * len(draws))
    )
    excess: Floats = np.sign([replica.failures - data.failures for replica in simulated])
    return PredictiveCheck(float(np.mean(farther)), float((1 + excess.mean()) / 2), simulated)
