"""Planning a test: its precision, the best plans, and simulation studies."""
