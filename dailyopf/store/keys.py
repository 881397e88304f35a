"""The hashes that tell whether a day or a stage is done. They must not change with a release."""

import hashlib
import json
from typing import Any

from pydantic import BaseModel

# Registered versions' keys hold these whatever their values. Add no name here.
_ALWAYS_KEYED = {
    *("history_days", "samples", "system_noise", "zone_noise", "bus_noise", "uniform_range"),
    *("preset", "method", "labels", "held_out", "epochs", "learning_rate", "beta", "device"),
    *("max_gap_pct", "min_certified_share", "gap_margin_pct", "share_margin"),
}
_EARLIER_DEFAULTS = {"held_out": 40}


def key_of(*parts: object) -> str:
    """Return a short hash of JSON values."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def keyed(section: BaseModel) -> dict[str, Any]:
    """Return a section of the settings for a key. A newer setting counts once it is changed."""
    return section.model_dump(include=_ALWAYS_KEYED) | section.model_dump(exclude_defaults=True)


def with_earlier_defaults(section: BaseModel) -> dict[str, Any]:
    """Return `keyed`, with the defaults of an earlier release for settings that are at today's."""
    changed = section.model_dump(exclude_defaults=True)
    if not changed.keys() <= _ALWAYS_KEYED:  # it uses a setting that no earlier release had
        return keyed(section)
    return {
        name: value if name in changed else _EARLIER_DEFAULTS.get(name, value)
        for name, value in keyed(section).items()
    }
