"""Log-space helpers, quadrature, precision, and compiling with its cache."""
