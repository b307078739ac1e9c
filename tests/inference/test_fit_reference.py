"""Fits against R's survreg and the recomputed tables, with float64 never enabled by the user."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from tests.reference import case, load, smallest

CASES = [(name, family) for name, c in load("cases")["cases"].items() for family in c["fits"]]
ELSAYED = load("maghsoodloo")["elsayed_5_19"]["recomputed"]


@pytest.mark.parametrize(("name", "family"), CASES)
@pytest.mark.long
def test_survreg_cases(name, family):
    expected = load("cases")["cases"][name]["fits"][family]
    if expected == "no maximum":
        runaway = (
            "threshold nears the first failure" if family == "Weibull3" else "concentration grows"
        )
        with pytest.raises(jl.NoMaximumError, match=f"{runaway}.*fixed=.*posterior"):
            jl.fit(getattr(jl, family), case(name))
        return
    fit = jl.fit(getattr(jl, family), case(name))
    assert fit.params == pytest.approx(expected["params"], rel=1e-6)
    assert fit.std_errors == pytest.approx(expected["std_errors"], rel=1e-5)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-9)


def test_elsayed_example():
    fit = jl.fit(jl.Weibull, jl.datasets.elsayed())
    assert list(fit.params) == ["scale", "concentration"]
    assert_allclose(
        list(fit.params.values()), [ELSAYED["scale_mle"], ELSAYED["shape_mle"]], rtol=1e-8
    )
    assert_allclose(fit.information, ELSAYED["observed_information"], rtol=1e-6)
    assert_allclose(
        jl.observed_information(fit.distribution, fit.data),
        ELSAYED["observed_information"],
        rtol=1e-6,
    )
    assert_allclose(fit.covariance, ELSAYED["covariance"], rtol=1e-6)
    deviance = -2 * ELSAYED["loglik_without_constant"]
    assert (fit.aic, fit.bic) == pytest.approx((deviance + 4, deviance + 2 * np.log(30)))
    assert fit.status is jl.Status.CONVERGED
    for name, key in ("scale", "log_wald_90_scale"), ("concentration", "log_wald_90_shape"):
        assert fit.interval(name, 0.9, "log_wald")[1:3] == pytest.approx(ELSAYED[key], rel=1e-7)


@pytest.mark.parametrize(
    "row", load("qian")["fits"]["recomputed"], ids=lambda r: f"{r['data']}-{r['r']}-{r['model']}"
)
def test_qians_tables(row):
    data = smallest(row["data"], row["r"])
    if not row.get("finite_mle", True):
        with pytest.raises(jl.NoMaximumError, match=r"concentration grows.*smaller family"):
            jl.fit(jl.ExponentiatedWeibull, data)
        return
    symbols = {"power": "alpha", "concentration": "beta", "scale": "sigma"}
    if row["model"] == "EED":
        del symbols["concentration"]
    fit = jl.fit(
        jl.ExponentiatedExponential if row["model"] == "EED" else jl.ExponentiatedWeibull, data
    )
    assert fit.params == pytest.approx({n: row[s] for n, s in symbols.items()}, rel=1e-6)
    assert fit.std_errors == pytest.approx(
        dict(zip(symbols, row["se_observed"], strict=True)), rel=1e-5
    )
    assert -fit.log_likelihood == pytest.approx(row["neg_loglik"], abs=1e-9)


def test_qians_profile_with_the_shape_fixed():
    row = load("qian")["fits"]["recomputed"][-1]
    for point in row["profile"]:
        fit = jl.fit(
            jl.ExponentiatedWeibull,
            smallest("carbon_fibres", 80),
            fixed={"concentration": point["beta"]},
        )
        assert fit.params == pytest.approx(
            {"scale": point["sigma"], "power": point["alpha"]}, rel=1e-6
        )
