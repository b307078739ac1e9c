"""The public names. Every other name in the package may change."""

from jaxlife import datasets, papers, plots
from jaxlife.bayes.comparison import compare
from jaxlife.bayes.loading import load
from jaxlife.bayes.posterior import Posterior
from jaxlife.bayes.sampling import posterior
from jaxlife.data.files.reading import read, read_groups
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.plans.hybrid import Hybrid
from jaxlife.data.plans.inspection import Inspection
from jaxlife.data.plans.progressive import Progressive
from jaxlife.data.plans.random_censoring import RandomCensoring
from jaxlife.data.plans.type_i import TypeI
from jaxlife.data.plans.type_ii import Complete, TypeII
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.burr_x import BurrX
from jaxlife.distributions.censored import Censored
from jaxlife.distributions.combinators import CompetingRisks, LimitedFailure, Mixture
from jaxlife.distributions.exponential import Exponential
from jaxlife.distributions.exponentiated_exponential import ExponentiatedExponential
from jaxlife.distributions.exponentiated_weibull import ExponentiatedWeibull
from jaxlife.distributions.log_logistic import LogLogistic
from jaxlife.distributions.log_logistic_poisson import LogLogisticPoisson
from jaxlife.distributions.log_normal import LogNormal
from jaxlife.distributions.rayleigh import Rayleigh
from jaxlife.distributions.weibull import Weibull
from jaxlife.distributions.weibull3 import Weibull3
from jaxlife.errors import AccuracyWarning, DataError, FitError, NoMaximumError
from jaxlife.estimation.known_shape import amle, mmle
from jaxlife.estimation.status import Status
from jaxlife.inference.estimate import Estimate
from jaxlife.inference.fit import Fit
from jaxlife.inference.fitting import fit
from jaxlife.inference.goodness import goodness_of_fit
from jaxlife.inference.model_fit import fit_model
from jaxlife.inference.planning.design import best_inspections, best_removals
from jaxlife.inference.planning.precision import precision, smallest_plan
from jaxlife.inference.selection import likelihood_ratio_test, rank
from jaxlife.inference.study import study
from jaxlife.information.by_failures import information_by_failures
from jaxlife.information.expected import expected_information, limiting_information
from jaxlife.information.observed import observed_information, score
from jaxlife.information.simulated import simulated_information
from jaxlife.likelihood.censored import log_likelihood
from jaxlife.likelihood.observe import observe
from jaxlife.simulation.batch import fit_many

__all__ = [
    "AccuracyWarning",
    "BurrX",
    "Censored",
    "CompetingRisks",
    "Complete",
    "DataError",
    "Estimate",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedWeibull",
    "Fit",
    "FitError",
    "Hybrid",
    "Inspection",
    "LifetimeDistribution",
    "Lifetimes",
    "LimitedFailure",
    "LogLogistic",
    "LogLogisticPoisson",
    "LogNormal",
    "Mixture",
    "NoMaximumError",
    "Posterior",
    "Progressive",
    "RandomCensoring",
    "Rayleigh",
    "Status",
    "TypeI",
    "TypeII",
    "Weibull",
    "Weibull3",
    "amle",
    "best_inspections",
    "best_removals",
    "compare",
    "datasets",
    "expected_information",
    "fit",
    "fit_many",
    "fit_model",
    "goodness_of_fit",
    "information_by_failures",
    "likelihood_ratio_test",
    "limiting_information",
    "load",
    "log_likelihood",
    "mmle",
    "observe",
    "observed_information",
    "papers",
    "plots",
    "posterior",
    "precision",
    "rank",
    "read",
    "read_groups",
    "score",
    "simulated_information",
    "smallest_plan",
    "study",
]
