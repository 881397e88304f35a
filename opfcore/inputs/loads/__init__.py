"""Loads: finding them in a table, mending gaps, and placing them on buses."""
