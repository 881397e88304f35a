"""Real processes for the tests: runs that can be killed, and servers."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

BIN = Path(sys.executable).parent

# Each run is forked from a process that has already spent ten seconds on the imports.
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [
        "dailyopf.flows.retrain",
        "dailyopf.dashboard.site",
        "mlflow.store.model_registry.sqlalchemy_store",
        "mlflow.store.tracking.sqlalchemy_store",
        "torch._dynamo",
    ]
)


def start_run(settings, home, day, result, die_at=None, last=None):
    """Start the flow in its own process, which writes its outcome to the file `result`.

    `die_at` is (event, text, n). The process gets SIGKILL at the nth of Python's audit events of
    that name with the text among its arguments. Progress counts as the event "progress".
    With `last`, the flow is a backfill up to that day, which is to be killed.
    """
    arguments = (settings, home, day, result, die_at, last, dict(os.environ))
    process = _forks.Process(target=_run, args=arguments)
    process.start()
    return process


def _run(settings, home, day, result, die_at, last, environment):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from dailyopf.flows.backfill import backfill
    from dailyopf.flows.retrain import retrain
    from dailyopf.run.progress import reporting

    os.environ.update(environment)
    seen = []

    def watch(event, arguments):
        if die_at and event == die_at[0] and die_at[1] in str(arguments):
            seen.append(event)
            if len(seen) == die_at[2]:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    server = temporary_settings({PREFECT_API_URL: environment["PREFECT_API_URL"]})
    with server, reporting(lambda *progress: watch("progress", progress)):
        if last:
            backfill(settings, home, day, last)
        else:
            result.write_text(retrain(settings, home, day).model_dump_json())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(command, log, ready_at=None, **variables):
    """Run a command in its own process group, and yield the function that kills it."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables
    with log.open("a") as output:
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env=environment,
            start_new_session=True,
        )

    def kill():
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    try:
        deadline = time.monotonic() + 300
        while ready_at and not _answers(ready_at):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield kill
    finally:
        kill()


def _answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False


def until(condition):
    """Wait for another process to bring something about."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
