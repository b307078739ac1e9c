"""Simulation studies of estimators and of their limits."""
