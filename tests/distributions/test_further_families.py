"""The gamma, Gompertz and their like, against values computed in mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.scipy.special import gammaincc
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import stats

import jaxlife as jl
from tests.reference import load, model_case, model_data

# Each takes the reference's parameters, in its order.
FAMILIES = {
    "gamma": lambda scale, shape: jl.Gamma(shape, 1 / scale),
    "generalised_gamma": jl.GeneralizedGamma,
    "gompertz": jl.Gompertz,
    "normal": jl.Normal,
    "smallest_extreme_value": jl.SmallestExtremeValue,
    "inverse_gaussian": jl.InverseGaussian,
    "birnbaum_saunders": jl.BirnbaumSaunders,
    "frechet": jl.Frechet,
}
LOGS = {"log_pdf": "log_prob", "log_cdf": "log_cdf", "log_survival": "log_survival"}
CASES = load("models")["cases"]
FITS = [name for name, case in CASES.items() if case["feature"] == "family_fit"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.long
def test_tails_and_their_gradients(family, x64):
    def logs(params, time):
        return jnp.stack([getattr(FAMILIES[family](*params), name)(time) for name in LOGS.values()])

    both = jax.jit(jax.vmap(lambda p, t: (logs(p, t), jax.jacrev(logs)(p, t)), (None, 0)))
    cases = [case for name, case in CASES.items() if name.startswith(f"tails_{family}_")]
    assert cases
    for case in cases:
        known, names = case["expected"], list(case["inputs"])
        times = np.resize(known["t"], 8)
        values, slopes = (
            x[: len(known["t"])] for x in both(np.array([*case["inputs"].values()], float), times)
        )
        assert_allclose(values.T, [known[name] for name in LOGS], rtol=1e-10, atol=1e-300)
        expected = np.array([[known[f"grad_{log}"][name] for name in names] for log in LOGS])
        # The reference's differences give 0 for slopes that equal a time of 4e-42 or less.
        floor = 1e-41 if family == "gompertz" else 1e-300
        assert_allclose(slopes.transpose(1, 2, 0), expected, rtol=1e-8, atol=floor)


@pytest.mark.long
@pytest.mark.parametrize("name", [*FITS, *(f"locomotive_{family}" for family in FAMILIES)])
def test_fits(name):
    case = model_case(name)
    known, build = case["expected"], FAMILIES[case["family"]]
    truth = build(*known["params"].values())
    fit = jl.fit(type(truth), model_data(case["dataset"], **case.get("rows", {})))
    errors = list(known["std_errors"].values())
    if case["family"] == "gamma":
        errors = [errors[1], errors[0] * truth.rate**2]
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)
    assert_allclose([*fit.std_errors.values()], errors, rtol=1e-5)
    for (parameter, value), error in zip(fit.params.items(), errors, strict=True):
        assert value == pytest.approx(getattr(truth, parameter), abs=1e-5 * error)
    assert fit.quantile(0.1, method="wald").value == pytest.approx(known["b10"], rel=1e-5)


@pytest.mark.long
def test_the_gammas_second_derivatives_in_both_tails(x64):
    def logs(params, time):
        return jnp.stack([jl.Gamma(*params).log_cdf(time), jl.Gamma(*params).log_survival(time)])

    hessian = jax.jit(jax.hessian(logs))
    for shape, time in [
        (0.01, 1e-30),
        (0.01, 0.5),
        (0.3, 900.0),
        (3.0, 1e5),
        (5.0, 5.0),
        (40.0, 1e-3),
        (2e3, 1500.0),
        (2e3, 4e3),
    ]:
        side = int(time > shape)

        def exact(k, rate, time=time, side=side):
            ends = (rate * time, mp.inf) if side else (0, rate * time)
            return mp.log(mp.gammainc(k, *ends, regularized=True))

        with mp.workdps(50):
            expected = [float(mp.diff(exact, (shape, 1), n)) for n in ((2, 0), (1, 1), (0, 2))]
        found = hessian(np.array([shape, 1.0]), time)[side]
        assert_allclose(found[np.triu_indices(2)], expected, rtol=1e-7)


@pytest.mark.long
def test_a_gompertz_life_whose_hazard_dies_away(x64):
    life, lasting = jl.Gompertz(0.5, -1.0), np.exp(-0.5)
    assert_allclose([life.survival(np.inf), life.cdf(np.inf)], [lasting, 1 - lasting])
    assert_allclose(life.icdf(np.array([0.2, 0.5])), [-np.log1p(2 * np.log(0.8)), np.inf])
    assert life.mean == life.variance == np.inf
    plan = jl.TypeI(40, 30.0)
    simulated, error = jl.simulated_information(0, life, plan, 4096)
    assert (np.abs(jl.expected_information(life, plan) - simulated) < 4 * error).all()
    with pytest.raises(ValueError, match="might never end"):
        jl.TypeII(10, 5).sample(0, life)


@pytest.mark.long
@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_the_normal_is_the_textbooks_in_any_unit(unit):
    x = np.repeat([0.0, 1.0, 2.0], 5)
    times = unit * (1000 - 3 * x + stats.norm.rvs(size=15, random_state=0))
    line = stats.linregress(x, times)
    fit = jl.fit(jl.Regression(jl.Normal, "x"), jl.Lifetimes.complete(times, covariates={"x": x}))
    assert_allclose([fit.params["intercept"], fit.params["x"]], line[1::-1], rtol=1e-8)
    assert fit.std_errors["x"] == pytest.approx(line.stderr * np.sqrt(13 / 15), rel=1e-6)
    found = jl.fit(jl.Normal, jl.Lifetimes.complete(times)).mean_life(method="profile")
    half = times.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 15))
    assert_allclose(np.subtract(found[1:3], times.mean()), [-half, half], rtol=1e-5)


@pytest.mark.long
def test_few_failures_by_count_are_warned_of_and_the_advice_is_exact():
    """For a location-scale family the root is a pivot, so the lognormal's limits are a check."""
    times = np.array([8.1, 8.9, 9.2, 9.6, 9.7])
    with pytest.warns(jl.AccuracyWarning, match="bootstrap_root"):
        jl.fit(jl.Gamma, jl.Lifetimes.type_ii(times, n=20)).interval("concentration")
    fit = jl.fit(jl.Normal, jl.Lifetimes.type_ii(times, n=20))
    exact = jl.fit(jl.LogNormal, jl.Lifetimes.type_ii(np.exp(times), n=20)).interval("scale", 0.9)
    assert_allclose(fit.interval("scale", 0.9, "bootstrap_root")[:3], exact[:3], rtol=0.08)


class OwnGamma(jl.LifetimeDistribution):
    arg_constraints = {"shape_": constraints.positive}

    def __init__(self, shape_):
        super().__init__(shape_=shape_)

    def _log_prob(self, log_age):
        return jax.scipy.stats.gamma.logpdf(jnp.exp(log_age), self.shape_)

    def _log_survival(self, log_age):
        return jnp.log(gammaincc(self.shape_, jnp.exp(log_age)))


def test_a_family_with_no_second_derivative_is_told_so():
    with pytest.raises(NotImplementedError, match=r"cannot differentiate twice.*jaxlife\.Gamma"):
        jl.fit(OwnGamma, jl.Lifetimes.type_i([1.0, 2.0], n=4, end=3.0))


@pytest.mark.long
@pytest.mark.parametrize("shape", [0.02, 0.05, 0.3, 5000.0])
def test_a_gamma_of_any_shape_is_fitted(shape):
    for times in np.random.default_rng(0).gamma(shape, size=(10, 10)):
        expected, _, scale = stats.gamma.fit(times, floc=0)
        found = jl.fit(jl.Gamma, jl.Lifetimes(times, times)).params
        assert_allclose([found["concentration"], found["rate"]], [expected, 1 / scale], rtol=1e-7)
