"""A family and a NumPyro program of the same likelihood go through one core, to one answer."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import stats

import jaxlife as jl
from jaxlife.estimation.maximize import maximize_program
from jaxlife.estimation.profile.regions import trace_region
from jaxlife.inference import limit_methods
from jaxlife.models.interface import Model, Site
from jaxlife.models.quantities import Parameter
from jaxlife.models.traceable import Likelihood
from tests.reference import case, load


def weibull_program(data):
    scale = numpyro.sample("scale", dist.LogNormal(9.0, 3.0))
    shape = numpyro.sample("concentration", dist.LogNormal(0.0, 1.0))
    numpyro.deterministic("B10", scale * (-np.log(0.9)) ** (1 / shape))
    jl.observe("life", jl.Weibull(scale, shape), data)


@pytest.mark.long
def test_a_program_and_its_family_agree_with_survreg_and_in_every_limit():
    known, data = load("cases")["cases"]["fans"]["fits"]["Weibull"], case("fans")
    family, program = jl.fit(jl.Weibull, data), jl.fit_model(weibull_program, data)
    assert program.params == pytest.approx(known["params"], rel=1e-6)
    for method in "profile", "wald", "log_wald":
        pairs = [(family.quantile(0.1, method=method), program.interval("B10", method=method))]
        pairs += [
            [fit.interval(n, method=method) for fit in (family, program)] for n in family.params
        ]
        for ours, theirs in pairs:
            assert_allclose(ours[:3], theirs[:3], rtol=1e-6)
    edge, failed = trace_region(program.maximum, [0, 1], 0.9, count=9)
    heights = [jl.log_likelihood(jl.Weibull(*point), data) for point in edge]
    assert not failed.any()
    assert_allclose(2 * (known["log_likelihood"] - np.array(heights)), stats.chi2.ppf(0.9, 2), 1e-6)
    with pytest.raises(ValueError, match="auto, wald, log_wald, profile"):
        program.interval("scale", method="bootstrap")


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class PoissonLikelihood(Likelihood):
    count: float

    def terms(self, point):
        return self.count * point - jnp.exp(point)

    def values(self, point):
        return jnp.exp(point)

    def initial_points(self):
        return jnp.zeros((2, 1))


class Poisson(Model):
    """A third kind of model, with no more than the interface demands."""

    sites = {"mean": Site((), (0.0, np.inf))}
    moderate = np.array([True])

    def __init__(self, count):
        self.likelihood = PoissonLikelihood(np.float64(count))

    def explain(self, optimum):
        return jl.NoMaximumError("Nothing was counted.")


def test_a_new_model_gets_the_search_and_the_limits_from_the_interface_alone():
    mean = Parameter("mean", (0.0, np.inf))
    maximum = maximize_program(Poisson(7.0))
    found = limit_methods.estimate(maximum, mean, None, 0.95, "auto", "both", 0)
    ratios = np.array(found[1:3]) / 7
    assert found.value == pytest.approx(7)
    assert_allclose(14 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.95, 1), rtol=1e-7)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
@pytest.mark.parametrize("name", ["ball_bearings", "fans"])
def test_ranking_on_borrowed_kernels_equals_each_familys_own_fit(name):
    data = getattr(jl.datasets, name)()
    for family, ranked, error in jl.rank(data):
        if ranked is None:
            with pytest.raises(type(error), match=str(error).split("(")[0]):
                jl.fit(family, data)
            continue
        own = jl.fit(family, data)
        assert ranked.params == pytest.approx(own.params, rel=1e-7)
        units = np.outer(*[list(own.std_errors.values())] * 2)
        assert_allclose(ranked.covariance / units, own.covariance / units, atol=1e-6)
        assert ranked.log_likelihood == pytest.approx(own.log_likelihood, abs=1e-9)
        assert ranked.notes == own.notes


@pytest.mark.long
def test_ranking_intervals_on_borrowed_kernels_gives_survregs_fit():
    known = load("cases")["cases"]["cracks"]["fits"]["LogLogistic"]
    ranking = jl.rank(case("cracks"), [jl.LogLogistic, jl.LogLogisticPoisson])
    fit = next(fit for family, fit, _ in ranking if family is jl.LogLogistic)
    assert fit.params == pytest.approx(known["params"], rel=1e-6)
    assert fit.std_errors == pytest.approx(known["std_errors"], rel=1e-5)


def test_a_subclass_with_other_mathematics_borrows_nothing():
    class Doubled(jl.Exponential):
        def _log_cumulative_hazard(self, log_age):
            return jnp.log(2 * self.rate) + log_age

        def _log_hazard(self, log_age):
            return jnp.log(2 * self.rate) + 0 * log_age

        def _log_quantile(self, level):
            return level - jnp.log(2 * self.rate)

    data = case("fans")
    fits = {family: fit for family, fit, _ in jl.rank(data, [Doubled, jl.Weibull3])}
    assert fits[Doubled].params["rate"] == pytest.approx(6 / (data.lower * data.count).sum())


SETTINGS = pd.DataFrame({"unit": [1.0]})


def test_a_family_that_needs_scalar_parameters_and_reads_a_table_still_fits():
    class Summed(jl.LifetimeDistribution):
        arg_constraints = {"rate": constraints.positive}

        def __init__(self, rate):
            super().__init__(rate=rate)

        def _log_hazard(self, log_age):
            return jnp.log(jnp.sum(self.rate) * SETTINGS["unit"].item()) + 0 * log_age

        def _log_cumulative_hazard(self, log_age):
            return self._log_hazard(log_age) + log_age

    data = case("fans")
    rate = 12 / (data.lower * data.count).sum()
    assert jl.rank(data, [Summed]).best.params["rate"] == pytest.approx(rate)
    SETTINGS["unit"] = 2.0
    assert jl.fit(Summed, data).params["rate"] == pytest.approx(rate / 2)


def test_a_lost_profile_falls_back_within_the_range(monkeypatch):
    def lost(_):
        raise jl.FitError("Lost.")

    for method in "r_star", "profile":
        monkeypatch.setitem(limit_methods.METHODS, method, lost)
    fit = jl.fit(jl.Weibull, case("five_failures_in_1588"))
    assert fit.params["scale"] < 1.96 * fit.std_errors["scale"]
    assert fit.interval("scale", method="wald").lower == 0
    with pytest.warns(jl.AccuracyWarning, match="Wald limits instead"):
        assert fit.interval("scale") == fit.interval("scale", method="log_wald")


def test_a_fit_that_has_given_limits_can_be_pickled():
    fit = jl.fit(jl.Weibull, case("fans"))
    limits = fit.quantile(0.1)
    assert pickle.loads(pickle.dumps(fit)).quantile(0.1) == limits
