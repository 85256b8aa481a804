"""Start the sides, and alternate their runs."""

import json
import statistics
import subprocess
from pathlib import Path

from benchmarks.timing import Race


class Side:
    def __init__(self, python: str, module: str, *arguments: object) -> None:
        words = [python, "-m", f"benchmarks.sides.{module}", *map(str, arguments)]
        root, pipe = Path(__file__).parents[2], subprocess.PIPE
        self.process = subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, cwd=root)
        self.last: dict[str, float] = {}

    def run(self, task: str) -> float:
        """The seconds that it took."""
        assert self.process.stdin and self.process.stdout
        print(task, file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer"):
                self.last = json.loads(line.removeprefix("answer"))
                return self.last["seconds"]
        raise SystemExit(f"failed: {self.process.args}")


def race(title: str, ours: Side, our_task: str, theirs: Side, their_task: str, pairs: int) -> list[str]:
    """A row of a table, after one run of each side that is not timed."""
    times = [(ours.run(our_task), theirs.run(their_task)) for _ in range(1 + pairs)][1:]
    found = Race(*map(statistics.median, zip(*times, strict=True)), [b / a for a, b in times])
    results = (f"{side.last['value']:.7g}" for side in (ours, theirs))
    peaks = (f"{side.last['peak']:,.0f}" for side in (ours, theirs))
    return [title, f"{found.ours:.3g}", f"{found.theirs:.3g}", found.text, " and ".join(results), " and ".join(peaks)]


HEADER = ["", "hdmc, s", "other, s", "times as fast", "results", "peak MB"]
