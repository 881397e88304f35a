"""The process of one deployed run: `python -m dailyopf.deployments.flow_process FLOW RUN_ID`."""

import os
import sys
from concurrent.futures import BrokenExecutor
from typing import Any, cast
from uuid import UUID

from prefect import State
from prefect.engine import handle_engine_signals
from prefect.flow_engine import load_flow_run, run_flow

from dailyopf.deployments.runs import FLOWS


def execute(flow: str, run: UUID) -> int:
    """Run the flow. The exit code is `EX_TEMPFAIL` if it failed for want of memory."""
    with handle_engine_signals(run):
        state = cast(State[Any], run_flow(FLOWS[flow], load_flow_run(run), return_type="state"))
    error = state.result(raise_on_failure=False) if state.is_failed() else None
    # The kernel may kill one of the solver's processes in place of this one.
    return os.EX_TEMPFAIL if isinstance(error, BrokenExecutor | MemoryError) else os.EX_OK


if __name__ == "__main__":
    sys.exit(execute(sys.argv[1], UUID(sys.argv[2])))
