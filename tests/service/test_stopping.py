"""A service that is stopped while it starts."""

import subprocess
import sys

INTERRUPTED_AS_A_THREAD_STARTS = """
import signal, sys, threading
from dailyopf.cli.main import main

start = threading.Thread.start

def interrupted(thread):
    start(thread)
    if "keep_counts" in thread.name:
        print("interrupted", flush=True)
        signal.raise_signal(signal.SIGTERM)

threading.Thread.start = interrupted
sys.exit(main(["serve", "--port", "0", "--home", sys.argv[1]]))
"""


def test_sigterm_just_as_its_thread_starts_ends_the_process(tmp_path):
    command = [sys.executable, "-c", INTERRUPTED_AS_A_THREAD_STARTS, str(tmp_path)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (ended.returncode, "interrupted" in ended.stdout + ended.stderr) == (0, True)
