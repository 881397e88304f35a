"""Readers of grid files and of tables."""
