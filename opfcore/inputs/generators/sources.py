"""A source of generator values as the user writes it: a path, or `quantity=path`."""

from opfcore.inputs.generators.quantities import is_quantity


def split_source(source: str) -> tuple[str | None, str]:
    """Return the quantity that a wide table holds, if one is named, and the path.

    Only a known quantity is a prefix, so `day=2020/x.csv` is a path.
    """
    quantity, equals, path = source.partition("=")
    return (quantity, path) if equals and is_quantity(quantity) else (None, source)
