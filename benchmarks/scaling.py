"""How time and memory grow: python -m benchmarks.scaling [start-up|cores|replications|n|rows]..."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

import hdmc
from benchmarks.timing import alternated, command, heading, quickest
from hdmc.config.starter import starter

RESULTS = Path(__file__).parent.parent / "results"


def start_up(folder: Path) -> Iterator[str]:
    lines = {
        "check": ("check", RESULTS),
        "run wwx-table6": ("run", "wwx-table6", "--overwrite", "--out", folder / "short"),
    }
    for k, (name, line) in enumerate(lines.items()):
        cold, warm = (command(*line, HDMC_CACHE_DIR=str(folder / f"cache{k}"))[0] for _ in range(2))
        yield f"{name}: {cold:.1f} s with an empty cache, {warm:.1f} s after; ratio {cold / warm:.2f}"
    yield "; ".join(f"{word}: {command(word)[0]:.2f} s" for word in ("--help", "list", "table"))


def cores(folder: Path) -> Iterator[str]:
    line = ("run", "mmt-table-g4", "ahx-table4", "--no-reading", "--overwrite", "--out", folder / "cores", "-j")
    race = alternated(lambda: command(*line, 2), lambda: command(*line, 1), pairs=5)
    yield f"mmt-table-g4 and ahx-table4: {race.theirs:.1f} s on one core, {race.ours:.1f} s on two; ratio {race.text}"


def replications(folder: Path) -> Iterator[str]:
    line = ("run", "wwx-table6", "-j2", "--set", "estimators=ols", "--out")
    few, many = (command(*line, folder / f"r{count}", "-r", count) for count in (20_000, 200_000))
    yield f"20,000 and 200,000 replications: {few[0]:.1f} s and {many[0]:.1f} s; ratio {many[0] / few[0]:.1f}"
    yield f"their peak memory: {few[1]:.0f} MB and {many[1]:.0f} MB; ratio {many[1] / few[1]:.2f}"


def _replication_seconds(study: hdmc.Study, n: int, count: int) -> float:
    design = study.designs[0]
    fits = [method.estimator.prepare(method.model(design.form)) for method in design.methods]
    return (
        quickest(lambda: [fit(drawn) for r in range(count) for drawn in [study.sample(n, r)] for fit in fits], 3)
        / count
    )


def sample_size(folder: Path) -> Iterator[str]:
    for name in ("wwx-table8", "fw-table1", "ahx-table4", "ahx-table6"):
        small, large = (1e3 * _replication_seconds(hdmc.load_study(name), n, 100) for n in (10**4, 10**9))
        yield f"{name}: {small:.2f} ms at N = 1e4, {large:.2f} ms at N = 1e9; ratio {large / small:.2f}"


def rows(folder: Path) -> Iterator[str]:
    (config := folder / "machine.yaml").write_text(starter("custom"))
    found = []
    for n in (10, 10**5, 10**6):
        command("simulate", config, "--n", n, "-o", folder / "panel.csv")
        found.append(command("fit", config, folder / "panel.csv", "--se", "sandwich"))
    _, few, many = found
    yield f"fit on 1e6 and 1e7 rows of CSV: {few[0]:.1f} s and {many[0]:.1f} s; ratio {many[0] / few[0]:.1f}"
    yield f"peak memory at 1e7 rows: {many[1]:.0f} MB"


PARTS = {"start-up": start_up, "cores": cores, "replications": replications}
PARTS |= {"n": sample_size, "rows": rows}

if __name__ == "__main__":
    heading("Scaling")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            for text in PARTS[part](Path(scratch)):
                print(f"{part}: {text}", flush=True)
