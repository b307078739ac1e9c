"""Plots. Each takes ``ax=`` and returns the Matplotlib ``Axes`` that it drew on."""

from jaxlife.report.data_plots import hazard, probability, survival
from jaxlife.report.field_plots import groups, returns
from jaxlife.report.predictive_plot import predictive
from jaxlife.report.regression_plots import life_stress, residuals
from jaxlife.report.theory_plots import contours, hazard_shapes, precision, profile

__all__ = [
    "contours",
    "groups",
    "hazard",
    "hazard_shapes",
    "life_stress",
    "precision",
    "predictive",
    "probability",
    "profile",
    "residuals",
    "returns",
    "survival",
]
