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

    try:
        with _handlers_behind(watch):
            yield stop_if_interrupted
    except Exception:
        stop_if_interrupted()
        raise
    stop_if_interrupted()


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Handle signals only once the block has ended. It is for short work that must not be cut."""
    waiting: list[Callable[[], object]] = []
    try:
        with _handlers_behind(lambda handler, *call: waiting.append(partial(handler, *call))):
            yield
    finally:
        for handle in waiting:
            handle()


@contextmanager
def _handlers_behind(front: Callable[..., None]) -> Iterator[None]:
    """Have each signal that Python handles call `front(handler, number, frame)` instead."""
    # Handlers run in the main thread alone, so no other is ever interrupted.
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
    fronts = {number: partial(front, handler) for number, handler in handlers.items()}
    try:
        for number, replacement in fronts.items():
            signal.signal(number, replacement)
        yield
    finally:
        for number, replacement in fronts.items():
            if signal.getsignal(number) is replacement:  # or else the block has chosen another
                signal.signal(number, handlers[number])
