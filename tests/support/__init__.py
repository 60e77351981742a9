"""Simulated stocks, sample files and an independent model, which the tests and benchmarks share."""
