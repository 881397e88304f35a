"""The deployed flows: what the schedule starts, and what Prefect's page offers as a form.

The home and the settings file come from the worker's environment and not from parameters, so the
page cannot point a run at other files. The settings are read afresh for each run.
"""

import json
import os
from datetime import date

from prefect import Flow, flow
from prefect.runtime import flow_run

from dailyopf.store.home import Home
from dailyopf.store.settings import Settings, read_settings
from opfcore.errors import OpfError


@flow(name="day-ahead")
def day_ahead(day: date | None = None, force: bool = False) -> None:
    """Retrain for the next operating day.

    Args:
        day: The operating day. If left empty, it is the local day after the scheduled time, and
            late data is waited for.
        force: Train again, even if these inputs and settings are already registered.
    """
    # Imported here, so that the process that waits all day for a run does not hold torch.
    from dailyopf.flows.retrain import retrain

    home, settings = _home_and_settings()
    scheduled = None if day else flow_run.scheduled_start_time
    retrain(settings, home.root, day, force, scheduled)


@flow(name="backfill")
def backfill_days(first: date, last: date, force: bool = False) -> None:
    """Retrain for each day of a range, going on past a bad day.

    Args:
        first: The first operating day.
        last: The last operating day, which is included.
        force: Train again for days that are already done.
    """
    from dailyopf.flows.backfill import backfill
    from dailyopf.store.outcome import FailedDay

    home, settings = _home_and_settings()
    days = backfill(settings, home.root, first, last, force)
    if failures := [f"{day.day}: {day.error}" for day in days if isinstance(day, FailedDay)]:
        raise OpfError("\n".join([f"{len(failures)} of {len(days)} days failed.", *failures]))


FLOWS: dict[str, Flow[..., None]] = {each.name: each for each in (day_ahead, backfill_days)}


def worker_settings() -> Settings:
    """Return the settings in the file that the worker was started with, under `up`'s options."""
    overrides = json.loads(os.environ.get("DAILYOPF_WORKER_OVERRIDES") or "{}")
    return read_settings(os.environ.get("DAILYOPF_CONFIG") or None, overrides)


def _home_and_settings() -> tuple[Home, Settings]:
    from dailyopf.run.announce import announce_failure

    home = Home.at()
    try:
        return home, worker_settings()
    except OpfError as error:
        # With the file unreadable, only a webhook named in the environment can still be called.
        announce_failure(home, read_settings(), error, stage="settings")
        raise
