"""How time and memory grow: python -m benchmarks.scaling [start-up|tables|cores|replications|n|states|rows]..."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hdmc
from benchmarks.timing import command, heading, quickest
from hdmc.config.starter import starter


def start_up(folder: Path) -> Iterator[str]:
    for k, study in enumerate(("wwx-table6", "--published")):
        line, cache = ("run", study, "-r2", "--overwrite", "--out", folder / "short"), str(folder / f"cache{k}")
        cold, warm = (command(*line, HDMC_CACHE_DIR=cache)[0] for _ in range(2))
        yield f"run {study} -r2: {cold:.1f} s with an empty cache, {warm:.1f} s after; difference {cold - warm:.0f} s"
    yield "; ".join(f"{word}: {command(word)[0]:.2f} s" for word in ("--help", "list", "table"))


def tables(folder: Path) -> Iterator[str]:
    command("run", "--published", "-r1", "--out", folder / "warm")
    yield f"the 17 tables on two cores: {command('run', '--published', '-j2', '--out', folder / 'tables')[0]:.0f} s"


def cores(folder: Path) -> Iterator[str]:
    one, two = (command("run", "ahx-table4", "-r12000", "-j", jobs, "--out", folder / f"j{jobs}")[0] for jobs in (1, 2))
    yield f"ahx-table4, 12,000 replications: {one:.1f} s on one core, {two:.1f} s on two; ratio {one / two:.2f}"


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


def states(folder: Path) -> Iterator[str]:
    for size in (100, 1000):
        rng, steps = np.random.default_rng(0), {"increments": [0.4, 0.5, 0.1]}
        for kind, law in (("sparse", steps), ("dense", rng.dirichlet(np.ones(size), size).tolist())):
            actions = {
                "keep": {"utility": {"wear": {"state": -1 / size}}, "transition": law},
                "replace": {"utility": {"cost": -1}, "transition": steps | {"origin": 0}},
            }
            config = {"dgp": "custom", "parameters": {"delta": 0.95, "wear": 1, "cost": 4}}
            config |= {"design": {"states": size, "actions": actions}, "estimators": {"name": "mle", "fixed": "delta"}}
            study = hdmc.load_study(config)
            design = study.designs[0]
            solve = quickest(lambda design=design: design.model.probabilities(design.values), 3)
            fit = _replication_seconds(study, 10**5, 1)
            yield f"{size} states, {kind}: solve {1e3 * solve:.1f} ms, draw and fit {1e3 * fit:.1f} ms"


def rows(folder: Path) -> Iterator[str]:
    (config := folder / "machine.yaml").write_text(starter("custom"))
    found = []
    for n in (10, 10**5, 10**6):
        command("simulate", config, "--n", n, "-o", folder / "panel.csv")
        found.append(command("fit", config, folder / "panel.csv", "--se", "sandwich"))
    _, few, many = found
    yield f"fit on 1e6 and 1e7 rows of CSV: {few[0]:.1f} s and {many[0]:.1f} s; ratio {many[0] / few[0]:.1f}"
    yield f"peak memory at 1e7 rows: {many[1]:.0f} MB"


PARTS = {"start-up": start_up, "tables": tables, "cores": cores, "replications": replications}
PARTS |= {"n": sample_size, "states": states, "rows": rows}

if __name__ == "__main__":
    heading("Scaling")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            for text in PARTS[part](Path(scratch)):
                print(f"{part}: {text}", flush=True)
