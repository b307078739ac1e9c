"""Priors, posteriors, predictions, and the comparison with maximum likelihood."""
