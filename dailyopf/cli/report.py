"""`dailyopf report`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from dailyopf.cli import output
from dailyopf.cli.options import DEFAULTS, Shared


def report(
    folder: Annotated[Path, Parameter(metavar="DIR")], /, *, shared: Shared = DEFAULTS
) -> None:
    """Draw the tables of a solve as one page, report.html beside them, and print its address.

    It needs no home, model or network, and the page works by itself.

    Parameters
    ----------
    folder
        The folder that solve --out wrote.
    """
    from dailyopf.cli.destination import remove_leftovers
    from dailyopf.report.page import write_report

    folder = folder.expanduser().resolve()
    remove_leftovers(folder)
    page = write_report(folder)
    output.report(shared, {"report": page, "url": page.as_uri()}, page.as_uri())
