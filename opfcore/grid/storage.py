"""A grid as one safetensors file."""

from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from opfcore.arrays import flatten, restore
from opfcore.errors import InputError
from opfcore.grid.model import Grid

FORMAT_VERSION = 3
VERSION_KEY = "opfcore_grid_version"
# safetensors has no text type, so text is stored as code points, along a new last axis.
TEXT_SUFFIX = ":text"


def save_grid(grid: Grid, path: str | Path) -> None:
    """Write the grid so that `load_grid` returns one with the same fingerprint."""
    tensors = {}
    for name, array in flatten(grid).items():
        if array.dtype.kind == "U":
            tensors[name + TEXT_SUFFIX] = array[..., None].copy().view(np.uint32)
        else:
            tensors[name] = array.copy(order="C")
    # Each format only adds these, so older releases can still read a grid that has none of them.
    added = {
        2: (grid.buses.b_min, grid.generators.needs_offer, grid.branches.end_shunts),
        3: (grid.buses.p_nonconforming, grid.branches.parallel),
    }
    used = [number for number, parts in added.items() if any(part is not None for part in parts)]
    version = max(used, default=1)
    Path(path).write_bytes(save(tensors, metadata={VERSION_KEY: str(version)}))


def load_grid(path: str | Path) -> Grid:
    """Read a file that `save_grid` wrote."""
    try:
        with safe_open(path, framework="numpy") as file:  # type: ignore[no-untyped-call, unused-ignore]
            version = int((file.metadata() or {})[VERSION_KEY])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: the grid is stored in format {version}, and this release reads up "
                    f"to format {FORMAT_VERSION}. Upgrade dailyopf."
                )
            flat = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        for name in [name for name in flat if name.endswith(TEXT_SUFFIX)]:
            points = flat.pop(name)
            flat[name.removesuffix(TEXT_SUFFIX)] = points.view(f"U{points.shape[-1]}")[..., 0]
        return restore(Grid, flat)
    except InputError:
        raise
    except (OSError, SafetensorError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read as a stored grid ({error}). Export or copy it again."
        ) from error
