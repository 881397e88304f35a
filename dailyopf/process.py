"""Changes to this whole process: its environment, and its garbage collector."""

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from opfcore.interrupts import interruptible

_own_defaults: dict[str, str] = {}


def set_defaults(variables: Mapping[str, str]) -> None:
    """Set the variables that the user has not, for this process. Its children choose their own."""
    unset = {name: value for name, value in variables.items() if name not in os.environ}
    _own_defaults.update(unset)
    os.environ.update(unset)


@contextmanager
def defaults(variables: Mapping[str, str]) -> Iterator[None]:
    """`set_defaults`, until the block ends."""
    unset = variables.keys() - os.environ.keys()
    set_defaults(variables)
    try:
        yield
    finally:
        for name in unset:
            os.environ.pop(name, None)
            _own_defaults.pop(name, None)


def inherited() -> dict[str, str]:
    """Return the environment that a child starts from."""
    return {name: value for name, value in os.environ.items() if _own_defaults.get(name) != value}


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
