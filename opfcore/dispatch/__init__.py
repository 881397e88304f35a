"""The saved model, and the steps from its neural network to a checked answer."""
