"""An interrupt is never a result, whatever code it lands in.

A signal's handler raises wherever Python happens to be. CasADi catches that and reports a failed
solve, numba turns it into a SystemError, and in a finaliser or a C callback it is only printed.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

_SIGNALS = tuple(signal.Signals)


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """End the block with whatever a signal's handler raises in it, even if that was swallowed.

    The handlers stay the program's own, and one that raises nothing stops nothing. A long block
    can call the function yielded to end sooner. This also serves as a decorator.
    """
    raised: list[BaseException] = []

    def watch(handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    def stop_if_interrupted() -> None:
        if raised:
            raise raised[0] from None

    # Handlers run in the main thread alone, so no other has anything to swallow.
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
    watchers = {number: partial(watch, handler) for number, handler in handlers.items()}
    try:
        for number, watcher in watchers.items():
            signal.signal(number, watcher)
        yield stop_if_interrupted
    except Exception:
        stop_if_interrupted()
        raise
    finally:
        for number, watcher in watchers.items():
            if signal.getsignal(number) is watcher:  # or else the block has chosen another
                signal.signal(number, handlers[number])
    stop_if_interrupted()
