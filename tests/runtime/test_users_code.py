"""A user's code is taken as it is at each call, and a result keeps the code it was made with.

Each family here has a constant hazard, ``rate`` times some multiple, so every answer is a formula.
"""

import argparse
import copy
import dataclasses
import functools
import os
import pickle
import types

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
from jaxlife.distributions.recorded import original, recorded
from jaxlife.runtime import compiling, public_call
from jaxlife.runtime.precision import run_kernel
from jaxlife.runtime.recording import record
from jaxlife.storage import saved_posterior

# Twelve failures in a total time of 24.
DATA = jl.Lifetimes.complete([1.0, 3.0] * 6)
B10 = -2 * np.log(0.9)
K = 1.0


def height(hazard):
    return 12 * np.log(hazard) - 24 * hazard


class Paced(jl.LifetimeDistribution):
    arg_constraints = {"rate": constraints.positive}

    def hazard_rate(self):
        return self.rate * K

    def _log_hazard(self, log_age):
        return jnp.log(self.hazard_rate()) + 0 * log_age

    def _log_cumulative_hazard(self, log_age):
        return self._log_hazard(log_age) + log_age

    def _log_quantile(self, level):
        return level - jnp.log(self.hazard_rate())


def family_with(hazard_rate, **members):
    return type("Own", (Paced,), {"hazard_rate": lambda self: hazard_rate(self.rate), **members})


@pytest.fixture
def set_k(monkeypatch):
    return functools.partial(monkeypatch.setitem, globals(), "K")


@dataclasses.dataclass(slots=True)
class Slotted:
    k: float

    def get(self):
        return self.k


def module_with(k):
    package, config = types.ModuleType("project"), types.ModuleType("project.config")
    package.config, config.K = config, k
    return package


@pytest.mark.parametrize(
    ("make", "read"),
    [
        (Slotted, lambda held: held.k),
        (module_with, lambda held: held.config.K),
        (lambda k: argparse.Namespace(k=k), lambda held: held.k),
        (lambda k: os.environ.update(PACE=str(k)), lambda _: float(os.environ["PACE"])),
        (lambda k: Slotted(k).get, lambda held: held()),
        (lambda k: pd.Series([0], index=[k]), lambda held: held.index[0]),
        (lambda k: jl.Weibull(k, 2.0), lambda held: held.scale),
        (jnp.array, lambda held: held),
        (lambda k: np.array([k / 4, 3 * k / 4]), lambda held: jnp.sum(held)),
    ],
    ids=["slots", "module", "namespace", "environ", "method", "index", "law", "jax", "table"],
)
def test_a_constant_is_seen_wherever_it_sits(make, read, monkeypatch):
    monkeypatch.setenv("PACE", "")
    family = family_with(lambda rate: rate * read(held))
    for k in 1.0, 2.0:
        held = make(k)
        assert vars(recorded(family))["__fingerprint__"] is not None
        assert jl.fit(family, DATA).params["rate"] == pytest.approx(0.5 / k)
        assert jl.log_likelihood(family(rate=1.0), DATA) == pytest.approx(height(k))


def test_under_grad_and_numpyros_own_transforms(set_k):
    def model():
        rate = numpyro.sample("rate", dist.ImproperUniform(constraints.positive, (), ()))
        numpyro.factor("data", jl.log_likelihood(Paced(rate=rate), DATA))

    for k in 1.0, 10.0:
        set_k(k)
        slope = jax.grad(lambda rate: jl.log_likelihood(Paced(rate=rate), DATA))(1.0)
        assert slope == pytest.approx(12 - 24 * k)
        density = jax.jit(lambda at: numpyro.infer.util.log_density(model, (), {}, at)[0])
        assert density({"rate": 1.0}) == pytest.approx(height(k))


def test_built_in_families_and_equal_code_keep_their_classes(set_k):
    mixture = jl.Mixture.of(jl.Weibull, jl.Gamma)
    assert [recorded(jl.Weibull), recorded(mixture)] == [jl.Weibull, mixture]
    first = recorded(Paced)
    assert recorded(Paced) is recorded(first) is first
    set_k(2.0)
    assert recorded(Paced) is not first


def test_a_users_family_is_traced_once_in_a_call_and_its_kernels_are_not(monkeypatch):
    calls = []
    family = family_with(lambda rate: calls.append(1) or rate * 1.0)
    recorded(family)
    once = len(calls)
    fit = jl.fit(family, DATA)
    fit.interval("rate", method="wald")
    assert len(calls) == 2 * once
    # As in a later process.
    compiling.forget_kernels()
    monkeypatch.setattr(compiling, "_lower", None)
    assert jl.fit(family_with(lambda rate: rate * 1.0), DATA).params == fit.params


