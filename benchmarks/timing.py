"""Clocks and output that the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def quickest(function: Callable[[], Any], repeats: int = 5) -> float:
    return min(timed(function)[0] for _ in range(repeats))


def command(*words: object, **environment: str) -> tuple[float, float]:
    """The seconds that an hdmc command takes, and the peak memory of its largest process in MB."""
    start, line = time.perf_counter(), [sys.executable, "-m", "hdmc", *map(str, words)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(line)}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if platform.system() == "Darwin" else 2**10)


def heading(title: str) -> None:
    print(f"{title} ({platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()})\n")
