"""Child processes that end with the command that started them, however it ends.

A child runs as `python -m dailyopf.deployments.processes PARENT MODULE ARGUMENTS`, in a process
group of its own, which it kills once the parent is gone.
"""

import gc
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

from dailyopf.process import inherited

_START_SECONDS = 600  # a first start on a busy machine is slow, and a crash is seen at once anyway
_STANDARD_ERROR = 2


@dataclass(frozen=True)
class Child:
    """A running process, and the file that takes its output unless standard error does."""

    name: str
    process: subprocess.Popen[bytes]
    log: Path | None

    def check(self) -> None:
        """Raise if the process has ended."""
        if self.process.poll() is None:
            return
        message = f"{self.name} has stopped, with exit code {self.process.returncode}."
        if self.log:
            lines = self.log.read_text(errors="replace").splitlines()
            causes = [line for line in lines[-20:] if "Error: " in line]
            message = " ".join([message, *causes[-1:], f"See {self.log}."])
        raise ChildProcessError(message)

    def wait_until_healthy(self, url: str) -> None:
        """Return once `url` answers."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            self.check()
            try:
                direct.open(url, timeout=_START_SECONDS).close()
            except (OSError, HTTPException):
                time.sleep(0.1)
            else:
                return
        raise ChildProcessError(f"{self.name} did not start. See {self.log}.")


@contextmanager
def child(
    name: str,
    command: Sequence[object],
    folder: Path,
    variables: Mapping[str, str],
    *,
    log: Path | None = None,
    descriptors: Sequence[int] = (),
    stop_seconds: float = 30,
) -> Iterator[Child]:
    """Run a Python module with its arguments, in `folder`, until the block ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:
        output = files.enter_context(log.open("ab")).fileno() if log else _STANDARD_ERROR
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid()), *map(str, command)],
            env={**inherited(), **variables},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=descriptors,
            # Ctrl-C must reach the command alone, so that it can still record how its run ended.
            start_new_session=True,
        )
    try:
        yield Child(name, process, log)
    finally:
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(stop_seconds)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    sys.argv = sys.argv[2:]
    # The libraries make a million lasting objects. Scanning them costs a second at the start,
    # and another at the end.
    gc.set_threshold(100_000)
    try:
        runpy.run_module(sys.argv[0], run_name="__main__")
    finally:
        gc.freeze()
