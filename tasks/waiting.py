"""A scheduled run's patience with late data and with servers that are down."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import TypeVar

from dailyopf.store.clock import deadline_of, moment
from dailyopf.store.faults import DeadlineError, LateDataError, UnreachableError
from dailyopf.store.naming import for_day
from dailyopf.store.settings import Settings
from dailyopf.tasks.inputs import Inputs, Request, due_span, read_inputs
from dailyopf.tasks.sources import stamps
from opfcore.errors import InputError
from opfcore.loads.window import describe_span

_STILL_ARRIVING_SECONDS = 60

Value = TypeVar("Value")
logger = logging.getLogger(__name__)


def retry_until_deadline(
    step: Callable[[], Value], settings: Settings, scheduled: datetime | None
) -> Value:
    """Repeat `step` until the deadline while data is late or a server is down.

    A run that was not scheduled has somebody watching, and tries once.
    """
    if scheduled is None:
        return step()
    deadline = deadline_of(scheduled, settings.schedule.deadline_minutes)
    when = moment(deadline, settings.schedule_timezone)
    while True:
        try:
            return step()
        except (LateDataError, UnreachableError) as error:
            left = (deadline - datetime.now(UTC)).total_seconds()
            if left <= 0 and isinstance(error, UnreachableError):
                raise
            if left <= 0:
                raise DeadlineError(
                    f"The deadline, {when}, has passed. {error} "
                    "When the data is there, run `dailyopf retrain` with that --day."
                ) from None
            logger.warning("%s Trying again until %s.", error, when)
        time.sleep(min(left, 60 * settings.schedule.retry_minutes))


def read_due_inputs(request: Request, day: date) -> Inputs:
    """Read a scheduled run's inputs, taking a file that is still being copied for late data."""
    settings = request.settings
    files = stamps(settings.loads.files, settings.loads)
    if settings.loads.files and not files:
        zone = settings.schedule_timezone
        hours = describe_span(due_span(settings, day, zone), zone)
        raise LateDataError(f"{', '.join(settings.loads.files)} lacks the loads of {hours}.")
    try:
        return read_inputs(request, day, strict=True)
    except InputError as error:
        daily = [for_day(source, day) for source in (request.grid, settings.forecast) if source]
        files += tuple(file for source in daily for file in stamps([source], settings.loads))
        if any(abs(time.time() - changed) < _STILL_ARRIVING_SECONDS for *_, changed in files):
            raise LateDataError(str(error)) from None
        raise
