"""Plots. Each takes ``ax=`` and returns the Matplotlib ``Axes`` that it drew on."""

from jaxlife.plots.data_plots import hazard, probability, survival
from jaxlife.plots.effects_plot import effects
from jaxlife.plots.field_plots import groups, returns
from jaxlife.plots.predictive_plot import predictive
from jaxlife.plots.regression_plots import life_stress, residuals
from jaxlife.plots.theory_plots import contours, hazard_shapes, precision, profile

__all__ = [
    "contours",
    "effects",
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
