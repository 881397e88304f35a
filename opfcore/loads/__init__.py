"""Loads: reading them, placing them on buses and sampling them."""
