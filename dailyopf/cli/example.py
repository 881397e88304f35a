"""`dailyopf example`."""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULTS, Shared
from dailyopf.cli.output import facts, report


def example(
    folder: Annotated[Path, Parameter(metavar="DIR")], /, *, shared: Shared = DEFAULTS
) -> None:
    """Write an operating day of the synthetic Texas grid, and a settings.toml that names its files.

    Its loads are the published ones. Wind, solar, commitment, offers and outages are made up.

    Parameters
    ----------
    folder
        Where the files go. None that is there is replaced.
    """
    from opfcore.inputs.example_day import ORIGINS, write_example_day
    from opfcore.inputs.loads.example import EXAMPLE_DAY, EXAMPLE_GRID

    folder = folder.expanduser()
    files = [path.relative_to(folder).as_posix() for path in write_example_day(folder)]
    result = {
        "folder": folder.absolute(),
        "settings": folder.absolute() / "settings.toml",
        "grid": EXAMPLE_GRID,
        "day": EXAMPLE_DAY,
        "files": files,
        "published": ORIGINS["Published"],
        "made_up": ORIGINS["Made up"],
    }
    rows = {
        "Day": f"{EXAMPLE_DAY} on {EXAMPLE_GRID}",
        "Folder": folder.absolute(),
        "Files": ", ".join(files),
        **ORIGINS,
        "Next": f"dailyopf retrain --config {shlex.quote(str(folder / 'settings.toml'))}",
    }
    report(shared, result, facts(rows))
