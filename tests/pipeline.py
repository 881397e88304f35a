"""What the tests of flows, commands and pages share: tiny settings, loads, and real servers."""

import fcntl
import json
import os
import shutil
import socket
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from dailyopf.process import environment
from dailyopf.servers import embedded
from dailyopf.store.home import Home
from dailyopf.store.settings import read_settings

# A run on case9 with these takes about a second, and passes the gate.
TINY = {
    "grid": "case9",
    "sampling.samples": 128,
    "sampling.history_days": 3,
    "training.labels": 16,
    "training.held_out": 8,
    "training.epochs": 24,
    # So little training, judged on eight snapshots, needs a wider gate.
    "gate.max_gap_pct": 5,
    "gate.gap_margin_pct": 1,
    "gate.share_margin": 0.25,
}
CASE9_MW = {5: 90.0, 7: 100.0, 9: 125.0}
_PREFECT_URL = pytest.StashKey()
# The tests read flow runs and task runs, and not the events behind them.
_RUNS_ONLY = embedded._HISTORY_ONLY | {"PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false"}


def tiny(**overrides):
    """Return tiny settings. In a name, `__` stands for the dot: `gate__max_gap_pct=0`."""
    return read_settings(None, _tiny_values(overrides))


def write_config(path, **overrides):
    """Write the same settings as a file."""
    values = _tiny_values(overrides)
    path.write_text("".join(f"{k} = {json.dumps(v, default=str)}\n" for k, v in values.items()))
    return path


def _tiny_values(overrides):
    names = {"loads": "loads.files"}
    return TINY | {names.get(k, k.replace("__", ".")): v for k, v in overrides.items()}


def hourly_loads(first, days=1, timezone="UTC", factor=1.0):
    """Return case9's loads for whole local days. An hour's value depends on that hour alone."""
    start = pd.Timestamp(first)
    bounds = (day.tz_localize(timezone) for day in (start, start + pd.Timedelta(days=days)))
    times = pd.date_range(*bounds, freq="h", inclusive="left")
    hours = times.asi8 // 3_600_000_000_000
    shape = factor * (0.9 + 0.15 * np.sin(hours * np.pi / 12) + 0.01 * np.sin(hours / 17))
    return pd.concat(
        pd.DataFrame({"timestamp": times, "bus": bus, "p_mw": (mw * shape).round(3)})
        for bus, mw in CASE9_MW.items()
    )


def write_loads(path, first, days=1, timezone="UTC", factor=1.0):
    """Write `hourly_loads` as a plain load file, which appears whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.parent.parent / f".{path.name}"
    hourly_loads(first, days, timezone, factor).to_csv(hidden, index=False)
    return hidden.replace(path)


def write_units(path, first, days=1, factor=1.0):
    """Write case9's units by hour: 2 is limited like wind, and 3 is off until 06:00."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz="UTC")
    wind = factor * (150 + 20 * np.cos(times.hour.to_numpy() * np.pi / 12))
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.concat(
        [
            pd.DataFrame({"timestamp": times, "generator": 2, "p_max_mw": wind.round(3)}),
            pd.DataFrame({"timestamp": times, "generator": 3, "status": 1 * (times.hour >= 6)}),
        ]
    ).to_csv(path, index=False)
    return path


def write_lines(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def made_once(tmp_path_factory, name, make):
    """Return a folder that `make` has filled, in whichever of xdist's workers asked first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with FileLock(folder.with_suffix(".lock")):
        if not folder.with_suffix(".done").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            folder.with_suffix(".done").touch()
    return folder


@pytest.fixture(scope="session")
def new_home(tmp_path_factory):
    """Makes homes whose empty MLflow store is a copy, since creating one takes seconds."""
    from dailyopf.store.registry import Registry

    template = made_once(tmp_path_factory, "empty-home", lambda folder: Registry(Home.at(folder)))

    def make(folder=None):
        home = Home.at(folder or tmp_path_factory.mktemp("home"))
        shutil.copytree(Home.at(template).mlflow, home.mlflow)
        return home

    return make


def copy_home(source, target):
    """Copy a home. MLflow remembers where each run's files are, and would write to the original."""
    from mlflow.tracking._tracking_service.utils import _artifact_repos_cache

    _artifact_repos_cache.clear()
    return Home.at(shutil.copytree(source, target))


@contextmanager
def _shared_prefect(tmp_path_factory):
    """One real Prefect server for all workers. The one that starts it waits for the others."""
    folder = made_once(tmp_path_factory, "shared-prefect", lambda _: None)
    address = folder / "address"
    with ExitStack() as stack, (folder / "users").open("a") as users:
        fcntl.flock(users, fcntl.LOCK_SH)
        with FileLock(folder / "starting"):
            if is_ours := not address.exists():
                listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
                server = embedded.prefect_server(folder, listener, _RUNS_ONLY)
                stack.enter_context(server).wait_until_healthy(f"{url}/health")
                address.write_text(url)
        yield address.read_text()
        if is_ours:
            fcntl.flock(users, fcntl.LOCK_EX)
            address.unlink()


@pytest.fixture(scope="module")
def prefect_api(request, tmp_path_factory):
    """Point this process and its children at a real Prefect server."""
    # As a fixture of the session it would be made again in each folder that imports it.
    if _PREFECT_URL not in request.config.stash:
        stack = ExitStack()
        request.session.addfinalizer(stack.close)
        request.config.stash[_PREFECT_URL] = stack.enter_context(_shared_prefect(tmp_path_factory))
    prefect_url = request.config.stash[_PREFECT_URL]
    variables = embedded.client_environment(tmp_path_factory.mktemp("client"), prefect_url)
    with environment(variables | {"DAILYOPF_PREFECT_UI_URL": ""}):
        from prefect.settings import temporary_settings

        with temporary_settings({"api.url": prefect_url}):
            yield prefect_url
            embedded._send_queued_events()


@contextmanager
def webhook_server(status=200):
    """Yield the address of a local server, and the list of the JSON values posted to it."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/hooks/s3cr3t-token", received
        finally:
            server.shutdown()
