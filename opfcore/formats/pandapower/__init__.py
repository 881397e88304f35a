"""pandapower networks, read from their tables without importing pandapower."""
