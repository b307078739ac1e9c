"""The profile likelihood of any function of a model's parameters, and its limits."""
