"""The Bayes estimate and the credible limits of each simulated test."""

import jax
import numpy as np

from jaxlife.bayes.bulk.posterior_many import Question, answered
from jaxlife.bayes.estimates import Choice
from jaxlife.models.choice import identically_distributed
from jaxlife.models.status import Status
from jaxlife.simulation.repeated_tests import samples
from jaxlife.studies.simulated import Asked, Estimates, Simulated

# The samples are held on the host, so many rows at a time.
_ROWS = 2**20
# The sampler's keys must not be those that drew the samples.
_SAMPLER_STREAM = 2**31


def estimates(
    study: Simulated, asked: Asked, level: float, side: str, count: int, choice: Choice
) -> Estimates:
    """For the first ``count`` tests."""
    question = Question(
        study.family, study.fixed, study.priors, asked, study.use, level, side, choice
    )
    block, members, parts = max(_ROWS // study.plan.n, 1), study.members, []
    key = jax.random.fold_in(study.key, np.uint32(_SAMPLER_STREAM))
    for first in range(0, count, block):
        batch = samples(study.key, study.plan, members, np.arange(first, min(first + block, count)))
        datasets = batch if identically_distributed(study.family) else list(batch)
        found = answered(question, datasets, key, study.schedule, first=first)
        parts.append([found.estimate, found.lower, found.upper, {"": found.status}])
    value, lower, upper, status = (
        {name: np.concatenate([each[name] for each in part]) for name in part[0]}
        for part in zip(*parts, strict=True)
    )
    # A study's moments are of whole replications, so one missing expectation fails its test.
    lost = np.isnan([*value.values()]).any(axis=0)
    for table in value, lower, upper:
        table.update({name: np.where(lost, np.nan, each) for name, each in table.items()})
    codes = np.where(lost & (status[""] == 0), Status.UNDEFINED, status[""]).astype(np.int8)
    method = "highest_density" if choice.highest_density else "credible"
    return Estimates(value, lower, upper, codes, method)
