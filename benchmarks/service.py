"""`dailyopf serve` on loopback, with the Texas example: latency, throughput and changes of model.

Each name is a home in which the example has been trained. With none, it is trained first. With
--large, it measures instead what large and abandoned requests do to memory and to other requests.
"""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from threadpoolctl import threadpool_limits

from benchmarks import retrain
from benchmarks.days import Day, texas_day
from benchmarks.record import arguments, record, seconds
from dailyopf.service.arrow import MEDIA_TYPE as ARROW
from dailyopf.store import tracking
from dailyopf.store.champion import change_champion, read_history
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from opfcore.dispatch.model import Model
from opfcore.inputs.example_day import write_example_day

CLIENTS, CHANGES, COPIES = 8, 20, 4  # more copies than the service keeps, so each change loads one
ROUTE = "/v1/dispatch"
LARGE_BATCH, LARGE_BYTES, LARGE_AT_ONCE, ABANDONED = 5000, 64_000_000, 3, 64
PAUSE_SECONDS, REST_SECONDS = 0.1, 3  # between two probes, and before the memory at rest is read

Request = dict[str, Any]


def requests_of(day: Day, folder: Path) -> list[Request]:
    """Return each actual snapshot as the arguments of `Model.solve`, in plain lists."""
    actual, units = day.actual, pd.read_parquet(folder / "actual/generators.parquet")
    units["timestamp"] = pd.to_datetime(units.timestamp, utc=True).dt.tz_localize(None)
    factors = units.pivot_table("cost_factor", "timestamp", "generator", dropna=False)
    factors = factors.reindex(actual.timestamps, columns=day.grid.generators.number).ffill()
    given = {name: getattr(actual, name) for name in ("status", "p_min_mw", "p_max_mw")}
    given["cost_factor"] = factors.fillna(1).to_numpy()
    assert actual.closed is not None
    return [
        {
            "p_mw": actual.p_mw[row].tolist(),
            "q_mvar": actual.q_mvar[row].tolist(),
            "generators": {name: values[row].tolist() for name, values in given.items()},
            "branches": {"status": actual.closed[row].astype(int).tolist()},
        }
        for row in range(len(actual))
    ]


