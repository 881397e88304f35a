"""Which worker holds a run.

A reply from Prefect can be lost after the change was made, and the repeated request is then
refused. So a worker writes its name into its claim, and reads who holds the run.
"""

import socket
from dataclasses import dataclass, field
from uuid import UUID, uuid4

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.states import Pending

from dailyopf.store.home import Home

_TAKEN = "Taken by "


@dataclass(frozen=True)
class Claimant:
    """One worker's process. Its `site` is that of the workers before it in the same home."""

    site: str = field(default_factory=lambda: f"{socket.gethostname()}:{Home.at().root}")
    token: str = field(default_factory=lambda: uuid4().hex[:8])

    @property
    def name(self) -> str:
        """What Prefect's page shows."""
        return f"{self.site} #{self.token}"

    def claim(self, client: SyncPrefectClient, due: UUID) -> FlowRun | None:
        """Return the run, unless another worker was first."""
        client.set_flow_run_state(due, Pending(message=_TAKEN + self.name))
        run = client.read_flow_run(due)
        return run if is_pending_for(run, self.name) else None

    def renew(self, client: SyncPrefectClient, run: UUID) -> None:
        """Show that the run is still looked after: this changes its `updated`."""
        client.update_flow_run(run, infrastructure_pid=self.name)

    def has_lost(self, run: FlowRun) -> bool:
        """Say whether a run that this worker claimed has been scheduled again since."""
        return run.state_type == StateType.SCHEDULED or _holder(run) not in (None, self.name)

    def is_held_elsewhere(self, run: FlowRun) -> bool:
        """Say whether a worker of another home or machine holds the run, and so may be alive."""
        holder = _holder(run)
        return holder is not None and holder.rpartition(" #")[0] != self.site


def is_pending_for(run: FlowRun, worker: str) -> bool:
    """Say whether it is for this worker to start the run."""
    return run.state_type == StateType.PENDING and _holder(run) == worker


def _holder(run: FlowRun) -> str | None:
    if not (run.state and run.state.is_pending()):
        return run.infrastructure_pid
    message = run.state.message or ""
    return message.removeprefix(_TAKEN) if message.startswith(_TAKEN) else None
