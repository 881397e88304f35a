"""The ways of training, one file each."""
