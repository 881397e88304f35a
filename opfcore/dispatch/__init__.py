"""The saved model, and the ladder that certifies its answers."""
