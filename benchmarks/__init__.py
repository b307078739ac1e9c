"""Speed, memory and calibration, measured side by side: ``python -m benchmarks``."""
