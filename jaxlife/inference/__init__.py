"""Fits, intervals, bias correction, tests and test planning."""
