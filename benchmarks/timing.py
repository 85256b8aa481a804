"""Clocks and output that the benchmarks share."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def quickest(function: Callable[[], Any], repeats: int = 5) -> float:
    return min(timed(function)[0] for _ in range(repeats))


class Race(NamedTuple):
    """Medians of seconds, and the baseline's time over ours in each pair of runs."""

    ours: float
    theirs: float
    ratios: list[float]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    @property
    def text(self) -> str:
        return f"{self.ratio:.3g} ({min(self.ratios):.3g} to {max(self.ratios):.3g})"


def alternated(ours: Callable[[], Any], theirs: Callable[[], Any], seconds: float = 0.0, pairs: int = 3) -> Race:
    """After one run of ours that is not timed: so many pairs of runs, and more, up to 15, while the seconds last."""
    ours()
    times: list[tuple[float, float]] = []
    while len(times) < pairs or (len(times) < 15 and sum(map(sum, times)) < seconds):
        times.append((timed(ours)[0], timed(theirs)[0]))
    return Race(*map(statistics.median, zip(*times, strict=True)), [b / a for a, b in times])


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
