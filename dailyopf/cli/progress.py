"""Progress on standard error: bars on a terminal, and occasional lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from dailyopf.cli.output import console, tell

Report = Callable[[str, int, int], None]  # stage, done, total

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress() -> Iterator[Report]:
    """Yield the function to which stages report."""
    terminal = console(stderr=True)
    if not terminal.is_interactive:
        yield _lines()
        return
    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}", markup=False),
        TimeElapsedColumn(),
    ]
    bars: dict[str, TaskID] = {}
    with Progress(
        *columns, console=terminal, transient=True, redirect_stdout=False, refresh_per_second=2
    ) as display:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                bars[stage] = display.add_task(stage, count="")
            elif done == 0:
                display.reset(bars[stage])
            count = f"{done}/{total}" if total > 1 else ""
            display.update(bars[stage], completed=done, total=total, count=count)

        yield show


def _lines() -> Report:
    shown: dict[str, float] = {}

    def show(stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done >= total:
            shown.pop(stage, None)
        elif stage not in shown or now - shown[stage] >= _SECONDS_BETWEEN_LINES:
            shown[stage] = now
            tell(f"{stage}: {done}/{total}" if total > 1 else stage)

    return show
