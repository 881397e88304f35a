"""IPOPT, through CasADi."""
