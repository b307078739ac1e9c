"""The optax solver, the search for a model's maximum, and its profile."""
