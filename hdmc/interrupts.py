"""Ctrl-C in code that would swallow it.

Python raises KeyboardInterrupt wherever it happens to be. In a callback from the compiler, or in a finaliser, that
exception is printed and dropped. The program then carries on, or fails later for a reason that seems unrelated.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def never_lost() -> Iterator[None]:
    """A block that was interrupted ends in KeyboardInterrupt, whatever became of the first one."""
    signals = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) is signal.default_int_handler]
    if not signals or threading.current_thread() is not threading.main_thread():
        yield  # an outer block is watching, or the signals are not ours
        return
    received, retries, usual_hook = list[int](), list[threading.Timer](), sys.unraisablehook

    def interrupt(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def raise_again(dropped: Any) -> None:
        if not received:
            usual_hook(dropped)
        elif dropped.exc_type is KeyboardInterrupt:
            retries.append(threading.Timer(0.05, _thread.interrupt_main, received[:1]))
            retries[-1].start()

    sys.unraisablehook = raise_again
    for each in signals:
        signal.signal(each, interrupt)
    try:
        yield
    finally:
        for timer in retries:
            timer.cancel()
        for each in signals:
            signal.signal(each, signal.default_int_handler)
        sys.unraisablehook = usual_hook
        if received:
            raise KeyboardInterrupt from None
