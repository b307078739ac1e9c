"""Regressions with a random effect, which the units of a batch share."""
