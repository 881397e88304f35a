"""How a scheduled run waits for late data, and for servers that are down."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeVar

from dailyopf.store.clock import deadline_of, moment
from dailyopf.store.faults import DeadlineError, LateDataError, UnreachableError
from dailyopf.store.settings import Settings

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