def test_a_fit_keeps_its_code(set_k, monkeypatch):
    fit = jl.fit(Paced, DATA)
    early, unasked = fit.distribution, dataclasses.replace(fit)
    set_k(1.2)
    monkeypatch.setattr(Paced, "_log_cdf", lambda self, x: 0 * x, raising=False)
    assert fit.family is type(early) is type(unasked.distribution) is Paced
    assert repr(early) == "Paced(rate=0.5)"
    for each in fit, unasked:
        assert each.quantile(0.1, method="wald").value == pytest.approx(B10)
    copies = copy.copy(early), copy.deepcopy(early), jax.tree.map(lambda x: x, early)
    for life in early, unasked.distribution, *copies:
        assert life.cdf(B10) == pytest.approx(0.1)
    assert jl.log_likelihood(early, DATA) == pytest.approx(height(0.5))
    assert jl.score(early, DATA) == pytest.approx([0], abs=1e-6)
    assert Paced(rate=0.5).hazard(1.0) == pytest.approx(0.6)


def test_a_regression_and_a_composite_keep_their_code(set_k):
    data = jl.Lifetimes.complete([1.0, 3.0, 2.0, 6.0], covariates={"x": [0, 0, 1, 1]})
    regression = jl.Regression(Paced, rate="x")
    fit, cure = jl.fit(regression, data), recorded(jl.LimitedFailure.of(Paced))
    assert pickle.loads(pickle.dumps(fit)).params == fit.params
    values = pickle.dumps(fit.distribution)
    set_k(3.0)
    with pytest.raises(jl.DataError, match="Paced has changed"):
        pickle.loads(values)
    assert fit.family == regression
    for life in fit.at(x=1).distribution, fit.distribution.at(x=1):
        assert type(life) is Paced
        assert life.hazard(1.0) == pytest.approx(0.25)
    assert original(cure) is jl.LimitedFailure.of(Paced)
    assert cure(1.0, 0.5).cdf(1.0) == pytest.approx(0.5 * stats.expon.cdf(1.0))


@pytest.mark.long
def test_a_posterior_keeps_its_code(set_k, tmp_path):
    post = jl.posterior(Paced, DATA, {"rate": dist.Gamma(1.0, 2.0)}, chains=2)
    set_k(1000.0)
    assert post.family is type(post.distribution) is Paced
    rate = stats.gamma(13, scale=1 / 26).median()
    assert post.quantile(0.1).value == pytest.approx(-np.log(0.9) / rate, rel=0.05)
    assert np.median(post.distribution.hazard(1.0)) == pytest.approx(rate, rel=0.05)
    assert_loads_only_with_k_of_1(post, set_k, tmp_path / "new.nc")
    # As 0.2.0 wrote it.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saved_posterior, "own_log_likelihood", lambda *_: None)
        assert_loads_only_with_k_of_1(post, set_k, tmp_path / "old.nc")


def assert_loads_only_with_k_of_1(result, set_k, path):
    result.save(path)
    kept = pickle.dumps(result)
    for load in lambda: jl.load(path, Paced), lambda: pickle.loads(kept):
        set_k(1.0)
        loaded = load()
        set_k(1.2)
        assert loaded.family is Paced
        assert_allclose(loaded.distribution.hazard(1.0), result.distribution.rate, rtol=1e-6)
        with pytest.raises(jl.DataError, match="Paced has changed since this was saved"):
            load()


def test_a_saved_fit_is_refused_with_other_code(set_k, tmp_path):
    assert_loads_only_with_k_of_1(jl.fit(Paced, DATA), set_k, tmp_path / "fit.json")


@pytest.mark.long
def test_a_study_keeps_its_code_in_float32_too(set_k):
    study = jl.study(0, Paced(rate=0.5), jl.Complete(10), 400, quantiles=[0.1], dtype="float32")
    assert pickle.loads(pickle.dumps(study)).truth == study.truth
    set_k(2.0)
    assert type(study.distribution) is Paced
    assert study.distribution.icdf(0.1) == pytest.approx(B10)
    assert study.redone < 40
    assert np.mean(study.estimates["rate"]) == pytest.approx(0.5 * 10 / 9, rel=0.06)


