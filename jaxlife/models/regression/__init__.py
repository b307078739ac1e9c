"""Families whose parameters follow formulas in the covariates."""
