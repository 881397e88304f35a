"""Keeping torch from competing with the compiled kernels for cores."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Leave the other cores to the kernels.

    The network's matrices are too small to gain from threads, which would spin while the physics
    runs.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
