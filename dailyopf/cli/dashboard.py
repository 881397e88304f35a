"""`dailyopf dashboard`."""

import sys
import webbrowser

from dailyopf.cli.options import DEFAULTS, Shared, open_home
from dailyopf.cli.output import report


def dashboard(*, shared: Shared = DEFAULTS) -> None:
    """Redraw the dashboard, print its address and, from a terminal, open it in the browser."""
    from dailyopf.dashboard.site import refresh

    home, _ = open_home(shared)
    page = refresh(home)
    report(shared, {"path": page, "url": page.as_uri()}, page.as_uri())
    if sys.stdout.isatty() and not shared.json:
        webbrowser.open(page.as_uri())
