"""The process that serves the deployments: `python -m dailyopf.deployments.scheduler SOCKET`.

It writes a byte to the inherited socket once they are registered, and runs until SIGTERM.
"""

import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import cast
from uuid import UUID

from prefect import get_client
from prefect.deployments.runner import DeploymentApplyError, RunnerDeployment
from prefect.types.entrypoint import EntrypointType

from dailyopf.deployments.claims import Claimant
from dailyopf.deployments.recovery import add_missed_runs, make_up_unfinished_runs
from dailyopf.deployments.runs import FLOWS, day_ahead, worker_settings
from dailyopf.deployments.schedule import day_ahead_schedule
from dailyopf.deployments.worker import Worker
from dailyopf.store.faults import explained, without_secrets
from dailyopf.store.settings import Settings
from opfcore.errors import OpfError


def serve(settings: Settings, registered: Callable[[], object]) -> None:
    """Register the deployments, make up what is owed, and start runs as they fall due."""
    name, claimant = settings.name or "dailyopf", Claimant()
    with get_client(sync_client=True) as client:
        # Before registering, which replaces the schedule that says since when runs were due.
        add_missed_runs(client, f"{day_ahead.name}/{name}", settings)
        flow_names = {}
        for flow in FLOWS.values():
            deployment = RunnerDeployment.from_flow(
                flow,
                name=name,
                schedules=[day_ahead_schedule(settings)] if flow is day_ahead else [],
                paused=False,
                version=version("dailyopf"),
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            flow_names[cast(UUID, deployment.apply())] = flow.name
        make_up_unfinished_runs(client, claimant, list(flow_names), settings)
        registered()
        Worker(client, claimant, flow_names, settings).work()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), socket.socket(fileno=int(sys.argv[1])) as parent:
        try:
            with explained():
                serve(worker_settings(), lambda: parent.send(b"1"))
        except (OpfError, DeploymentApplyError) as error:
            sys.exit(without_secrets(str(error)))