def test_formulas_for_one_number_broadcast():
    life = recorded(family_with(lambda rate: jnp.sum(rate) * 2))(np.array([[1.0], [2.0]]))
    assert_allclose(life.cumulative_hazard(np.array([1.0, 3.0])), [[2, 6], [4, 12]], rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("in_a_loop", [False, True])
def test_a_table_keeps_its_digits_though_it_is_recorded_in_float32_too(in_a_loop, x64):
    nodes, weights = np.polynomial.legendre.leggauss(3)

    def hazard(rate):
        def integral(_, rate):
            """Of ``rate * x**2`` between -1 and 1."""
            return (rate * weights * nodes**2).sum()

        first = jax.lax.fori_loop(0, 1, integral, rate) if in_a_loop else integral(0, rate)
        return first + (rate * weights).sum()

    stand_in = recorded(family := family_with(hazard))
    assert recorded(family) is stand_in
    assert stand_in(3.0).hazard(1.0) == pytest.approx(8, rel=1e-14)
    with jax.enable_x64(False):
        assert stand_in(3.0).hazard(1.0) == pytest.approx(8)


def test_a_constructor_and_a_built_in_parent_are_part_of_the_code(set_k):
    class KnownShape(jl.Weibull):
        arg_constraints = {"scale": constraints.positive}
        _spread_name = None

        def __init__(self, scale):
            super().__init__(scale, K)

    class Scaled(Paced):
        def __init__(self, rate):
            super().__init__(rate=rate * K)

    set_k(2.0)
    shaped, scaled = recorded(KnownShape)(3.0), jl.fit(Scaled, DATA)
    set_k(5.0)
    assert shaped.cdf(2.0) == pytest.approx(stats.weibull_min(2, scale=3).cdf(2.0))
    assert scaled.params["rate"] == pytest.approx(0.5 / 4)
    assert scaled.distribution.hazard(1.0) == pytest.approx(0.5)


def test_a_patched_built_in_family_is_a_users(monkeypatch):
    assert jl.log_likelihood(jl.Exponential(1.0), DATA) == pytest.approx(-24)
    with monkeypatch.context() as patch:
        doubled = functools.wraps(jl.Exponential._log_survival)(
            lambda self, log_age: -2 * self.rate * jnp.exp(log_age)
        )
        patch.setattr(jl.Exponential, "_log_survival", doubled, raising=False)
        assert jl.log_likelihood(jl.Exponential(1.0), DATA) == pytest.approx(-48)
        fit = jl.fit(jl.Exponential, DATA)
    assert fit.family is jl.Exponential
    assert fit.params["rate"] == pytest.approx(0.25)
    assert fit.distribution.log_survival(1.0) == pytest.approx(-0.5)
    assert jl.log_likelihood(jl.Exponential(1.0), DATA) == pytest.approx(-24)


def test_what_cannot_be_recorded_runs_until_the_family_changes(set_k):
    def by_callback(rate):
        return rate * jax.pure_callback(lambda: np.float32(K), jax.ShapeDtypeStruct((), "f4"))

    on_host = family_with(lambda rate: rate * K, mean=property(lambda s: 1 / float(s.rate) / K))
    mean, fit = recorded(on_host)(0.5), jl.fit(family_with(by_callback), DATA)
    assert (mean.mean, fit.params["rate"]) == pytest.approx((2, 0.5))
    assert fit.quantile(0.1, method="wald").value == pytest.approx(B10)
    set_k(2.0)
    for ask in lambda: mean.mean, lambda: fit.quantile(0.1, method="wald"):
        with pytest.raises(ValueError, match="has changed since"):
            ask()


def by_defjvp(slope):
    exp = jax.custom_jvp(lambda x: jnp.exp(x))
    exp.defjvp(lambda x, dx: (exp(*x), slope() * exp(*x) * dx[0]))
    return exp


def by_defjvps(slope):
    exp = jax.custom_jvp(jnp.exp)
    exp.defjvps(lambda dx, y, x: slope() * y * dx)
    return exp


def by_defvjp(slope):
    exp = jax.custom_vjp(lambda x: jnp.exp(x))
    exp.defvjp(lambda x: (jnp.exp(x), jnp.exp(x)), lambda y, dy: (slope() * y * dy,))
    return exp


def by_custom_root(slope):
    def exp(x):
        return jax.lax.custom_root(
            lambda y: jnp.log(y) - x, x, lambda *_: jnp.exp(x), lambda g, y: slope() * y / g(1.0)
        )

    return exp


@compiling.cached_jit()
def slope_at_zero(function):
    return jax.grad(function)(jnp.zeros(()))


@compiling.cached_jit(static=1)
def slope_of_log_hazard(family):
    return jax.grad(lambda rate: family(rate=rate).log_hazard(1.0))(0.5)


@pytest.mark.parametrize("ruled", [by_defjvp, by_defjvps, by_defvjp, by_custom_root])
def test_a_corrected_derivative_rule_is_seen(ruled, set_k, x64):
    exp = ruled(lambda: K)
    family = family_with(exp)
    for k, as_in_a_new_process in (1.1, False), (1.0, False), (2.0, True):
        set_k(k)
        if as_in_a_new_process:
            compiling.forget_kernels()
        assert slope_at_zero(record(lambda x: exp(x), np.zeros(()))) == pytest.approx(k)
        assert slope_of_log_hazard(recorded(family)) == pytest.approx(k)
        assert slope_of_log_hazard(family) == pytest.approx(k)


def test_a_recording_keeps_its_derivative_rule(set_k, x64):
    set_k(3.0)
    exp = record(by_defjvp(lambda: K), np.zeros(()))
    set_k(1.0)
    assert jax.grad(jax.grad(jax.grad(exp)))(np.zeros(())) == pytest.approx(27)


def test_other_code_is_traced_once_in_each_public_call(set_k):
    calls = []
    function = jax.tree_util.Partial(lambda x: calls.append(1) or K * x)
    for k in 1.0, 2.0:
        set_k(k)
        with public_call.within(object()):
            assert [run_kernel(slope_at_zero, function) for _ in range(3)] == [k] * 3
    assert len(calls) == 2


def test_an_estimator_is_taken_as_it_is(set_k):
    def failures(data):
        return {"failures": K * (data.count * (data.upper < np.inf)).sum()}

    for k in 1.0, 2.0:
        set_k(k)
        study = jl.study(0, jl.Exponential(1.0), jl.Complete(3), 4, failures)
        assert study.estimates["failures"].tolist() == [3 * k] * 4


def test_kept_results_of_a_users_plan_last_one_call():
    class Own(jl.TypeII):
        pass

    assert compiling.edition_of(recorded(Paced), jl.TypeII(5, 3)) is None
    assert compiling.edition_of(jl.Weibull, Own(5, 3)) != compiling.edition_of(
        jl.Weibull, Own(5, 3)
    )


@pytest.mark.long
def test_a_models_replicas_are_refused_once_it_has_changed(set_k):
    def model(data):
        rate = numpyro.sample("rate", dist.Gamma(1.0, 2.0))
        jl.observe("life", jl.Exponential(rate * K), data)

    post = jl.posterior(model, DATA, chains=2)
    lives = np.concatenate([each.lower for each in post.replicated(200)[1]])
    assert np.median(lives) == pytest.approx(stats.lomax(13, scale=26).median(), rel=0.15)
    set_k(1000.0)
    with pytest.raises(ValueError, match="the model has changed"):
        post.replicated()


def test_a_pickled_distribution_is_refused_with_other_code(set_k):
    kept = pickle.dumps(jl.fit(Paced, DATA).distribution)
    life = pickle.loads(kept)
    set_k(1.2)
    assert type(life) is Paced
    assert life.hazard(1.0) == pytest.approx(0.5)
    with pytest.raises(jl.DataError, match="Paced has changed"):
        pickle.loads(kept)


def looped(rate):
    return jax.lax.fori_loop(0, 1, times_k_in_a_loop, rate)


def times_k_in_a_loop(_, rate):
    return rate * K


def branched(rate):
    return jax.lax.cond(True, times_k, times_k, rate)


def times_k(rate):
    return rate * K


@pytest.mark.parametrize(
    "helper",
    [jax.jit(times_k), jax.jit(times_k, inline=True), jax.checkpoint(times_k), looped, branched],
)
@pytest.mark.long
def test_jaxs_own_traces_of_a_users_function_are_not_reused(helper, set_k):
    family = family_with(helper)

    def model(data):
        jl.observe("life", jl.Exponential(helper(numpyro.sample("rate", dist.Gamma(1, 1)))), data)

    for k in 1.0, 4.0:
        set_k(k)
        assert jl.fit(family, DATA).params["rate"] == pytest.approx(0.5 / k)
        assert jl.fit_model(model, DATA).params["rate"] == pytest.approx(0.5 / k)
        assert jl.log_likelihood(family(rate=0.5), DATA) == pytest.approx(height(0.5 * k))


class OwnPrior(dist.Distribution):
    support = constraints.positive

    def log_prob(self, value):
        return dist.Exponential(K).log_prob(value)

    def sample(self, key, sample_shape=()):
        return dist.Exponential(K).sample(key, sample_shape)


@pytest.mark.long
def test_a_posterior_refuses_draws_from_a_prior_that_has_changed(set_k):
    post = jl.posterior(jl.Exponential, DATA, priors={"rate": OwnPrior()}, chains=2)
    again = pickle.loads(pickle.dumps(post))
    prior = again.to_arviz(prior=True)["prior"]["rate"]
    assert prior.mean() == pytest.approx(1.0, rel=0.15)
    set_k(2.0)
    for each in post, again:
        with pytest.raises(ValueError, match="a prior has changed"):
            each.to_arviz(prior=True)


@pytest.mark.long
def test_a_study_refuses_more_work_once_its_plan_has_changed(set_k):
    class Stretched(jl.Complete):
        def draw(self, key, distribution):
            return super().draw(key, jl.Exponential(distribution.rate * K))

    study = jl.study(0, jl.Exponential(1.0), Stretched(5), 8)
    set_k(2.0)
    with pytest.raises(ValueError, match="of the plan or of the distribution has changed"):
        study.coverage("rate")
