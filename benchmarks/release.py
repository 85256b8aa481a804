"""This checkout against another, such as version 0.1.0: python -m benchmarks.release CHECKOUT [fits|tables]

Both run in this environment, in turn, each with a cache of its own.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tabulate import tabulate

from benchmarks.timing import command, heading

HERE = Path(__file__).parent.parent
#: The study, its replications, and the estimators that this checkout runs in place of the bundled ones.
FITS = [
    ("mmt-table-g4", 30, "{name: mle, starts: 6}"),
    ("mmt-table-g4", 30, "mle"),
    ("mmt-table-g4", 30, ""),
    *((f"ahx-table{k}", 150, "") for k in (2, 4, 6)),
]
_TIMER = """
import sys, time, hdmc
study, seconds, objective = hdmc.load_study(sys.argv[1], sys.argv[3:]), 0.0, 0.0
for design in study.designs:
    fits = [method.estimator.prepare(method.model(design.form)) for method in design.methods]
    [fit(study.sample(300, 0, design)) for fit in fits]
    start = time.process_time()
    samples = (study.sample(n, r, design) for n in design.sample_sizes for r in range(int(sys.argv[2])))
    objective += sum(fit(sample).objective for sample in samples for fit in fits)
    seconds += time.process_time() - start
print(seconds, objective)
"""


def fits(sides: list[dict[str, str]]) -> None:
    def run(side: dict[str, str], *words: object) -> list[float]:
        line = [sys.executable, "-c", _TIMER, *map(str, words)]
        return list(map(float, subprocess.check_output(line, env=os.environ | side, text=True).split()))

    rows = []
    for name, count, own in FITS:
        pairs = [
            (run(sides[0], name, count), run(sides[1], name, count, *[f"estimators={own}"] * bool(own)))
            for _ in range(3)
        ]
        ratios, (theirs, ours) = [a[0] / b[0] for a, b in pairs], pairs[0]
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        rows.append([name, own or "as bundled", spread, f"{ours[1] - theirs[1]:+.3f}"])
    print(
        tabulate(
            rows,
            ["study", "estimators here", "times as fast", "gain in all log-likelihoods"],
            "pipe",
            disable_numparse=True,
        )
    )


def main(other: Path, parts: list[str]) -> None:
    heading("Against another checkout")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        sides = [
            {"PYTHONPATH": str(root), "HDMC_CACHE_DIR": f"cache{k}", "OMP_NUM_THREADS": "1"}
            for k, root in enumerate((other, HERE))
        ]
        short = ("run", "--published", "-r2", "--overwrite")
        cold, warm = zip(
            *([command(*short, "--out", f"short{k}", **side)[0] for _ in range(2)] for k, side in enumerate(sides)),
            strict=True,
        )
        theirs, ours = (a - b for a, b in zip(cold, warm, strict=True))
        print(
            f"compiling for the 17 tables: {theirs:.0f} s there, {ours:.0f} s here; ratio {ours / theirs:.2f}",
            flush=True,
        )
        if "fits" in parts:
            fits(sides)
        if "tables" in parts:
            theirs, ours = (
                command("run", "--published", "--out", f"all{k}", **side)[0] for k, side in enumerate(sides)
            )
            print(
                f"the 17 tables: {theirs:.0f} s there, {ours:.0f} s here with their readings; ratio {ours / theirs:.2f}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2:] or ["fits", "tables"])
