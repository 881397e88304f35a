"""A whole operating day of the synthetic Texas grid: its packaged loads, and the rest made up."""

from opfcore.inputs.example_day.files import ORIGINS, write_example_day

__all__ = ["ORIGINS", "write_example_day"]
