"""Observed, expected and simulated Fisher information."""
