"""Models as people write them, under the settings that people use."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density

import jaxlife as jl
from jaxlife.bayes.priors.stated import describe_prior
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.program import ProgramModel

FANS = jl.datasets.fans()
RATE = FANS.failures / (FANS.lower @ FANS.count)


def exponential(name="rate", stretch=1.0):
    rate = numpyro.sample(name, dist.LogNormal(-10.0, 3.0))
    jl.observe(f"{name} life", jl.Exponential(rate * stretch), FANS)


def test_a_model_sees_its_arguments_as_given():
    seen = []

    def model(groups, *, table, column, positions):
        seen.append((list(groups), list(table["inner"]), column, positions))
        slope = numpyro.sample("slope", dist.Normal())
        for volts, (name, data) in zip([80, 100, 120], groups.items(), strict=True):
            jl.observe(name, jl.Exponential(jnp.exp(-slope * volts)), data)

    groups = {f"{v} V": jl.Lifetimes.complete([np.exp(-0.05 * v)]) for v in (80, 100, 120)}
    column = pd.Series([1, 2], ["b", "a"], np.float32)
    fit = jl.fit_model(
        model, groups, table={"inner": {2: 0, "z": 0, 1: 0}}, column=column, positions=jnp.ones(2)
    )
    assert fit.params["slope"] == pytest.approx(-0.05)
    assert seen[0][:2] == (list(groups), [2, "z", 1])
    pd.testing.assert_series_equal(seen[0][2], column)
    assert isinstance(seen[0][3], jax.Array)


@pytest.mark.long
@pytest.mark.parametrize("library", [jnp, np], ids=["jax", "numpy"])
def test_a_float32_constant_leaves_the_users_caches_alone(library):
    twos, traces = library.full(len(FANS), 2.0, np.float32), []
    own = jax.jit(lambda x: traces.append(0) or x)
    own(1.0)
    assert jl.fit_model(lambda: exponential(stretch=twos)).params["rate"] == pytest.approx(RATE / 2)
    with pytest.raises(ZeroDivisionError):
        jl.fit_model(lambda: 1 / 0)
    own(1.0)
    assert len(traces) == 1
    post = jl.posterior(lambda: exponential(stretch=twos))
    terms = post.to_arviz()["log_likelihood"]["rate life"][0, 0]
    assert terms.sum() == pytest.approx(
        jl.log_likelihood(jl.Exponential(2 * post.draws["rate"][0, 0]), FANS)
    )


@pytest.mark.long
def test_a_latent_site_inside_scan():
    counts = np.array([3.0, 8.0, 5.0])

    def model():
        def step(carry, count):
            rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
            numpyro.sample("count", dist.Poisson(rate), obs=count)
            return carry, None

        scan(step, 0.0, counts)

    assert_allclose(jl.fit_model(model).params["rate"], counts, rtol=1e-8)
    draws = jl.posterior(model).draws["rate"]
    assert_allclose(draws.mean(axis=(0, 1)), (counts + 2) / 2, rtol=0.04)


@pytest.mark.long
def test_threads_keep_their_sites_apart():
    names = [f"rate {number}" for number in range(8)]
    with ThreadPoolExecutor(4) as pool:
        fits = pool.map(lambda name: jl.fit_model(exponential, name), names)
    assert [fit.params for fit in fits] == [{name: pytest.approx(RATE)} for name in names]


def test_a_handler_outside_sees_nothing_of_a_fit():
    with numpyro.handlers.trace() as sites:
        jl.fit_model(exponential)
    assert not sites


def small_study(key=0, **options):
    return jl.study(key, jl.Weibull(1.0, 2.0), jl.TypeII(10, 6), 2048, **options).estimates["scale"]


def test_strict_promotion():
    expected = small_study()
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert jl.fit(jl.Exponential, FANS).quantile(0.1).value == pytest.approx(
            -np.log(0.9) / RATE
        )
        assert jl.fit_model(exponential).params["rate"] == pytest.approx(RATE)
        assert_array_equal(small_study(), expected)
        height = jax.jit(lambda r: log_density(exponential, (), {}, {"rate": r})[0])(RATE)
    prior = dist.LogNormal(-10.0, 3.0).log_prob(RATE)
    assert height - prior == pytest.approx(12 * np.log(RATE) - 12, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.threefry_partitionable(False),
        lambda: jax.default_prng_impl("rbg"),
        lambda: jax.set_mesh(jax.make_mesh((1,), ("x",), (jax.sharding.AxisType.Explicit,))),
    ],
    ids=["threefry", "rbg", "mesh"],
)
def test_every_thread_works_under_the_callers_settings(setting):
    plan = jl.RandomCensoring(10, dist.Uniform(0.0, 3.0))
    with setting():
        first, second = (
            jl.study(0, jl.Weibull(1.0, 2.0), plan, 4096, chunk_size=c).estimates["scale"]
            for c in (8, 64)
        )
        assert jl.fit(jl.Exponential, FANS).params["rate"] == pytest.approx(RATE)
    assert_allclose(first, second, rtol=1e-9)


def test_an_rbg_key_does_not_depend_on_the_chunks():
    key = jax.random.key(1, impl="rbg")
    assert_allclose(small_study(key, chunk_size=8), small_study(key, chunk_size=64), rtol=1e-9)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (lambda: dist.LogNormal(1.0, 2.0), "LogNormal(1, 2)"),
        (
            lambda: dist.TruncatedNormal(2.0, 0.5, low=1.0),
            "LeftTruncatedDistribution(Normal(2, 0.5), low=1)",
        ),
        (
            lambda: dist.FoldedDistribution(dist.Cauchy(1.0, 3.0)),
            "FoldedDistribution(Cauchy(1, 3))",
        ),
        (
            lambda: dist.TransformedDistribution(
                dist.Beta(2.0, 3.0), dist.transforms.AffineTransform(1.0, 4.0)
            ),
            "TransformedDistribution(Beta(2, 3), [AffineTransform(1, 4)])",
        ),
    ],
)
def test_the_record_of_a_prior_is_whole(prior, words):
    assert re.sub(r"\.?0+(?=[,)])", "", describe_prior(prior())) == words


ON_THE_SECOND_DEVICE = """
import jax, jaxlife as jl
from jaxlife.runtime.compiling import CachedJit
used, call = set(), CachedJit.__call__
def noting(*arguments, **options):
    found = call(*arguments, **options)
    concrete = (x for x in jax.tree.leaves(found) if isinstance(x, jax.Array))
    used.update(d.id for x in concrete if not isinstance(x, jax.core.Tracer) for d in x.devices())
    return found
