"""From unconstrained points to a family's parameters, and where searches start."""
