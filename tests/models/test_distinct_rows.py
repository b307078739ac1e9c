import jax
import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.models.choice import family_model
from jaxlife.models.distinct_rows import distinct_parts
from tests.models.batches import oracle

# Each kind of row, with ties that differ only in their covariate, count or entry.
LOWER = np.array([3, 3, 3, 5, 5, 0, 0, 2, 2, 2, 4, 1, 6, 2.0])
UPPER = np.array([3, 3, 3, inf, inf, 2, 2, 4, 4, 4, 4.001, 3, 6, inf])
ENTRY = np.array([0, 0, 1, 0, 2, 0, 0, 0, 1, 0, 0, 0, 2, 0.0])
CUTOFF = np.array([inf] * 11 + [8, 9, inf])
COUNT = np.array([1, 2, 1, 3, 1, 1, 2, 1, 1, 4, 1, 2, 1, 1])
X = np.resize([0.0, 1.0, 0.0], 14)


def summed(specification, data, values):
    model = family_model(specification, {}, data)
    centred = model.likelihood.centred(model.locate(np.array(values)), {})
    parts = distinct_parts(model.likelihood)
    assert max(part.rows.length for part in parts) <= 64
    return jax.jit(lambda parts: sum(p.centred_log_likelihood(centred) for p in parts))(parts)


@pytest.mark.parametrize(
    ("specification", "values", "law"),
    [
        (jl.Weibull, [5.0, 1.5], stats.weibull_min(1.5, scale=5)),
        (jl.Weibull3, [5.0, 1.5, -1.0], stats.weibull_min(1.5, -1, 5)),
        (jl.Normal, [3.0, 2.5], stats.norm(3, 2.5)),
        (
            jl.Regression(jl.Weibull, "x"),
            [1.5, 0.4, 1.5],
            stats.weibull_min(1.5, scale=np.exp(1.5 + 0.4 * X)),
        ),
    ],
)
def test_the_parts_add_up_to_scipys_likelihood(x64, specification, values, law):
    data = jl.Lifetimes(LOWER, UPPER, COUNT, entry=ENTRY, cutoff=CUTOFF, covariates={"x": X})

    def between(lower, upper):
        return law.cdf(upper) - np.where(lower > 0, law.cdf(lower), 0)

    chances = np.where(LOWER == UPPER, law.pdf(LOWER), between(LOWER, UPPER))
    expected = COUNT @ np.log(chances / between(ENTRY, CUTOFF))
    assert_allclose(summed(specification, data, values), expected, rtol=1e-10)


def test_tied_rows_keep_their_batches(x64):
    columns = {"x": X, "batch": np.resize([0, 0, 1, 2], 14)}
    data = jl.Lifetimes(LOWER, UPPER, COUNT, entry=ENTRY, covariates=columns)
    model = family_model(jl.Regression(jl.Weibull, "x + (1 | batch)"), {}, data)
    likelihood = model.likelihood.for_draws()
    assert likelihood.parts
    total = jax.jit(lambda x: likelihood.log_total(likelihood.vector(likelihood.locate(x))))
    for shape, spread in (1.5, 0.01), (1.5, 0.5), (4.0, 0.3):
        values = {"intercept": 1.8, "x": 0.4, "concentration": shape, "sd(batch)": spread}
        expected = oracle.by_batch(oracle.weibull(values, X), data).sum()
        assert_allclose(total(np.array([*values.values()])), expected, atol=3e-5)


def test_tied_failures_keep_their_modes(x64):
    mode = np.where(inf > UPPER, np.resize(["a", "b", None, "b"], 14), None)
    data = jl.Lifetimes(LOWER, UPPER, COUNT, entry=ENTRY, mode=mode)
    # With constant hazards, the mode is independent of the time.
    law, shares = stats.expon(scale=1 / 0.4), {"a": 0.25, "b": 0.75, None: 1.0}
    chances = np.where(LOWER == UPPER, law.pdf(LOWER), law.sf(LOWER) - law.sf(UPPER))
    expected = COUNT @ np.log(chances * [shares[each] for each in mode] / law.sf(ENTRY))
    family = jl.CompetingRisks.of(a=jl.Exponential, b=jl.Exponential)
    assert_allclose(summed(family, data, [0.1, 0.3]), expected, rtol=1e-10)
