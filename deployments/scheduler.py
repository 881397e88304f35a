"""The process that serves the deployments: `python -m dailyopf.deployments.scheduler SOCKET`.

It writes a byte to the inherited socket once they are registered, and runs until SIGTERM.
"""

import asyncio
import socket
import sys
from collections.abc import Callable
from importlib.metadata import version

from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from dailyopf.deployments.runs import backfill_days, day_ahead, worker_settings
from dailyopf.deployments.schedule import day_ahead_schedule
from dailyopf.store.settings import Settings

_POLL_SECONDS = 3


async def serve(settings: Settings, registered: Callable[[], object]) -> None:
    """Register the two deployments, and start their runs as they fall due."""
    # One run at a time, since each uses every core. The schedule stays on through a restart, so
    # that a run that falls due meanwhile starts late and is not lost.
    runner = Runner("dailyopf", _POLL_SECONDS, limit=1, pause_on_shutdown=False)
    for flow, schedules in ((day_ahead, [day_ahead_schedule(settings)]), (backfill_days, [])):
        deployment = await flow.ato_deployment(
            name=settings.name or "dailyopf",
            schedules=schedules,
            version=version("dailyopf"),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        await runner.aadd_deployment(deployment)
    registered()
    await runner.start()


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as parent:
        asyncio.run(serve(worker_settings(), lambda: parent.send(b"1")))
