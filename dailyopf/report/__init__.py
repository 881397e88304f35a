"""One page that shows the tables of a `solve`."""
