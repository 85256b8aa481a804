"""This checkout against another, on the commands that users wait for:

    python -m benchmarks.release CHECKOUT [first|tables|check|short|report]... [--nlsy FILE] [--pairs K]

Both run in this environment, in turn, each with a cache of its own. Each checks and reports its own results of
the studies that both have. FILE is Keane and Wolpin's (1997) sample, for examples/nlsy-logit.yaml.
"""

import argparse
import os
import shutil
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import Race, command, heading

HERE = Path(__file__).parent.parent


def race(name: str, roots: list[Path], words: tuple[object, ...], pairs: int, cold: bool = False) -> None:
    runs: list[list[tuple[float, float]]] = [[], []]
    for _ in range(pairs):
        for k, root in enumerate(roots):
            cache = Path(f"cache{k}")
            if cold:
                shutil.rmtree(cache, ignore_errors=True)
            own = [root / word if str(word).startswith("results/") else word for word in words]
            timed_run = partial(command, *own, PYTHONPATH=str(root), HDMC_CACHE_DIR=str(cache))
            compiled = set(cache.rglob("*.nbc"))
            measured = timed_run()
            if not cold and compiled != set(cache.rglob("*.nbc")):  # it had to compile first
                measured = timed_run()
            runs[k].append(measured)
    ours, theirs = ([seconds for seconds, _ in side] for side in runs)
    found = Race(statistics.median(ours), statistics.median(theirs), [b / a for a, b in zip(ours, theirs, strict=True)])
    here, there = (max(memory for _, memory in side) for side in runs)
    print(
        f"{name}: {found.ours:.1f} s and {here:.0f} MB here, {found.theirs:.1f} s and {there:.0f} MB there; "
        f"{found.text} times as fast",
        flush=True,
    )


def main(other: Path, parts: list[str], nlsy: Path | None, pairs: int) -> None:
    heading("Against another checkout")
    roots, names = [HERE, other], sorted(path.parent.name for path in other.glob("results/*/manifest.json"))
    results = [f"results/{name}" for name in names if (HERE / "results" / name).exists()]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        if "first" in parts:
            for what in (("wwx-table6",), ("--published", "--replications", 2)):
                first = ("run", *what, "--overwrite", "--out", "first")
                race(f"run {' '.join(map(str, what))}, with an empty cache", roots, first, pairs, cold=True)
        if "check" in parts:
            race("check, with an empty cache", roots, ("check", *results), pairs, cold=True)
            race("check", roots, ("check", *results), pairs)
        if "short" in parts:
            for jobs in (1, 2):
                run = ("run", "wwx-table6", "--overwrite", "--out", "short", "--jobs", jobs)
                race(f"run wwx-table6 with {jobs} job(s)", roots, run, pairs + 2)
                race("its check", roots, ("check", "results/wwx-table6", "--jobs", jobs), pairs + 2)
        if "report" in parts:
            race("report", roots, ("report", *results), pairs + 1)
        if nlsy:
            fit = ("fit", HERE / "examples/nlsy-logit.yaml", nlsy)
            race("the NLSY fit", roots, fit, pairs + 1)
            race("the NLSY fit with beta free", roots, (*fit, "--set", "parameters.beta=0.8"), pairs)
            effects = ("counterfactual", HERE / "examples/nlsy-logit.yaml", "--data", nlsy, "--add", "college=0.5")
            race("the NLSY counterfactual", roots, effects, pairs)
        if "tables" in parts:
            race("the 17 tables", roots, ("run", "--published", "--overwrite", "--out", "tables"), pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("checkout", type=Path)
    parser.add_argument("parts", nargs="*", default=["first", "tables", "check", "short", "report"])
    parser.add_argument("--nlsy", type=Path)
    parser.add_argument("--pairs", type=int, default=2)
    given = parser.parse_args()
    main(given.checkout.absolute(), given.parts, given.nlsy and given.nlsy.absolute(), given.pairs)