@contextmanager
def served(home: Path) -> Iterator[tuple[httpx.Client, psutil.Process]]:
    """Run the command, and yield a client of it."""
    command = Path(sys.executable).with_name("dailyopf"), "serve", "--json", "--port", "0"
    with subprocess.Popen([*command, "--home", home], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            url = json.loads("".join(process.stdout.readline() for _ in range(3)))["url"]
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                yield client, psutil.Process(process.pid)
        finally:
            process.terminate()


def one_client(client: httpx.Client, model: Model, requests: Sequence[Request]) -> dict[str, float]:
    """Time the library and the service in turns, and the client's own JSON apart."""

    def ask(request: Request) -> tuple[float, float]:
        began, body = time.perf_counter(), json.dumps(request).encode()
        sent, response = time.perf_counter(), client.post(ROUTE, content=body).raise_for_status()
        on_the_way = time.perf_counter() - sent
        response.json()
        return on_the_way, time.perf_counter() - began

    times = []
    for request in [*requests[:8], *requests]:
        arrays: dict[str, Any] = {name: np.array(request[name]) for name in ("p_mw", "q_mvar")}
        for part in ("generators", "branches"):
            arrays[part] = {name: np.array(values) for name, values in request[part].items()}
        solve = partial(model.solve, **arrays, prices=request["prices"])
        times.append([seconds(solve), *ask(request)])
    library, service, with_json = 1e3 * np.array(times[8:]).T
    return {
        "library_ms": float(np.median(library)),
        "service_ms": float(np.median(service)),
        "with_json_ms": float(np.median(with_json)),
        "library_p99_ms": float(np.quantile(library, 0.99)),
        "service_p99_ms": float(np.quantile(service, 0.99)),
    }


def many_clients(client: httpx.Client, requests: Sequence[Request]) -> dict[str, float]:
    """Each sends its next snapshot when it has the last. They share the cores, so parse nothing."""
    bodies = [json.dumps(request).encode() for request in requests] * 3

    def ask(body: bytes) -> float:
        return seconds(lambda: client.post(ROUTE, content=body).raise_for_status())

    with ThreadPoolExecutor(CLIENTS) as pool:
        began = time.perf_counter()
        times = 1e3 * np.array(list(pool.map(ask, bodies)))
        took = time.perf_counter() - began
    return {
        "eight_median_ms": float(np.median(times)),
        "eight_p99_ms": float(np.quantile(times, 0.99)),
        "eight_a_second": len(bodies) / took,
    }


def changes(
    client: httpx.Client, process: psutil.Process, registry: Registry, request: Request
) -> dict[str, float]:
    """Promote copies of the model in turns, and ask until each answers."""
    (name,) = registry.names()
    first = registry.entries(name)[0]
    model, tags = registry.load(first), {"dailyopf.key": "copy", "grid_hash": first.grid_hash}
    copies = [tracking.add_version(registry, name, model, tags, {}).version for _ in range(COPIES)]
    delays, memory = [], []
    for version in np.resize(copies, COPIES + CHANGES).tolist():
        change_champion(registry, read_history(registry, name), version, "promote", "A benchmark.")
        began = time.perf_counter()
        while client.post(ROUTE, json=request).raise_for_status().json()["version"] != [version]:
            pass
        delays.append(time.perf_counter() - began)
        memory.append(process.memory_info().rss / 1e6)
    return {
        "slowest_change_s": max(delays),
        "before_mb": memory[COPIES - 1],
        "after_mb": memory[-1],
    }


def beside(home: Path, request: Request, load: Callable[[httpx.Client], object]) -> dict[str, Any]:
    """Put a load on a new service, and ask for its health and for one snapshot meanwhile."""
    body = json.dumps(request).encode()
    with served(home) as (client, process), ThreadPoolExecutor(3) as pool:
        # A service that has stalled drops its idle connections as it wakes.
        client.timeout, client.headers["Connection"] = httpx.Timeout(None), "close"
        codes: list[int] = []

        def small() -> None:
            codes.append(client.post(ROUTE, content=body).status_code)

        def longest_wait(ask: Callable[[], object]) -> float:
            waits = [seconds(ask)]
            while not loading.done():
                time.sleep(PAUSE_SECONDS)
                waits.append(seconds(ask))
            return max(waits)

        alone = float(np.median([seconds(small) for _ in range(9)]))
        before, began = process.memory_info().rss, time.perf_counter()
        loading = pool.submit(load, client)
        health, other = pool.map(longest_wait, [partial(client.get, "/health"), small])
        took = time.perf_counter() - began
        time.sleep(REST_SECONDS)
        peak = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        return {
            "status": loading.result(),
            "took_s": took,
            "longest_health_s": health,
            "longest_small_s": other,
            "small_alone_s": alone,
            "small_refused": len(codes) - codes.count(200),
            "before_mb": before / 1e6,
            "peak_mb": 1024 * int(peak) / 1e6,
            "resting_mb": process.memory_info().rss / 1e6,
        }


def large_loads(request: Request) -> dict[str, Callable[[httpx.Client], object]]:
    """Return, by name, what a client can do that might hold up the others."""

    def post(body: bytes, kind: str, client: httpx.Client) -> int:
        with client.stream("POST", ROUTE, content=body, headers={"Content-Type": kind}) as response:
            for _ in response.iter_raw():
                pass
            return response.status_code

    def together(client: httpx.Client) -> str:
        with ThreadPoolExecutor(LARGE_AT_ONCE) as pool:
            return " ".join(map(str, pool.map(as_json, [client] * LARGE_AT_ONCE)))

    def abandoned(client: httpx.Client) -> str:
        body = json.dumps(request | {"secure": True})
        head = f"POST {ROUTE} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        with ExitStack() as stack:
            for _ in range(ABANDONED):
                connection = socket.create_connection((client.base_url.host, client.base_url.port))
                stack.enter_context(connection).sendall((head + body).encode())
            time.sleep(REST_SECONDS)
        time.sleep(REST_SECONDS)
        return "none"

    p_mw = np.outer(np.linspace(0.99, 1.01, LARGE_BATCH), request["p_mw"]).round(2)
    units = {name: values for name, values in request.items() if name not in ("p_mw", "q_mvar")}
    batch = json.dumps(units | {"p_mw": p_mw.tolist()}, separators=(",", ":")).encode()
    as_json = partial(post, batch, "application/json")
    columns = {"p_mw": list(p_mw.astype(np.float32))}
    if status := units.get("generators", {}).get("status"):  # the other columns would not fit
        columns["generators.status"] = [status] * LARGE_BATCH
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    zeros = b'{"p_mw":[' + b"0," * (LARGE_BYTES // 2 - 8) + b"0]}"
    return {
        "64 MB of zeros": partial(post, zeros, "application/json"),
        "batch as JSON": as_json,
        "batch as Arrow": partial(post, bytes(sink.getvalue()), ARROW),
        f"{LARGE_AT_ONCE} batches at once": together,
        f"{ABANDONED} secure, abandoned": abandoned,
    }


def main(argv: list[str] | None = None) -> None:
    """Measure a copy of each home."""
    parser = arguments(__doc__, [""])
    parser.add_argument("--large", action="store_true", help="large and abandoned requests")
    options = parser.parse_args(argv)
    for given in options.grids:
        with tempfile.TemporaryDirectory() as scratch:
            folder, home = Path(scratch, "example"), Path(scratch, "home")
            write_example_day(folder)
            day = texas_day(folder)
            if given:
                shutil.copytree(given, home)
            else:
                retrain.run(home, day.options)
            registry, requests = Registry(Home.at(home)), requests_of(day, folder)
            model, rows = registry.load(registry.entries(registry.names()[0])[0]), []
            if options.large:
                noon = requests[len(requests) // 2]
                for name, load in large_loads(noon).items():
                    row = {"grid": "example", "load": name} | beside(home, noon, load)
                    record(options.out, "service_large", [row], ("grid", "load"))
                continue
            with served(home) as (client, process), threadpool_limits(1):
                for prices in (False, True):
                    asked = [request | {"prices": prices} for request in requests]
                    figures = one_client(client, model, asked) | many_clients(client, asked)
                    rows.append({"grid": "example", "prices": prices} | figures)
                rows[0] |= changes(client, process, registry, requests[0])
        record(options.out, "service", rows, ("grid", "prices"))


if __name__ == "__main__":
    main()
