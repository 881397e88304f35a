"""Whether a folder can take the tables of `solve`, and do no harm."""

import os
from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

from dailyopf.store.dispatch_tables import FORMS, REPORT, table_paths
from dailyopf.store.naming import for_days, varies_by_day
from dailyopf.store.partial import remove_abandoned
from dailyopf.store.settings import Settings
from dailyopf.store.settings_file import WORDS
from opfcore.errors import InputError
from opfcore.inputs.generators.sources import split_source


def check_output(folder: Path, form: str, sources: Sequence[str]) -> None:
    """Refuse a folder that cannot take the tables, before any time is spent on them."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"--out {folder}: {nearest} cannot be written to. Name another folder.")
    _spare(folder, form, sources, "loads")
    for path in table_paths(folder, form).values():
        if path.is_dir():
            raise InputError(f"--out {folder}: {path.name} is a folder there. Name another.")
    remove_leftovers(folder)


def remove_leftovers(folder: Path) -> None:
    """Remove the unfinished files of a `solve` or a `report` that was killed."""
    tables = [path.name for form in FORMS for path in table_paths(folder, form).values()]
    remove_abandoned(folder, [*tables, REPORT])


def spare_all_inputs(folder: Path, form: str, settings: Settings, days: Collection[date]) -> None:
    """Refuse a folder where a table would land on any file that the settings name for the days."""

    def file_of(choice: str | None) -> list[str]:
        return [choice] if choice and choice not in WORDS else []

    named = {
        "loads": settings.loads.files,
        "forecast": [settings.forecast] if settings.forecast else [],
        "generators": settings.generators,
        "plan": settings.plan,
        "outages": settings.outages,
        "switched shunts": file_of(settings.switched_shunts),
        "list of contingencies": file_of(settings.contingencies),
    }
    for kind, sources in named.items():
        known = [source for source in sources if days or not varies_by_day(source)]
        _spare(folder, form, for_days(known, days), kind)


def _spare(folder: Path, form: str, sources: Sequence[str], kind: str) -> None:
    """Refuse a folder where a table would replace an input, or be read as one the next time."""
    inputs = {Path(split_source(source)[1]) for source in sources}
    inputs |= {path.resolve() for path in inputs}
    for place in (folder, folder.resolve()):
        for path in table_paths(place, form).values():
            if inputs & {path, place} or any(path.match(str(pattern)) for pattern in inputs):
                raise InputError(
                    f"--out {folder}: {path.name} would land on the {kind}. Name another."
                )
