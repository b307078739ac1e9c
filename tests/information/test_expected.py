import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import jaxlife as jl
from tests.reference import load

UNIT = jl.Weibull(1.0, 1.0)
WATKINS_JOHN = load("watkins_john")["exact"]["recomputed"]
MILLION = load("watkins_john")["n_one_million"]["recomputed"]


def assert_information(actual, expected, tolerance=1e-9):
    """Entries are compared relative to the diagonal."""
    size = np.sqrt(np.diag(expected))
    assert_allclose((actual - np.array(expected)) / np.outer(size, size), 0, atol=tolerance)


def reversed_order(matrix):
    return np.array(matrix)[::-1, ::-1]


@pytest.mark.parametrize("row", WATKINS_JOHN + MILLION, ids=lambda r: f"{r['m']}-of-{r['n']}")
def test_watkins_and_john_information(row):
    n, m, units = row["n"], row["m"], np.array([2.5 / 40, 1 / 2.5])
    information = jl.expected_information(jl.Weibull(40.0, 2.5), jl.TypeII(n, m))
    assert information.dtype == np.float64
    assert_information(information, row["information"] * np.outer(units, units))
    # A hybrid test whose time limit is never reached is the same test, by another route.
    assert_information(jl.expected_information(UNIT, jl.Hybrid(n, m, 1e3)), row["information"])


