"""Default and stated priors, and checks on them."""
