"""A new kind of specification needs its line in ``MODELS``, and nothing outside ``models``."""

import dataclasses

import numpy as np
import pytest

import jaxlife as jl
from jaxlife.models.choice import MODELS
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.specification import CovariateSpecification


@dataclasses.dataclass(frozen=True)
class PowerLaw(CovariateSpecification):
    """No subclass of ``Regression``, though it has the likelihood of one."""

    family: type
    stress: str

    @property
    def __name__(self):
        return f"{self.family.__name__} with a power of {self.stress}"

    @property
    def columns(self):
        return (self.stress,)

    def equations(self, covariates, counted=...):
        return jl.Regression(self.family, f"log({self.stress})").equations(covariates, counted)

    def _settings(self):
        return {"stress": self.stress}

    @staticmethod
    def _from_settings(family, settings):
        return PowerLaw(family, settings["stress"])


NEW, OLD = PowerLaw(jl.Weibull, "volts"), jl.Regression(jl.Weibull, "log(volts)")
PLAN = jl.AcceleratedPlan([jl.Complete(12)] * 2, volts=[2.0, 4.0])
VOLTS = np.repeat([2.0, 4.0], 12)
TIMES = np.random.default_rng(0).weibull(2.0, 24) * 1000 / VOLTS**2
DATA = jl.Lifetimes.complete(TIMES, covariates={"volts": VOLTS})


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS, PowerLaw, RegressionModel)


def test_it_is_fitted_ranked_and_tested():
    expected = jl.fit(OLD, DATA)
    many = jl.fit_many(NEW, [DATA, DATA])
    assert many.log_likelihood == pytest.approx([expected.log_likelihood] * 2)
    best = jl.rank(DATA, [jl.Weibull, NEW]).best
    assert best.family == NEW
    assert jl.likelihood_ratio_test(jl.fit(jl.Weibull, DATA), best).degrees_of_freedom == 1


def test_it_is_saved_and_loaded(tmp_path):
    fit = jl.fit(NEW, DATA)
    fit.save(tmp_path / "fit.json")
    loaded = jl.load(tmp_path / "fit.json")
    assert (loaded.family, loaded.params) == (NEW, fit.params)


def test_its_values_plan_a_test():
    new, old = (
        jl.precision(jl.fit(each, DATA).distribution, PLAN, "quantile", 0.1, use={"volts": 1.0})
        for each in (NEW, OLD)
    )
    assert new == pytest.approx(old)
