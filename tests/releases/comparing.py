"""Where today's answer falls short of a release's. What has been added since does not count."""

import math

# These may change from one release to the next: wording, and how the answer was reached.
FREE = {"reason", "detail", "iterations", "max_violation_pu", "max_mismatch_pu"}
# The network works in single precision, whose last digits differ between processors.
ABSOLUTE, IN_PU, RELATIVE = 0.05, 1e-3, 1e-4
WITHOUT_SOLVER = ("network", "repaired")


def lost(old, new, place=""):
    """Return the places where a JSON value has lost a key, or changed its type."""
    if old is None or new is None:
        return [] if old is None else [place]
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{place}.{key}" for key in old if key not in new]
        return gone + [at for k in old if k in new for at in lost(old[k], new[k], f"{place}.{k}")]
    if isinstance(old, list) and isinstance(new, list):
        return [at for pair in zip(old, new, strict=False) for at in lost(*pair, f"{place}[]")]
    return [] if type(old) is type(new) or {type(old), type(new)} == {int, float} else [place]


def changed(old, new, place="", exactly=False):
    """Return the places where it has lost a key or a row, or has another value."""
    name = place.rpartition(".")[2].partition("[")[0]
    if name in FREE and not exactly:
        return lost(old, new, place)
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [(old[key], new[key], f"{place}.{key}") for key in old if key in new]
        gone = [f"{place}.{key} is gone" for key in old if key not in new]
        return gone + [at for part in parts for at in changed(*part, exactly)]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        rows = enumerate(zip(old, new, strict=True))
        return [at for row, pair in rows for at in changed(*pair, f"{place}[{row}]", exactly)]
    same = old == new or (not exactly and _alike(old, new, name))
    return [] if same else [f"{place}: {old} became {new}"]


def _alike(old, new, name):
    if isinstance(old, float) and isinstance(new, int | float):
        margin = IN_PU if name.endswith("_pu") else ABSOLUTE
        return math.isclose(old, new, rel_tol=RELATIVE, abs_tol=margin)
    return old in WITHOUT_SOLVER and new in WITHOUT_SOLVER
