"""Pseudo-labels, the network, its losses and its training."""
