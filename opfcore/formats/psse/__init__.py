"""PSS/E cases, from .raw and .rawx files, with the costs of a .rop file."""
