"""A user's family in bulk ends where SciPy does, and where a single fit does."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import optimize

import jaxlife as jl
from benchmarks.own_families import NadarajahHaghighi
from jaxlife.distributions.kept_code import recorded_member
from jaxlife.models.family import family_template
from jaxlife.plans.progressive import PaddedProgressive
from jaxlife.runtime import compiling
from jaxlife.simulation.from_truth import FromTruth
from jaxlife.simulation.profile_points import Aims, profile_kernel
from jaxlife.simulation.repeated_tests import replication_kernel, samples
from jaxlife.studies.coverage import CoverageTrial
from jaxlife.studies.mle_limits import judged
from tests.simulation.test_devices import assert_lowers_for_cuda

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")


class Powered(jl.LifetimeDistribution, abc.ABC):
    """A base of Weibulls, each with its own way to write the shape."""

    arg_constraints = {"rate": constraints.positive, "bend": constraints.positive}

    @staticmethod
    @abc.abstractmethod
    def shape_of(bend): ...


class ByShape(Powered):
    def _log_hazard(self, log_age):
        shape = self.shape_of(self.bend)
        return jnp.log(self.rate * shape) + (shape - 1) * log_age

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate) + self.shape_of(self.bend) * log_age


class Plain(ByShape):
    @staticmethod
    def shape_of(bend):
        return bend


class Humped(ByShape):
    """A climb from the left stops on the hump, if the data ask for a shape above 1.3."""

    @staticmethod
    def shape_of(bend):
        return jnp.exp(jnp.log(bend) / 2 - jnp.tanh(jnp.log(bend)))


def weibull_shapes(batch):
    """The roots of the likelihood equation."""
    times, failed = batch.lower / batch.lower.max(), batch.count * (batch.upper < np.inf)
    logs = np.log(times)

    def equation(shape):
        weights = batch.count * times ** shape[:, None]
        return 1 / shape + np.average(logs, 1, failed) - np.average(logs, 1, weights)

    return optimize.newton(equation, np.full(len(times), 0.5), tol=1e-13, maxiter=200)


def test_families_share_an_abstract_base():
    data = jl.datasets.carbon_fibres()
    (shape,) = weibull_shapes(jax.tree.map(lambda column: column[None], data))
    assert jl.fit(Plain, data).params["bend"] == pytest.approx(shape, rel=1e-8)
    with pytest.raises(TypeError, match="abstract"):
        ByShape(rate=1.0, bend=1.0)


def test_a_padded_progressive_plan_draws_the_plans_own_tests():
    law, plan = jl.Weibull(2.0, 3.0), jl.Progressive([3, 0, 0, 2, 1, 0])
    ours, own = samples(jax.random.key(4), plan, law, np.arange(5)), plan.sample(4, law, 5)
    assert_allclose(jax.tree.leaves(ours), jax.tree.leaves(own), rtol=1e-14)


@pytest.mark.long
def test_a_study_finds_the_rare_maxima_that_lie_beyond_a_hump():
    law, plan = Humped(rate=0.05, bend=np.exp(-2.5)), jl.TypeII(30, 22)
    shapes = weibull_shapes(plan.sample(0, law, 2000))
    assert 3 < np.count_nonzero(shapes > 1.31) < 60
    with jax.enable_x64():
        found = Humped.shape_of(jl.study(0, law, plan, 2000).estimates["bend"])
    # Below the trough's shape, none of a single fit's starts need lie on the right branch.
    assert_allclose(found[shapes > 0.77], shapes[shapes > 0.77], rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 1e-4)])
def test_a_long_study_from_the_truth_solves_the_likelihood_equation(dtype, tolerance):
    law, plan, count = Plain(rate=0.5, bend=1.5), jl.TypeII(12, 8), 2**15
    study = jl.study(0, law, plan, count, dtype=dtype)
    shapes = weibull_shapes(plan.sample(0, jl.Weibull(2 ** (1 / 1.5), 1.5), count))
    assert_allclose(study.estimates["bend"], shapes, rtol=tolerance)
    assert study.redone < count / 50


@pytest.mark.long
@pytest.mark.parametrize("level", [0.9, 0.1])
def test_limits_in_bulk_on_a_ridge_are_those_of_single_fits(level):
    law, plan = NadarajahHaghighi(power=0.5, rate=2.0), jl.Progressive([1, 0] * 10)
    study, fits = jl.study(0, law, plan, 40), []
    for data, status in zip(plan.sample(0, law, 40), study.status, strict=True):
        if status:
            with pytest.raises(jl.NoMaximumError):
                jl.fit(NadarajahHaghighi, data)
        else:
            fits.append(jl.fit(NadarajahHaghighi, data))
    assert 30 < len(fits) < 40
    trials = {
        n: CoverageTrial(study._simulated, n, None, level, "auto", "both") for n in study.truth
    }
    if level > 0.5:
        # Only a wide interval's upper limit lies at the end of the ridge.
        trials["B10"] = CoverageTrial(study._simulated, "quantile", 0.1, level, "auto", "both")
    for name, (outcomes, found) in judged(trials, study.status == 0, 20).items():
        truth = trials[name].truth
        limits = [
            fit.quantile(0.1, level) if name == "B10" else fit.interval(name, level=level)
            for fit in fits
        ]
        covered = (outcomes.lower & outcomes.upper)[study.status == 0]
        assert covered.tolist() == [each.lower <= truth <= each.upper for each in limits]
        widths = [each.upper - each.lower for each in limits]
        assert_allclose(found, widths[:20], rtol=1e-5)

    # A plan of like size needs no kernel of its own.
    kernels = set(compiling._by_key)
    jl.study(0, law, jl.Progressive([15] + [0] * 14), 40)
    assert set(compiling._by_key) == kernels


@pytest.mark.long
def test_the_kernels_of_a_users_family_lower_for_cuda(x64):
    law, plan = recorded_member(Plain(rate=0.5, bend=1.5)), jl.Progressive([1, 0] * 4)
    template, key = family_template(type(law), {}), jax.random.key(0)
    start, numbers = FromTruth(template, np.ones(2), np.array([0.1])), np.arange(512)
    for measure, narrow in (start.measure(True), True), (start.hasty_measure(), False):
        assert_lowers_for_cuda(
            lambda k, m, narrow=narrow: replication_kernel.__wrapped__(
                512, narrow, k, law, PaddedProgressive.of(plan), m, numbers
            ),
            key,
            measure,
        )
    batch, aims = plan.sample(0, jl.Weibull(1.0, 1.5), 4), Aims(np.ones((4, 2)), *np.ones((4, 4)))
    assert_lowers_for_cuda(
        profile_kernel.__wrapped__, template, 2, 0.1, 9, batch, np.ones((4, 2)), aims
    )
