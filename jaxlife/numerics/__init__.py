"""Log-space helpers, quadrature rules, padding and the precision scope."""
