"""Lifetimes, and the rows that kernels work on."""
