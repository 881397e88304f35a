"""Child processes that end with the command that started them, however it ends."""

import os
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

_START_SECONDS = 600  # a first start on a busy machine is slow, and a crash is seen at once anyway
_STOP_SECONDS = 30


@dataclass(frozen=True)
class Child:
    """A running server and the file that takes its output."""

    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def check(self) -> None:
        """Raise if the process has ended."""
        if self.process.poll() is not None:
            last = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(f"{self.name} has stopped: {last}\nIts log is {self.log}.")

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
        raise ChildProcessError(f"{self.name} did not start. Its log is {self.log}.")


@contextmanager
def child(
    name: str,
    module: str,
    arguments: Sequence[object],
    log: Path,
    environment: Mapping[str, str],
    descriptors: Sequence[int] = (),
) -> Iterator[Child]:
    """Run a Python module, whose last argument is this process's id, until the block ends."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab") as output:
        process = subprocess.Popen(
            # -P: a file in the user's folder must not stand in for a library.
            [sys.executable, "-P", "-m", module, *map(str, arguments), str(os.getpid())],
            env={**os.environ, **environment},
            cwd=log.parent,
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
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        finally:
            process.kill()
            process.wait()


def when_orphaned(parent: int, act: Callable[[], object]) -> None:
    """Call `act` from a thread once `parent` is gone, as it is without notice after SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        act()

    threading.Thread(target=watch, daemon=True).start()
