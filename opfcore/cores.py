"""How many cores there are to work on."""

import os


def core_count() -> int:
    """Return the cores that this process may use: fewer than the machine's under `taskset`."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
