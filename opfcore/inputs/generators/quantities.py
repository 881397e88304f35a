"""What can be given for a unit, by the names of the generator file's columns."""

import re
from collections.abc import Iterable

LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
PLAIN = ("status", "p_min_mw", "p_max_mw", "p_mw", "q_min_mvar", "q_max_mvar", "cost_factor")
NAMED = (*PLAIN, "marginal_cost")
IN_WORDS = f"{', '.join(NAMED)}, or an offer's mw_1, price_1, mw_2 and so on"

_STEP = re.compile(r"(?:mw|price)_([1-9]\d?)")


def is_quantity(name: str) -> bool:
    """Tell whether a name is that of a quantity, exactly."""
    return name in NAMED or bool(step_of(name))


def step_of(name: str) -> int:
    """Return 2 for `mw_2` or `price_2`, and 0 for what is no part of an offer in steps."""
    match = _STEP.fullmatch(name)
    return int(match[1]) if match else 0


def step_names(steps: int) -> list[str]:
    """Return `mw_1`, `price_1` and so on."""
    return [f"{part}_{step}" for step in range(1, steps + 1) for part in ("mw", "price")]


def count_steps(names: Iterable[str]) -> int:
    """Return the most steps that an offer can have. One price counts as one step."""
    return max((step_of(name) or int(name == "marginal_cost") for name in names), default=0)


ALL = (*NAMED, *step_names(99))
