"""Order, collapse, needless parts, and failure modes that are masked or seen at inspections."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from tests.model_table import MODES, TABLE, WEIBULLS

ENTRIES = {entry.name: entry for entry in TABLE}
ONE_WEIBULL = jl.Lifetimes.complete(100 * stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 2))


@pytest.mark.long
def test_masked_causes_and_modes_within_intervals():
    seal, wear = stats.weibull_min(1.2, scale=1200), stats.lognorm(0.4, scale=800)
    rows = [
        (500, 500, "seal"),
        (600, 600, None),
        (300, 900, "wear"),
        (0, 200, "seal"),
        (100, 700, None),
    ]
    lower, upper, mode = zip(*rows, (950, np.inf, None), strict=True)

    def ending(first, other, low, high):
        return integrate.quad(lambda t: first.pdf(t) * other.sf(t), low, high, epsrel=1e-12)[0]

    chances = [
        seal.pdf(500) * wear.sf(500),
        seal.pdf(600) * wear.sf(600) + wear.pdf(600) * seal.sf(600),
        ending(wear, seal, 300, 900),
        ending(seal, wear, 0, 200),
        seal.sf(100) * wear.sf(100) - seal.sf(700) * wear.sf(700),
        seal.sf(950) * wear.sf(950),
    ]
    found = jl.log_likelihood(
        MODES(1200.0, 1.2, np.log(800), 0.4), jl.Lifetimes(lower, upper, mode=mode)
    )
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-8)


def test_modes_must_be_those_of_the_model():
    with pytest.raises(jl.DataError, match="record none"):
        jl.fit(MODES, ONE_WEIBULL)
    with pytest.raises(jl.DataError, match=r"row 1.*'leak' is not among"):
        jl.fit(MODES, jl.Lifetimes.complete([1, 2], mode=["seal", "leak"]))
    with pytest.raises(ValueError, match="cannot be ranked"):
        jl.rank(ENTRIES["recorded"].data(), [MODES, jl.Weibull])


@pytest.mark.long
def test_each_recorded_mode_is_its_own_fit_with_the_others_as_survivors():
    data = ENTRIES["recorded"].data()
    fit, own = jl.fit(MODES, data), data.mode == "wear"
    sigma, _, median = stats.lognorm.fit(
        stats.CensoredData(data.lower[own], right=data.lower[~own]), floc=0
    )
    alone = jl.fit(jl.LogNormal, jl.Lifetimes.right_censored(data.lower, failed=own))
    for view in fit.mode("wear"), fit.without("seal"):
        assert_allclose([*view.params.values()], [np.log(median), sigma], rtol=1e-4)
        assert_allclose(*(each.quantile(0.1, method="profile")[:3] for each in (view, alone)), 1e-6)
    share = integrate.quad(
        lambda t: ENTRIES["recorded"].life(fit.params, {}, t)[0][1], 0, 2e4, points=[500, 2000]
    )[0]
    found = fit.failure_share("wear")
    assert found.value == pytest.approx(share, rel=1e-7)
    assert 0 < found.lower < share < found.upper < 1
    with pytest.raises(jl.NoMaximumError, match="wear"):
        jl.fit(MODES, data[~own])


@pytest.mark.long
def test_labels_cannot_switch():
    entry = ENTRIES["mixture"]
    draws = jl.posterior(entry.model, entry.data()).draws
    first, second = (
        draws[f"scale_{i}"] * 0.10536 ** (1 / draws[f"concentration_{i}"]) for i in (1, 2)
    )
    assert (first < second).all()
    with pytest.raises(ValueError, match="shortest first"):
        jl.study(0, entry.model(750.0, 4.0, 60.0, 1.5, 0.65), entry.plan(100), 10)


@pytest.mark.long
@pytest.mark.filterwarnings("error::jaxlife.AccuracyWarning")
@pytest.mark.parametrize(
    "family",
    [jl.Mixture.of(*WEIBULLS), jl.CompetingRisks.of(*WEIBULLS), jl.LimitedFailure.of(jl.Weibull)],
)
def test_one_population_needs_no_second_component(family):
    with pytest.raises(
        (jl.NoMaximumError, jl.AccuracyWarning), match=r"is not needed: Weibull|collapses"
    ):
        jl.fit(family, ONE_WEIBULL)


@pytest.mark.long
def test_a_component_that_collapses_onto_a_failure_is_no_fit():
    with pytest.raises(jl.NoMaximumError, match="collapse"):
        jl.fit(jl.Mixture.of(*WEIBULLS), jl.Lifetimes.complete([1, 1, 1, 50, 80, 100, 120, 160]))
