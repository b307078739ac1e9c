"""Kernels that estimate parameters."""
