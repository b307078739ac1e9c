"""Lifetimes from files and data frames, as people keep them."""
