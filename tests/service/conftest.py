import json
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import httpx
import pyarrow as pa
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dailyopf.servers.access import Guard
from dailyopf.servers.listening import listen, serving, url_of
from dailyopf.service import arrow
from dailyopf.service.app import OPEN_PATHS, create_app
from dailyopf.service.follower import Follower
from dailyopf.service.metrics import Metrics
from dailyopf.store.registry import Registry
from dailyopf.store.settings import read_settings
from tests.cli.running import DAILYOPF, Shell
from tests.flows.conftest import july, new_home, prefect_api, trained  # noqa: F401

LOADS = [0, 0, 0, 0, 85.0, 0, 95.0, 0, 115.0]
HOPELESS = [0, 0, 0, 0, 500.0, 0, 0, 0, 0]
NOONS = [f"2024-07-0{day}T12:00:00Z" for day in (4, 5, 6, 7)]


@contextmanager
def running(home, token=None, **overrides):
    """The application on a real port. The test polls the registry, so that it need not wait."""
    settings = read_settings(None, {k.replace("__", "."): v for k, v in overrides.items()})
    follower = Follower(home, settings)
    metrics = Metrics(follower)
    app = create_app(follower, metrics, settings)
    guard = Guard(app, ["127.0.0.1"], token=token, open_paths=OPEN_PATHS)
    follower.poll()
    with ExitStack() as stack:
        listener = stack.enter_context(listen("127.0.0.1", 0, 0, "--port"))
        stack.enter_context(serving(guard, listener, "127.0.0.1", 1))
        client = httpx.Client(base_url=url_of(listener), trust_env=False, timeout=120)
        stack.enter_context(client)

        def post(**fields):
            return client.post("/v1/dispatch", json={"p_mw": LOADS} | fields)

        yield SimpleNamespace(
            home=home, follower=follower, metrics=metrics, client=client, post=post
        )


@contextmanager
def served(home, folder, *options):
    """The real command. What it says goes to the file `log`."""
    shell, log = Shell(folder), folder / "serve.log"
    command = DAILYOPF, "serve", "--port", 0, "--json", "--home", home.root, *options
    with ExitStack() as stack:
        errors = stack.enter_context(log.open("w"))
        process = stack.enter_context(shell.start(*command, stdout=subprocess.PIPE, stderr=errors))
        stack.callback(shell.end_all)
        url = json.loads("".join(process.stdout.readline() for _ in range(3)))["url"]
        client = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=300))

        def post(**fields):
            return client.post("/v1/dispatch", json={"p_mw": LOADS} | fields)

        def metric(name, **labels):
            families = text_string_to_metric_families(client.get("/metrics").text)
            found = (one for family in families for one in family.samples)
            return sum(
                one.value
                for one in found
                if one.name == f"dailyopf_{name}" and labels.items() <= one.labels.items()
            )

        yield SimpleNamespace(client=client, post=post, metric=metric, pid=process.pid, log=log)


def begun(service, body, length=None):
    """Return a connection that has sent a request, or the start of one of that length."""
    connection = socket.create_connection(("127.0.0.1", service.client.base_url.port), 300)
    head = f"POST /v1/dispatch HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {length or len(body)}"
    connection.sendall(head.encode() + b"\r\n\r\n" + body)
    return connection


@pytest.fixture(scope="module")
def service(trained):  # noqa: F811
    """It has the versions of 4 to 6 July, which are its `models` too."""
    with running(trained.three_days(), service__max_snapshots=600) as found:
        registry = Registry(found.home)
        found.models = {entry.version: registry.load(entry) for entry in registry.entries("case9")}
        yield found


def as_arrow(columns, compression=None, **options):
    table, sink = (
        pa.table(columns, metadata={"options": json.dumps(options)}),
        pa.BufferOutputStream(),
    )
    writing = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=writing) as writer:
        writer.write_table(table)
    return {"content": bytes(sink.getvalue()), "headers": {"Content-Type": arrow.MEDIA_TYPE}}


@pytest.fixture
def held(monkeypatch):
    """Makes a method wait, in the calls that `when` picks, until the test lets it go."""
    reached, go = threading.Event(), threading.Event()

    def hold(owner, name, when=lambda **_: True):
        original = getattr(owner, name)

        def waiting(*arguments, **named):
            if when(**named):
                reached.set()
                go.wait(120)
            return original(*arguments, **named)

        monkeypatch.setattr(owner, name, waiting)
        return reached, go

    yield hold
    go.set()


def sample(service, name, **labels):
    return service.metrics.registry.get_sample_value(f"dailyopf_{name}", labels) or 0
