"""Neural AC optimal power flow with checked answers.

The names in `__all__` are the public interface. They load on first use, so that importing
opfcore does not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from opfcore.errors import InputError, OpfError

if TYPE_CHECKING:
    from opfcore.dispatch.exact import solve
    from opfcore.dispatch.model import Model, load_model
    from opfcore.dispatch.result import Dispatch
    from opfcore.formats.grids import read_grid
    from opfcore.grid.model import Grid
    from opfcore.learning.train import train

__all__ = [
    "Dispatch",
    "Grid",
    "InputError",
    "Model",
    "OpfError",
    "load_model",
    "read_grid",
    "solve",
    "train",
]

_MODULES = {
    "Dispatch": "dispatch.result",
    "Grid": "grid.model",
    "Model": "dispatch.model",
    "load_model": "dispatch.model",
    "read_grid": "formats.grids",
    "solve": "dispatch.exact",
    "train": "learning.train",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'opfcore' has no attribute {name!r}")
    return getattr(import_module(f"opfcore.{_MODULES[name]}"), name)
