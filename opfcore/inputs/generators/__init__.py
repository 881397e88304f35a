"""From tables of commitment, limits and offers to the units of each snapshot."""
