import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.numerics.staging import staged
from tests.families import IDS, TABLE
from tests.reference import load

NAMES = {
    "logpdf": "log_prob",
    "logcdf": "log_cdf",
    "logsf": "log_survival",
    "loghazard": "log_hazard",
}
# Each takes the reference's parameter order.
BUILDERS = {
    "weibull": lambda p: jl.Weibull(p[1], p[0]),
    "exponentiated_weibull": lambda p: jl.ExponentiatedWeibull(p[2], p[1], p[0]),
    "log_logistic_poisson": lambda p: jl.LogLogisticPoisson(1.0, p[1], p[0]),
}


def logs(distribution, time):
    return jnp.stack([getattr(distribution, name)(time) for name in NAMES.values()])


@pytest.mark.parametrize("block", BUILDERS)
def test_values_gradients_and_hessians_at_the_reference_points(block, x64):
    points = load("tails")[block]["recomputed"]

    def function(params, time):
        return logs(BUILDERS[block](params), time)

    def everything(params, time):
        return (
            function(params, time),
            jax.jacrev(function)(params, time),
            jax.hessian(function)(params, time),
        )

    arguments = (np.array([point[key] for point in points]) for key in ("params", "x"))
    values, gradients, hessians = jax.jit(jax.vmap(everything))(*arguments)
    assert_allclose(
        values, [[p[key]["value"] for key in NAMES] for p in points], rtol=1e-9, atol=1e-12
    )
    assert_allclose(
        gradients, [[p[key]["grad"] for key in NAMES] for p in points], rtol=1e-9, atol=1e-11
    )
    assert not np.isnan(hessians).any()


@pytest.mark.parametrize("block", ["exponentiated_weibull", "log_logistic_poisson"])
def test_long_columns_with_stored_slopes_keep_the_reference_gradients(block, x64):
    points = np.resize(load("tails")[block]["recomputed"], 512)
    params, times = (np.array([point[key] for point in points]) for key in ("params", "x"))

    @staged()
    def values_and_slopes(params):
        ways = np.broadcast_to(np.eye(len(params))[..., None], (len(params), *params.shape))
        along = functools.partial(jax.jvp, lambda p: logs(BUILDERS[block](p), times), (params,))
        return jax.vmap(lambda way: along((way,)), out_axes=(None, 0))(ways)

    found = jax.jit(values_and_slopes)(params.T)
    for ours, part, atol in zip(found, ("value", "grad"), (1e-12, 1e-11), strict=True):
        expected = [[point[key][part] for key in NAMES] for point in points]
        assert_allclose(ours.T, expected, rtol=1e-9, atol=atol)


def exact_logs(entry, time):
    with mp.workdps(900):
        time, params = mp.mpf(float(time)), [mp.mpf(p) for p in entry.params]
        survival = functools.partial(lambda t: entry.survival(t, *params))
        step = time * mp.mpf(10) ** -60
        density = (survival(time - step) - survival(time + step)) / (2 * step)
        tail = survival(time)
        return [float(mp.log(x)) for x in (density, 1 - tail, tail, density / tail)]


@pytest.mark.long
@pytest.mark.parametrize("entry", TABLE[:-1], ids=IDS[:-1])
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 3e-5), (np.float64, 1e-11)])
def test_every_family_keeps_its_precision_in_both_tails(entry, dtype, rtol):
    # Nearer 0 these three have a cdf that no affordable number of digits tells from 0.
    steep = entry.family in (jl.InverseGaussian, jl.BirnbaumSaunders, jl.Frechet)
    early = [2.0**-3, 2.0**-2] if steep else [2.0**-20, 2.0**-6]
    times = (entry.start + np.array([*early, 1.0, 3.0, 12.0, 50.0])).astype(dtype)
    if entry.family in (jl.LogNormal, jl.LogLogistic, jl.LogLogisticPoisson):
        times = np.append(times, dtype(1e9))
    entry = entry._replace(params=tuple(float(dtype(p)) for p in entry.params))
    with jax.enable_x64(dtype == np.float64):
        values = np.asarray(jax.jit(logs)(entry.distribution, times))
    assert values.dtype == dtype
    expected = np.transpose([exact_logs(entry, time) for time in times])
    # A log near 0 is a tiny probability, whose relative error grows with the size of its own log.
    tolerance = rtol * np.abs(expected) * np.where(np.abs(expected) < 1e-6, 5, 1)
    assert (np.abs(values - expected) <= tolerance + np.finfo(dtype).tiny).all()


def test_the_log_logistic_poisson_is_smooth_through_rate_zero(x64):
    def log_survival(rate):
        return jl.LogLogisticPoisson(1.0, 2.0, rate).log_survival(0.7)

    rates, v = np.array([-1e-9, -1e-300, 0.0, 1e-300, 1e-9]), 1 / 1.49
    slope, bend = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(log_survival))))(rates)
    assert_allclose(slope, (v - 1) / 2, rtol=1e-9)
    assert_allclose(bend, (v**2 - 1) / 12, rtol=1e-9)
