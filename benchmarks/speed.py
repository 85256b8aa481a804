"""One warm replication of four studies, against the baseline: python -m benchmarks.speed [DRAWS]"""

import statistics
import sys
from typing import Any

from tabulate import tabulate
from threadpoolctl import threadpool_limits

import hdmc
from benchmarks import baseline
from benchmarks.timing import heading, quickest, timed

CASES = {"wwx-table8": 10_000, "fw-table1": 7200, "ahx-table3": 1000, "mmt-table-g3": 600}
#: The baseline is charged only for the loosest of these that reaches our optimum, or else for its best.
TOLERANCES = (1e-9, 1e-11, 1e-13, 1e-15)


def baseline_fit(objective: Any, fitter: Any, goal: float) -> tuple[float, bool]:
    tries = []
    for tolerance in TOLERANCES:
        seconds, found = timed(baseline.search, objective, fitter.space, tolerance)
        if found > goal - baseline.AS_GOOD:
            return seconds, True
        tries.append((round(found, 3), -seconds))
    return -max(tries)[1], False


def race(name: str, n: int, draws: int) -> list[Any]:
    study = hdmc.load_study(name)
    design = study.designs[0]
    methods = [method for method in design.methods if not method.estimator.chaotic] or [
        baseline.converged_method(design)
    ]
    fitters = [method.estimator.prepare(method.model(design.form)) for method in methods]
    ours, theirs, reached = 0.0, draws * quickest(baseline.simulator(study, design, n)), []
    for r in range(draws):
        sample = study.sample(n, r)
        goals = [fit(sample).objective for fit in fitters]
        ours += timed(study.sample, n, r)[0] + sum(timed(fit, sample)[0] for fit in fitters)
        for fit, goal in zip(fitters, goals, strict=True):
            seconds, as_good = baseline_fit(baseline.objective_of(study, design, sample), fit, goal)
            theirs += seconds
            reached.append(as_good)
    return [name, n, 1e3 * ours / draws, 1e3 * theirs / draws, theirs / ours, f"{sum(reached)} of {len(reached)}"]


def main(draws: int = 10) -> None:
    heading("Milliseconds for a replication, on one core")
    with threadpool_limits(1):
        rows = [race(name, n, draws) for name, n in CASES.items()]
    print(tabulate(rows, ["study", "N", "hdmc", "baseline", "ratio", "baseline as good"], "pipe", floatfmt=".1f"))
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(row[4] for row in rows):.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
