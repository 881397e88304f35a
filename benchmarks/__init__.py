"""Measurements: one module a table, each run as `python -m benchmarks.NAME`."""
