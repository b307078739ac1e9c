import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.bayes.priors.sensitivity import decided_parts
from tests.reference import awkward


def test_a_normal_prior_on_a_normal_mean():
    """With a share s of the precision, the slope at the 2.5% limits is -2.29 s, and 0 amid."""
    z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    assert decided_parts(z, -0.14 * z**2 / 2, 0.95) == []
    assert decided_parts(z, -0.17 * z**2 / 2, 0.95) == ["lower limit", "upper limit"]
    assert decided_parts(z, -0.5 * z**2 / 2, 0.95, "lower") == ["lower limit"]


@pytest.mark.long
def test_late_entry_that_leaves_the_life_to_the_prior(tmp_path):
    with pytest.warns(jl.AccuracyWarning, match=r"prior decides.*B10 life \(median, lower limit"):
        post = jl.posterior(jl.Weibull, awkward("late_posterior_unflagged"))
    assert "B10 life (median" in "".join(post.notes)
    assert "reliability at 100 (" in post.summary(times=[100]).replace("\n", " ")
    post.save(tmp_path / "post.nc")
    assert jl.load(tmp_path / "post.nc").notes == post.notes


@pytest.mark.long
def test_with_no_failure_the_lower_limit_rests_on_the_prior_too():
    with pytest.warns(jl.AccuracyWarning, match="a lower limit too"):
        post = jl.posterior(jl.Weibull, awkward("zero_failures"), fixed={"concentration": 2.0})
    assert "B10 life (median, lower limit, upper limit)" in "".join(post.notes)


def test_data_that_decide_get_no_note_and_a_stated_prior_no_warning():
    assert jl.posterior(jl.Weibull, jl.datasets.fans()).notes == ()
    post = jl.posterior(jl.Weibull, jl.datasets.fans(), {"concentration": (1.9, 2.1)})
    assert "concentration (lower limit, upper limit)" in "".join(post.notes)


def test_a_far_figure_is_judged_when_it_is_asked_for():
    post = jl.posterior(jl.Weibull, jl.Lifetimes.type_ii([5, 8, 9, 13, 20], 30))
    with pytest.warns(jl.AccuracyWarning, match=r"mean life \(upper limit\)"):
        post.mean_life(side="upper")


@pytest.mark.long
def test_ratios_and_forecasts_for_a_group_with_no_failure_rest_on_the_prior():
    """The likelihood is flat in how long its life is, so only the prior bounds that."""
    times, groups = 100 * np.random.default_rng(0).weibull(2, 60), np.resize(["a", "b"], 60)
    data = jl.Lifetimes.right_censored(times, failed=groups == "a", covariates={"group": groups})
    post = jl.posterior(jl.Regression(jl.Weibull, "group"), data)
    failing, lasting = post.at(group="a"), post.at(group="b")
    forecasts = [
        ("the number of failures", lambda life: life.fleet_failures(50, [10], [1000])),
        ("the number of failures", lambda life: life.returns(5, 10.0, [10], [1000])),
        ("the remaining life at 50", lambda life: life.remaining_life(50)),
    ]
    ratios = [
        ("acceleration factor", lambda life: life.acceleration_factor(failing)),
        ("hazard ratio", lambda life: life.hazard_ratio(failing, time=50)),
    ]
    for label, ask in forecasts + ratios:
        with pytest.warns(jl.AccuracyWarning, match=f"prior decides.*{label}"):
            ask(lasting)
    for _, ask in forecasts:
        ask(failing)


@pytest.mark.long
def test_a_program_is_judged_too():
    def model(values):
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("mean", dist.Normal(0.0, 1.0)), 1.0), obs=values
        )

    assert "mean (lower limit, upper limit)" in "".join(jl.posterior(model, np.zeros(1)).notes)
    assert jl.posterior(model, np.zeros(100)).notes == ()


@pytest.mark.parametrize(
    "options", [{}, {"fixed": {"concentration": 0.6}}, {"priors": {"concentration": (2, 4)}}]
)
def test_tied_first_failures_make_a_thresholds_posterior_improper(options):
    with pytest.raises(jl.FitError, match=r"improper: 3 failures tie.*resolution="):
        jl.posterior(jl.Weibull3, awkward("w3_tied_posterior"), **options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The prior decides")
def test_following_that_advice_gives_the_posterior_of_a_grid():
    data, priors = awkward("w3_tied_posterior"), {"threshold": dist.Normal(80.0, 30.0)}
    priors["scale"] = dist.LogNormal(5.0, 1.0)
    post = jl.posterior(
        jl.Weibull3, data, priors, fixed={"concentration": 0.5}, resolution=10, draws=3000
    )
    origin, log_scale = np.meshgrid(np.linspace(0, 105, 2101), np.linspace(1, 9, 81))
    law = stats.weibull_min(0.5, origin[..., None], np.exp(log_scale)[..., None])
    mass = (law.cdf(data.lower + 5) - law.cdf(data.lower - 5)).prod(axis=-1)
    mass = (mass * stats.norm.pdf(origin, 80, 30) * stats.norm.pdf(log_scale, 5, 1)).sum(axis=0)
    below = np.interp(post.interval("threshold", 0.8)[:3], origin[0], mass.cumsum() / mass.sum())
    assert_allclose(below, [0.5, 0.1, 0.9], atol=0.02)
