"""Lifetimes, test plans, file reading and the bundled data sets."""
