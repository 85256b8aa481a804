"""Python's collector of cycles, which takes a tenth of the time of an import or a compilation and finds little."""

import atexit
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

#: Set once a plug-in has run. It may hold an open file, which only the collection at the exit would flush.
outside_code_ran = threading.Event()


def _skip_last_collection() -> None:
    if not outside_code_ran.is_set():
        gc.freeze()


def exit_without_collecting() -> None:
    """For a process that is hdmc's own. The collection at its exit would take a fifth of a short command's time."""
    atexit.register(_skip_last_collection)


@contextmanager
def without_collecting() -> Iterator[None]:
    """For work that makes many objects which stay in use, and no large arrays."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
