"""The process of one deployed run.

`python -m dailyopf.deployments.flow_process FLOW RUN_ID WORKER`
"""

import os
import sys
from concurrent.futures import BrokenExecutor
from uuid import UUID

import httpx
from prefect.engine import handle_engine_signals
from prefect.flow_engine import load_flow_run, run_flow

from dailyopf.deployments.claims import is_pending_for
from dailyopf.deployments.runs import FLOWS
from opfcore.errors import OpfError


def execute(flow: str, run_id: UUID, worker: str) -> int:
    """Run the flow, unless the worker has lost its claim meanwhile.

    The exit code is `EX_TEMPFAIL` if it failed for want of memory, and `EX_UNAVAILABLE` if for want
    of Prefect's answer.
    """
    with handle_engine_signals(run_id):
        # The final state would not tell: after a lost reply it is the server's, without the error.
        try:
            if is_pending_for(run := load_flow_run(run_id), worker):
                run_flow(FLOWS[flow], run)
        except (BrokenExecutor, MemoryError):  # the kernel may kill a solver's process, or this one
            return os.EX_TEMPFAIL
        except httpx.HTTPError:
            return os.EX_UNAVAILABLE
        except OpfError:  # the flow has announced it
            pass
    return os.EX_OK


if __name__ == "__main__":
    sys.exit(execute(sys.argv[1], UUID(sys.argv[2]), sys.argv[3]))
