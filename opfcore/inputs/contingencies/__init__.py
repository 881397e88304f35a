"""Lists of contingencies, from files and from arrays."""
