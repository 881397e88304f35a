"""The presets, by the names that the settings give them."""

from opfcore.learning.plan import Preset
from opfcore.learning.presets.default import DEFAULT
from opfcore.learning.presets.paper import PAPER

PRESETS: dict[str, Preset] = {"default": DEFAULT, "paper": PAPER}
