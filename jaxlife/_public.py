"""The public names. Every other name in the package may change."""

from jaxlife import datasets, papers, plots
from jaxlife.bayes.as_numpyro import as_numpyro
from jaxlife.bayes.bulk.posterior_many import posterior_many
from jaxlife.bayes.comparison import compare
from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.observe import observe
from jaxlife.bayes.posterior import posterior
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.step_stress import StepStress
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.birnbaum_saunders import BirnbaumSaunders
from jaxlife.distributions.burr_x import BurrX
from jaxlife.distributions.censored import Censored
from jaxlife.distributions.combinators import CompetingRisks, LimitedFailure, Mixture
from jaxlife.distributions.exponential import Exponential
from jaxlife.distributions.exponentiated_exponential import ExponentiatedExponential
from jaxlife.distributions.exponentiated_weibull import ExponentiatedWeibull
from jaxlife.distributions.frechet import Frechet
from jaxlife.distributions.gamma import Gamma
from jaxlife.distributions.generalized_gamma import GeneralizedGamma
from jaxlife.distributions.gompertz import Gompertz
from jaxlife.distributions.inverse_gaussian import InverseGaussian
from jaxlife.distributions.log_logistic import LogLogistic
from jaxlife.distributions.log_logistic_poisson import LogLogisticPoisson
from jaxlife.distributions.log_normal import LogNormal
from jaxlife.distributions.normal import Normal
from jaxlife.distributions.piecewise_exponential import PiecewiseExponential
from jaxlife.distributions.rayleigh import Rayleigh
from jaxlife.distributions.royston_parmar import RoystonParmar
from jaxlife.distributions.smallest_extreme_value import SmallestExtremeValue
from jaxlife.distributions.truncated import serve_numpyro
from jaxlife.distributions.weibull import Weibull
from jaxlife.distributions.weibull3 import Weibull3
from jaxlife.errors import AccuracyWarning, DataError, FitError, NoMaximumError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fit import fit, fit_model
from jaxlife.inference.goodness import goodness_of_fit
from jaxlife.inference.groups import compare_groups
from jaxlife.inference.likelihood_ratio import likelihood_ratio_test
from jaxlife.inference.nonparametric import nonparametric
from jaxlife.inference.proportionality import proportionality_test
from jaxlife.inference.rank_regression import rank_regression
from jaxlife.inference.selection import rank
from jaxlife.inference.weibayes import weibayes
from jaxlife.information.by_failures import information_by_failures
from jaxlife.information.expected import expected_information, limiting_information
from jaxlife.information.observed import observed_information, score
from jaxlife.information.simulated import simulated_information
from jaxlife.limits.estimate import Estimate
from jaxlife.loading import load
from jaxlife.models.likelihood import log_likelihood
from jaxlife.models.numpyro.integrated import integrate_out
from jaxlife.models.regression.proportional import ProportionalHazards, ProportionalOdds
from jaxlife.models.regression.specification import Regression
from jaxlife.models.status import Status
from jaxlife.papers.kang import amle, mmle
from jaxlife.planning.best_plans import best_inspections, best_removals
from jaxlife.planning.best_stresses import best_stresses
from jaxlife.planning.demonstration import demonstration
from jaxlife.planning.precision import precision, smallest_plan
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan
from jaxlife.plans.by_rule import (
    AdaptiveProgressive,
    FirstFailure,
    ProgressiveHybrid,
    ProgressiveTypeI,
    UnifiedHybrid,
)
from jaxlife.plans.hybrid import Hybrid
from jaxlife.plans.inspection import Inspection
from jaxlife.plans.progressive import Progressive
from jaxlife.plans.random_censoring import RandomCensoring
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import Complete, TypeII
from jaxlife.readers.reading import read, read_groups
from jaxlife.simulation.batch import fit_many
from jaxlife.studies.designs import compare_estimators
from jaxlife.studies.study import study

serve_numpyro()

__all__ = [
    "AcceleratedPlan",
    "AccuracyWarning",
    "AdaptiveProgressive",
    "BirnbaumSaunders",
    "BurrX",
    "Censored",
    "CompetingRisks",
    "Complete",
    "DataError",
    "Estimate",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedWeibull",
    "FirstFailure",
    "Fit",
    "FitError",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "Hybrid",
    "Inspection",
    "InverseGaussian",
    "LifetimeDistribution",
    "Lifetimes",
    "LimitedFailure",
    "LogLogistic",
    "LogLogisticPoisson",
    "LogNormal",
    "Mixture",
    "NoMaximumError",
    "Normal",
    "PiecewiseExponential",
    "Plan",
    "Posterior",
    "Progressive",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "ProportionalHazards",
    "ProportionalOdds",
    "RandomCensoring",
    "Rayleigh",
    "Regression",
    "RoystonParmar",
    "SmallestExtremeValue",
    "Status",
    "StepStress",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "Weibull",
    "Weibull3",
    "amle",
    "as_numpyro",
    "best_inspections",
    "best_removals",
    "best_stresses",
    "compare",
    "compare_estimators",
    "compare_groups",
    "datasets",
    "demonstration",
    "expected_information",
    "fit",
    "fit_many",
    "fit_model",
    "goodness_of_fit",
    "information_by_failures",
    "integrate_out",
    "likelihood_ratio_test",
    "limiting_information",
    "load",
    "log_likelihood",
    "mmle",
    "nonparametric",
    "observe",
    "observed_information",
    "papers",
    "plots",
    "posterior",
    "posterior_many",
    "precision",
    "proportionality_test",
    "rank",
    "rank_regression",
    "read",
    "read_groups",
    "score",
    "simulated_information",
    "smallest_plan",
    "study",
    "weibayes",
]
