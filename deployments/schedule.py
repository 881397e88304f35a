"""The day-ahead schedule."""

from prefect.client.schemas.schedules import CronSchedule
from prefect.schedules import Schedule

from dailyopf.store.settings import Settings
from opfcore.errors import InputError


def day_ahead_schedule(settings: Settings) -> Schedule:
    """Return the settings' cron line in their time zone. With no grid to train for, it is off."""
    cron, timezone = settings.schedule.cron, settings.schedule_timezone
    try:
        CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"The setting schedule.cron is wrong: {cron!r} is not a cron line. Give minute, hour, "
            'day, month and weekday, as in "0 6 * * *" for 06:00 every day.'
        ) from None
    return Schedule(cron=cron, timezone=timezone, active=settings.grid is not None)