def test_watkins_and_john_standardised_quantities():
    keys = "phi1", "phi2", "eq11_var_scale", "eq12_var_shape", "eq13_corr"
    for row in WATKINS_JOHN:
        assert_allclose(
            jl.papers.watkins_john(row["n"], row["m"]),
            [row[k] for k in keys],
            rtol=1e-9,
            atol=1e-11,
        )
    rows = [row for row in WATKINS_JOHN if row["n"] == 2500]
    together = jl.papers.watkins_john(2500, [row["m"] for row in rows])
    assert_allclose(together, [[row[k] for row in rows] for k in keys], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("n", [7, 60])
def test_every_number_of_failures_against_the_alternating_sums(n):
    def phi(m, power):
        terms = (
            (-1) ** (m - i)
            * mp.binomial(n, i - 1)
            * mp.binomial(n - i - 1, m - i)
            * mp.log(n + 1 - i) ** power
            for i in range(1, m + 1)
        )
        return float(mp.fsum(terms) / m)

    with mp.workdps(80):
        expected = [[phi(m, power) for m in range(1, n)] + [0] for power in (1, 2)]
    assert_allclose(jl.papers.watkins_john(n, np.arange(1, n + 1))[:2], expected, atol=1e-11)


def scheme(row, end):
    return {
        "type2": lambda: jl.TypeII(12, row["m"]),
        "doubly_type2": lambda: jl.TypeII(12, 12 - row["s_right"], left=row["r_left"]),
        "type1": lambda: jl.TypeI(12, end),
        "hybrid_min": lambda: jl.Hybrid(12, row["r"], end),
        "hybrid_max": lambda: jl.Hybrid(12, row["r"], end, stop="last"),
        "progressive_type2": lambda: jl.Progressive(row["removals"]),
    }[row["scheme"]]()


@pytest.mark.parametrize("row", load("information_formulas")["censoring_schemes"]["recomputed"])
@pytest.mark.long
def test_censoring_schemes(row):
    if row["family"].startswith("weibull"):
        assert_information(
            jl.expected_information(UNIT, scheme(row, -np.log(0.45))), row["information"]
        )
    else:
        plan = scheme(row, np.sqrt(-np.log1p(-(0.55**2))))
        information = jl.expected_information(jl.ExponentiatedWeibull(1.0, 2.0, 0.5), plan)
        assert_information(information, reversed_order(row["information"]))


def test_log_logistic_poisson():
    for row in load("log_logistic_poisson")["expected_information"]["recomputed"]:
        plan = jl.Complete(1) if row["censor_time"] is None else jl.TypeI(1, row["censor_time"])
        law = jl.LogLogisticPoisson(1.0, row["alpha"], row["lambda"])
        assert_information(
            jl.expected_information(law, plan, ["scale"]), reversed_order(row["information"])
        )
    for row in load("log_logistic_poisson")["complete_data_series"]["recomputed"]:
        law = jl.LogLogisticPoisson(1.0, row["alpha"], row["lambda"])
        rate, cross, shape = row["I11_I12_I22"]
        assert_information(
            jl.expected_information(law, jl.Complete(1), ["scale"]), [[shape, cross], [cross, rate]]
        )


def test_qians_limiting_matrices():
    for row in load("qian")["limiting_information"]["recomputed"]:
        law = jl.ExponentiatedWeibull(row["sigma"], row["beta"], row["alpha"])
        assert_information(
            jl.limiting_information(law, row["p"]), reversed_order(row["information"])
        )


def test_variance_constants():
    table = load("maghsoodloo")["c_table"]["recomputed"]
    assert_allclose(
        jl.papers.variance_constants(table["p"]),
        [table[c] for c in ("c11", "c22", "c12")],
        rtol=1e-9,
    )
    between = load("maghsoodloo")["c_at_22_over_30"]["recomputed"]
    assert jl.papers.variance_constants(22 / 30)._asdict() == pytest.approx(between, rel=1e-9)


def test_large_progressive_and_doubly_censored_tests_in_closed_form():
    # Equal removals are a complete sample of minima of five, whose log hazard is shifted by log 5.
    cross = 1 - np.euler_gamma - np.log(5)
    expected = 200 * np.array([[1, -cross], [-cross, np.pi**2 / 6 + cross**2]])
    assert_information(jl.expected_information(UNIT, jl.Progressive([4] * 200)), expected)
    row = next(row for row in WATKINS_JOHN if row["n"] == 1000)
    assert_information(
        jl.expected_information(UNIT, jl.Progressive([0] * 499 + [500])), row["information"]
    )
    # Seeing only the median of a million: the information of one nearly normal quantile.
    information = jl.expected_information(
        jl.Exponential(1.0), jl.TypeII(10**6, 500_000, left=499_999)
    )
    assert information[0, 0] == pytest.approx(1e6 * np.log(2) ** 2, rel=1e-5)


@pytest.mark.parametrize(
    ("censoring", "remaining", "end"),
    [
        (jl.Exponential(0.7), lambda t: np.exp(-0.7 * t), 40),
        (jl.Weibull(0.01, 8.0), lambda t: np.exp(-((t / 0.01) ** 8)), 0.02),
        (dist.Uniform(0.5, 2.0), lambda t: min(1, (2 - t) / 1.5), 2),
    ],
)
def test_random_censoring_against_adaptive_quadrature(censoring, remaining, end):
    def integrand(t):
        gradient = np.array([-2, 0.5 + np.log(t)])
        return np.outer(gradient, gradient) * 2 * t * np.exp(-t * t) * remaining(t)

    expected = integrate.quad_vec(integrand, 0, end, epsabs=0, epsrel=1e-12, points=[end / 4])[0]
    assert_information(
        jl.expected_information(jl.Weibull(1.0, 2.0), jl.RandomCensoring(9, censoring)),
        9 * expected,
    )


@pytest.mark.parametrize("shape", [2.001, 2.1, 3.0, 20.0])
def test_a_threshold_is_exact_right_down_to_shape_two(shape):
    information = jl.expected_information(jl.Weibull3(2.0, shape, -1.0), jl.Complete(1))
    assert information[2, 2] == pytest.approx(
        (shape - 1) ** 2 / 4 * special.gamma(1 - 2 / shape), rel=1e-9
    )
    assert information[0, 2] == pytest.approx(shape**2 / 4 * special.gamma(2 - 1 / shape), rel=1e-9)


@pytest.mark.parametrize("shape", [0.5, 1.0, 1.5, 2.0])
def test_infinite_information_is_said_to_be(shape):
    law, plan = jl.Weibull3(2.0, shape, 1.0), jl.Complete(10)
    with pytest.warns(jl.AccuracyWarning, match="threshold is infinite"):
        information = jl.expected_information(law, plan)
    assert information[2, 2] == np.inf
    cross = 10 * shape**2 / 4 * special.gamma(2 - 1 / shape) if shape > 1 else np.nan
    assert_allclose(information[0, 2], cross, rtol=1e-9)
    assert_information(information[:2, :2], jl.expected_information(jl.Weibull(2.0, shape), plan))
    with pytest.warns(jl.AccuracyWarning, match="infinite"):
        assert jl.simulated_information(0, law, plan, 100)[0][2, 2] == np.inf


def test_hiding_the_first_failure_makes_a_threshold_regular():
    # For a shifted exponential only the first seen failure tells of the threshold.
    def integrand(x, n=10):
        score = (n - 2) - 2 / np.expm1(x)
        return score**2 * 360 * np.expm1(-x) ** 2 * np.exp(-(n - 2) * x)

    plan, fixed = jl.TypeII(10, 8, left=2), ["scale", "concentration"]
    information = jl.expected_information(jl.Weibull3(1.0, 1.0, 5.0), plan, fixed)
    assert information[0, 0] == pytest.approx(integrate.quad(integrand, 0, 30)[0], rel=1e-9)


@pytest.mark.parametrize(
    ("law", "plan", "message"),
    [
        (jl.LogLogisticPoisson(2.0, 3.0, 0.0), jl.Complete(9), "cannot tell apart scale and rate"),
        (UNIT, jl.Inspection(9, [2.0]), "singular"),
        (jl.Weibull3(1.0, 3.0, 5.0), jl.TypeI(9, 4.0), "says nothing"),
    ],
)
def test_singular_information_is_said_to_be(law, plan, message):
    with pytest.warns(jl.AccuracyWarning, match=message):
        jl.expected_information(law, plan)


@pytest.mark.long
@pytest.mark.parametrize(
    "information",
    [
        lambda law, x: jl.expected_information(law, jl.TypeI(20, x)),
        lambda law, x: jl.expected_information(law, jl.Hybrid(20, 9, x, "last")),
        lambda law, x: jl.expected_information(law, jl.Inspection(20, [x / 3, x, 2 * x])),
        lambda law, x: jl.expected_information(law, jl.RandomCensoring(20, jl.Exponential(x))),
        lambda law, x: jl.expected_information(law, jl.TypeII(20, 9, 2)) * x,
        lambda law, x: jl.limiting_information(law, x),
    ],
    ids=["type_i", "hybrid", "inspection", "random", "type_ii", "limiting"],
)
def test_jit_vmap_and_grad_in_parameters_and_settings(information, x64):
    def total(v):
        return information(jl.Weibull(v[0], v[1]), v[2]).sum()

    points = np.array([[1.1, 1.7, 0.8], [0.7, 0.9, 0.4]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(total)))(points)
    assert_allclose(values, [total(point) for point in points], rtol=1e-12)
    differences = [[(total(p + h) - total(p - h)) / 2e-6 for h in 1e-6 * np.eye(3)] for p in points]
    assert_allclose(gradients, differences, rtol=1e-6)


def test_tracing_in_float32():
    row = WATKINS_JOHN[3]
    information = jax.jit(lambda s: jl.expected_information(jl.Weibull(s, 1.0), jl.TypeII(30, 22)))(
        1.0
    )
    assert information.dtype == np.float32
    assert_information(np.asarray(information), row["information"], 1e-5)


def test_standard_errors_from_expected_information():
    row, fit = WATKINS_JOHN[3], jl.fit(jl.Weibull, jl.datasets.elsayed(), information="expected")
    scale, shape = fit.params.values()
    expected = np.sqrt([row["eq11_var_scale"] / 22, row["eq12_var_shape"] / 22]) * [
        scale / shape,
        shape,
    ]
    assert_allclose(list(fit.std_errors.values()), expected, rtol=1e-9)
    with pytest.raises(ValueError, match="needs the test's plan"):
        jl.fit(jl.Weibull, jl.datasets.fans(), information="expected")


class AlphaPower(jl.LifetimeDistribution):
    """Mahdavi and Kundu's, with a survival that is a difference, as papers write it."""

    arg_constraints = dict.fromkeys(["alpha", "rate"], dist.constraints.positive)

    def _log_prob(self, log_age):
        exposure, log_alpha = self.rate * jnp.exp(log_age), jnp.log(self.alpha)
        constant = jnp.log(self.rate * log_alpha / (self.alpha - 1))
        return constant - exposure + (1 - jnp.exp(-exposure)) * log_alpha

    def _log_survival(self, log_age):
        power = self.alpha ** (1 - jnp.exp(-self.rate * jnp.exp(log_age)))
        return jnp.log((self.alpha - power) / (self.alpha - 1))


def test_a_survival_that_rounds_to_zero_loses_nothing_that_counts():
    law, log_alpha = AlphaPower(alpha=0.3, rate=1.0), np.log(0.3)

    def density(t):
        return log_alpha / -0.7 * np.exp(-t) * 0.3 ** -np.expm1(-t)

    def square(t):
        return (1 - t + t * np.exp(-t) * log_alpha) ** 2 * density(t)

    found = jl.expected_information(law, jl.Complete(12), fixed="alpha")
    assert_allclose(found, 12 * integrate.quad(square, 0, np.inf, epsabs=1e-12)[0], rtol=1e-8)
    # The second inspection can find no survivor, which leaves a binomial count at the first.
    failed = integrate.quad(density, 0, 0.5)[0]
    found = jl.expected_information(law, jl.Inspection(12, [0.5, 80.0]), fixed="alpha")
    assert_allclose(found, 12 * (0.5 * density(0.5)) ** 2 / (failed * (1 - failed)), rtol=1e-8)
