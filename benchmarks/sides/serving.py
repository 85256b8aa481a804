"""A side reads the name of a task from standard input, does it, and answers with one line of JSON."""

import json
import os
import resource
import sys
import time
from collections.abc import Callable, Mapping


def on_one_core() -> None:
    """Call this before any numerical library is imported."""
    for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def serve(tasks: Mapping[str, Callable[[], float]]) -> None:
    """Each task returns a number by which the two sides' results can be compared."""
    for line in sys.stdin:
        start = time.perf_counter()
        value = float(tasks[line.strip()]())
        seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
        print("answer", json.dumps({"seconds": seconds, "value": value, "peak": peak}), flush=True)
