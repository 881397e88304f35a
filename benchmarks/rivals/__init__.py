"""The ten methods that the paper competes with, written on the public parts of opfcore."""
