"""What the tests of flows, commands and pages share: tiny settings, loads, and real servers."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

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


@pytest.fixture(scope="module")
def prefect_api(tmp_path_factory):
    """A real Prefect server, for this process and its children. Its database is made once."""
    from dailyopf.servers.embedded import embedded_prefect

    with embedded_prefect(tmp_path_factory.getbasetemp() / "shared-prefect") as ready:
        ready()
        yield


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
