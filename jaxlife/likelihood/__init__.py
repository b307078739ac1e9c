"""The censored log-likelihood, alone and as a site of a NumPyro model."""
