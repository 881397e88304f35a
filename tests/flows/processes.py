"""Real processes for the tests: runs that can be killed, and servers."""

import multiprocessing
import os
import runpy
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
_forks.set_forkserver_preload(["tests.flows.preloaded"])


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


@contextmanager
def forked_dask(*arguments):
    """Run the `dask` command until the block ends, with the libraries already imported."""
    process = _forks.Process(target=_dask, args=(list(map(str, arguments)), dict(os.environ)))
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def _dask(arguments, environment):
    os.environ.update(environment)
    sys.argv = ["dask", *arguments]
    runpy.run_module("dask", run_name="__main__")


def mlflow_server(home, port, log):
    """Run the process that `mlflow server` would start on a home's store. Yield what kills it."""
    from mlflow.server import constants

    command = [BIN / "uvicorn", "mlflow.server.fastapi_app:app", "--port", str(port)]
    variables = {
        constants.BACKEND_STORE_URI_ENV_VAR: home.mlflow_uri,
        constants.ARTIFACT_ROOT_ENV_VAR: home.mlflow_artifacts.as_uri(),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    return running(command, log, f"http://127.0.0.1:{port}/health", **variables)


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
        # It is plain HTTP, and loading the certificates for each try would slow the server's start.
        return httpx.get(url, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def until(condition):
    """Wait for another process to bring something about."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
