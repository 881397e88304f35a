"""A site whose schedule fires within seconds, and Prefect's account of its runs."""

import json
import subprocess
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import httpx

from tests.cli.running import DAILYOPF, ZONE, eventually, write_site

ANY_PORTS = ["--prefect-port", 0, "--mlflow-port", 0, "--dashboard-port", 0, "--service-port", 0]


def start_up(shell, *options, **more):
    """Return the process and what it prints once it is ready."""
    command = [DAILYOPF, "up", "--json", *ANY_PORTS, *options]
    process = shell.start(*command, stdout=subprocess.PIPE, **more)
    lines = []
    for line in process.stdout:
        lines.append(line)
        if line == "}\n":
            break
    process.stdout.close()
    return process, json.loads("".join(lines))


class PrefectApi(httpx.Client):
    """Like Prefect's own client, it asks again when the database is busy."""

    def __init__(self, server, auth=None):
        super().__init__(base_url=f"{server}/api", auth=auth, trust_env=False, timeout=120)

    def send(self, request, **options):
        for _ in range(10):
            response = super().send(request, **options)
            if response.status_code != 503:
                break
            time.sleep(1)
        return response


def write_current_site(folder):
    """Write loads that reach past tomorrow, so that the test may cross midnight."""
    today = datetime.now(ZoneInfo(ZONE)).date()
    return write_site(
        folder, today - timedelta(days=3), 6, cron="* * * * * */10"
    )  # a sixth field is seconds


def deployment(prefect, flow):
    return prefect.get(f"/deployments/name/{flow}/dailyopf").raise_for_status().json()


def day_ahead_runs(prefect, *states):
    query = {
        "deployments": {"id": {"any_": [deployment(prefect, "day-ahead")["id"]]}},
        "flow_runs": {"state": {"type": {"any_": states}}},
        "sort": "EXPECTED_START_TIME_ASC",
    }
    return prefect.post("/flow_runs/filter", json=query).raise_for_status().json()


def next_scheduled_run(prefect):
    """Wait for the schedule to fire, stop it firing again, and return that run."""
    (run,) = eventually(lambda: day_ahead_runs(prefect, "PENDING", "RUNNING"))
    prefect.post(f"/deployments/{run['deployment_id']}/pause_deployment").raise_for_status()
    for late in day_ahead_runs(prefect, "SCHEDULED"):
        prefect.delete(f"/flow_runs/{late['id']}")
    return run


def ended(prefect, run):
    def look():
        now = prefect.get(f"/flow_runs/{run['id']}").raise_for_status().json()
        return now["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING") and now

    return eventually(look)


def day_after(run):
    local = datetime.fromisoformat(run["expected_start_time"]).astimezone(ZoneInfo(ZONE))
    return local.date() + timedelta(days=1)
