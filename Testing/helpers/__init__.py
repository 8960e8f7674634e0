"""Simulated data and checks that the tests and benchmarks share."""
