"""Conventional solvers of the optimal power flow, behind one interface."""
