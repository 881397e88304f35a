"""The day-ahead schedule."""

import asyncio
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from prefect.client.schemas.schedules import CronSchedule
from prefect.schedules import Schedule
from prefect.server.schemas import schedules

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


def last_times_for_open_days(settings: Settings, since: datetime, now: datetime) -> list[datetime]:
    """Return the last time since `since` that a run fell due for today, and one for tomorrow."""
    zone = settings.schedule_timezone
    cron = schedules.CronSchedule(cron=settings.schedule.cron, timezone=zone)
    tomorrow = settings.operating_day(now)
    yesterday = datetime.combine(tomorrow - timedelta(days=2), time(), ZoneInfo(zone))
    start = max(since.timestamp(), yesterday.timestamp())
    times = asyncio.run(cron.get_dates(None, datetime.fromtimestamp(start, ZoneInfo(zone)), now))
    return list({settings.operating_day(due): due for due in times}.values())
