"""The method: labels, pseudo-labels, the branch set, training and evaluation."""
