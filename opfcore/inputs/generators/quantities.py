"""What can be given for a unit, by the names of the generator file's columns."""

import re
from collections.abc import Iterable

LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
PLAIN = ("status", "p_min_mw", "p_max_mw", "p_mw", "q_min_mvar", "q_max_mvar", "cost_factor")
NAMED = (*PLAIN, "marginal_cost")
SHARES = {"p_min_pu": "p_min_mw", "p_max_pu": "p_max_mw"}  # of the case's maximum, as in PyPSA
IN_WORDS = f"{', '.join([*NAMED, *SHARES])}, or an offer's mw_1, price_1, mw_2 and so on"

# These two are searched for in names as they are written.
SAYS_SHARE = re.compile(
    r"%|(?<![a-z])(?:p\.?u|per.?unit|pct|percent(?:age)?|share|fraction|cf|"
    r"(?:capacity|availability|derat[a-z]+).?factors?)(?![a-z])",
    re.IGNORECASE,
)
OTHER_UNITS = re.compile(
    rf"{SAYS_SHARE.pattern}|(?<![a-z])(?:[kg](?:w|var?)h?|ka|amps?|amperes?)(?![a-z])",
    re.IGNORECASE,
)

_STEP = re.compile(r"(?:mw|price)_([1-9]\d?)")


def is_quantity(name: str) -> bool:
    """Tell whether a name is that of a quantity, exactly."""
    return name in NAMED or name in SHARES or bool(step_of(name))


def is_power(name: str) -> bool:
    """Tell whether a quantity is in MW or MVAr."""
    return name.endswith(("_mw", "_mvar")) or name.startswith("mw_")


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


ALL = (*NAMED, *SHARES, *step_names(99))
