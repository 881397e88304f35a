"""A site whose schedule fires within the minute, and Prefect's account of its runs."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.cli.running import ZONE, eventually, write_site


def write_current_site(folder):
    """Write loads that reach past tomorrow, so that the test may cross midnight."""
    today = datetime.now(ZoneInfo(ZONE)).date()
    return write_site(folder, today - timedelta(days=3), 6, cron="* * * * *")


def deployment(prefect, flow):
    return prefect.get(f"/deployments/name/{flow}/dailyopf").raise_for_status().json()


def first_scheduled_run(prefect):
    """Wait for the schedule to fire, stop it firing again, and return that run at its end."""
    identifier = deployment(prefect, "day-ahead")["id"]

    def started():
        query = {"deployments": {"id": {"any_": [identifier]}}, "sort": "EXPECTED_START_TIME_ASC"}
        runs = prefect.post("/flow_runs/filter", json=query).raise_for_status().json()
        return [run for run in runs if run["state_type"] != "SCHEDULED"]

    run = eventually(started)[0]
    prefect.post(f"/deployments/{identifier}/pause_deployment").raise_for_status()
    return ended(prefect, run)


def ended(prefect, run):
    def look():
        now = prefect.get(f"/flow_runs/{run['id']}").raise_for_status().json()
        return now["state_type"] not in ("SCHEDULED", "PENDING", "RUNNING") and now

    return eventually(look)


def day_after(run):
    local = datetime.fromisoformat(run["expected_start_time"]).astimezone(ZoneInfo(ZONE))
    return local.date() + timedelta(days=1)
