"""What holds while a command works: libraries keep quiet, and SIGTERM unwinds like Ctrl-C."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

from dailyopf.cli.output import tell
from dailyopf.process import defaults
from opfcore.cores import limit_thread_pools
from opfcore.interrupts import interruptible
from opfcore.temporary import temporary_folder

# Prefect would print a traceback for each failed task. Its server still gets every line.
_QUIET = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
# A command may read its grid and its contingencies several times.
_READERS = ("opfcore.formats", "opfcore.grid", "opfcore.inputs.contingencies")


class _Warnings(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._of_readers: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._of_readers:
            tell(message, "yellow")
        if record.name.startswith(_READERS):
            self._of_readers.add(message)


@contextmanager
def working() -> Iterator[Callable[[], None]]:
    """Keep standard output for the result, and show our own warnings on standard error.

    The function yielded raises an interrupt that a library has swallowed, as the block's end does.
    """
    with ExitStack() as stack:
        stack.enter_context(defaults(_QUIET))
        stack.enter_context(_output_diverted())
        stack.enter_context(interrupted_by(signal.SIGTERM))
        stop_if_interrupted = stack.enter_context(interruptible())
        limit_thread_pools()
        with suppress(FileNotFoundError):  # not every command needs one
            temporary_folder()
        handler = _Warnings(logging.WARNING)
        for logger in map(logging.getLogger, ("dailyopf", "opfcore.kernels", *_READERS)):
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield stop_if_interrupted


@contextmanager
def interrupted_by(*numbers: signal.Signals) -> Iterator[None]:
    """Make these signals raise KeyboardInterrupt until the block ends."""
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield


@contextmanager
def _output_diverted() -> Iterator[None]:
    """Send standard output to standard error, that of C libraries and child processes too."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