CachedJit.__call__ = noting
with jax.default_device(jax.devices()[1]):
    jl.study(0, jl.Exponential(1.0), jl.TypeII(10, 6), 20_000, chunk_size=64)
print(used)
"""


@pytest.mark.long
def test_the_default_device_does_all_the_work():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    printed = subprocess.check_output([sys.executable, "-c", ON_THE_SECOND_DEVICE], env=environment)
    assert printed.strip() == b"{1}"


@pytest.mark.parametrize(
    "pick",
    [
        lambda rates, group: rates[group],
        lambda rates, group: rates[None, :][0 * group, group],
        lambda rates, group: rates[int(group.max())],
    ],
)
def test_groups_that_are_numbered_from_one_are_warned_of(pick):
    def model(group):
        rates = numpyro.sample("rates", dist.LogNormal(-10.0, 3.0).expand([2]).to_event(1))
        jl.observe("life", jl.Exponential(pick(rates, group)), FANS)

    group = np.arange(len(FANS)) % 2
    ProgramModel(Call.of(model, (group,), {}))
    with pytest.warns(jl.AccuracyWarning, match="element 2 of an array of 2"):
        ProgramModel(Call.of(model, (group + 1,), {}))


def test_observed_values_that_are_more_than_an_array_are_refused():
    def model(times):
        numpyro.sample("life", jl.Exponential(numpyro.sample("rate", dist.Gamma(1, 1))), obs=times)

    with pytest.raises(TypeError, match=r"jaxlife\.observe\('life'"):
        jl.fit_model(model, FANS)
    with pytest.raises(ValueError, match="the mask of 'life' would be ignored"):
        jl.fit_model(model, np.ma.masked_equal([5.0, 9999.0], 9999))
