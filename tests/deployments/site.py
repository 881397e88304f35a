"""A site that runs `dailyopf up`, and what its operator can do to it."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from dailyopf.store.home import Home
from tests.cli.running import SETTINGS, ZONE, Shell, eventually
from tests.cli.scheduled import (
    PrefectApi,
    deployment,
    start_up,
)
from tests.flows.processes import free_port, mlflow_server
from tests.pipeline import webhook_server

OPTIONS = ["--outages", "outages.csv"]


class Site:
    """Its zone is one where it is about noon, so that no test crosses midnight."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.home = folder, stack, Home.at(folder / "home")
        self.zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
        self.today = datetime.now(ZoneInfo(self.zone)).date()
        self.port = free_port()
        url, self.posted = stack.enter_context(webhook_server())
        self.shell = Shell(
            folder,
            DAILYOPF_HOME="home",
            DAILYOPF_CONFIG="settings.toml",
            DAILYOPF_WEBHOOK_URL=url,
            MLFLOW_TRACKING_URI=f"http://127.0.0.1:{self.port}",
            DAILYOPF_ALLOWED_HOSTS="opf.example.org",
            no_proxy="127.0.0.1",
        )
        stack.callback(self.shell.end_all)

    def configure(self, cron):
        text = SETTINGS.format(cron=cron, loads="").replace(ZONE, self.zone)
        schedule = "[schedule]\ndeadline_minutes = 30\nretry_minutes = 0.02"
        (self.folder / "settings.toml").write_text(text.replace("[schedule]", schedule))

    def start_mlflow(self):
        """It is an outside server, since `up` stops when its own one dies."""
        server = mlflow_server(self.home, self.port, self.folder / "mlflow.log")
        self.kill_mlflow = self.stack.enter_context(server)

    def start_up(self, **variables):
        with (self.folder / "up.log").open("a") as log:
            self.up, self.addresses = start_up(
                self.shell, *OPTIONS, variables=variables, stderr=log
            )
        password = variables.get("DAILYOPF_PASSWORD")
        auth = password and ("admin", password)
        self.api = self.stack.enter_context(PrefectApi(self.addresses["prefect"], auth))
        self.day_ahead = f"/deployments/{deployment(self.api, 'day-ahead')['id']}"

    def request(self, scheduled):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": scheduled.isoformat()}}
        answer = self.api.post(f"{self.day_ahead}/create_flow_run", json={"state": state})
        return answer.raise_for_status().json()

    def states(self, run):
        found = self.api.get("/flow_run_states/", params={"flow_run_id": run["id"]}).json()
        return [state["type"] for state in found]

    def wait_for_state(self, run, state):
        eventually(lambda: self.states(run)[-1] == state, seconds=180)

    def wait_for_log(self, text):
        """Wait for a new line on Prefect's page."""
        query = {"logs": {"timestamp": {"after_": datetime.now(UTC).isoformat()}}}
        eventually(lambda: text in self.api.post("/logs/filter", json=query).text, seconds=180)

    def processes(self, name):
        return [p for p in self.shell.processes() if name in " ".join(p.info["cmdline"] or [])]

    def status(self):
        """Return the grid's status. The dashboard lists no grid until a first run has ended."""
        url = f"{self.addresses['dashboard']}/status.json"
        return eventually(lambda: self.api.get(url).json()["grids"], seconds=180)[0]

    def service(self, **fields):
        """Return the service's health, and its answer for the case's own loads."""
        url, loads = self.addresses["service"], [0, 0, 0, 0, 90, 0, 100, 0, 125]
        answer = self.api.post(f"{url}/v1/dispatch", json={"p_mw": loads} | fields)
        return self.api.get(f"{url}/health").json(), answer.json()

    def take_posted(self):
        taken, self.posted[:] = list(self.posted), []
        return taken
