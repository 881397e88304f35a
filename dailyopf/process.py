"""Changes to this whole process that last for one block."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from opfcore.interrupts import interruptible


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables until the block ends."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def importing() -> Iterator[None]:
    """Import large libraries without the garbage collector scanning them, now or at exit."""
    gc.disable()
    try:
        with interruptible():  # libraries take an interrupted import for a missing module
            yield
    finally:
        gc.freeze()
        gc.enable()
