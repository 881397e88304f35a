"""Saying which of the settings' files an option has taken the place of."""

from dailyopf.cli.options import Shared, open_home
from dailyopf.cli.output import tell
from dailyopf.store.settings import Settings
from opfcore.formats.tables.names import listing


def tell_replaced(shared: Shared, settings: Settings, *, training: bool) -> list[str]:
    """Say what is not read. Return the warnings among that, for the command's result.

    Only outages get a warning, since a user may well expect theirs to be added. Other loads or
    units are the usual way to ask about another day.
    """
    own, warnings = open_home(shared)[1], []
    for option, before, now in (
        ("loads", own.loads.files if training else (), settings.loads.files),
        ("generators", own.generators, settings.generators),
        ("plan", own.plan, settings.plan),
        ("outages", own.outages, settings.outages),
    ):
        if left := [source for source in before if source not in now]:
            said = (
                f"--{option} replaces the settings' {listing(left, 3, longest=1000)}. "
                f"To use both, name them all after --{option}."
            )
            warnings += [said] * (option == "outages")
            tell(said, "yellow" if said in warnings else "")
    return warnings
