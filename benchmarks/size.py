"""Solves and whole fits from 10 to 100,000 states, against NumPy and SciPy: python -m benchmarks.size

Each ratio is of medians of alternated runs on one thread. A solve starts from V = 0. Both sides start with their
matrices built, and both fit two utility parameters from 0 to the same counts.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import hdmc
from benchmarks.structures import SHAPES, product
from benchmarks.timing import alternated, command, heading

SIZES = {"dense": (10, 100, 300, 1000, 2000), "banded": (10, 100, 1000, 10_000, 100_000)}
SIZES["product"] = SIZES["banded"]


def row(shape: str, size: int, delta: float) -> list[object]:
    case = SHAPES[shape](size, delta)
    study = hdmc.load_study(case.config)
    design = study.designs[0]
    sample, method = study.sample(20_000), design.methods[0]
    fitter = method.estimator.changed(se="none").prepare(method.model(design.form))
    counts = np.zeros((2, size))
    if isinstance(sample, hdmc.Counts):
        counts = sample.choices[0]
    else:
        counts[:, sample.state] = sample.counts.T
    assert abs(design.model.probabilities(design.values)[0, 0] - case.probabilities()).max() < 1e-7
    solves = alternated(lambda: design.model.probabilities(design.values), case.probabilities, 1.0)
    found: dict[str, float] = {}
    fits = alternated(
        lambda: found.update(ours=fitter(sample).objective), lambda: found.update(theirs=case.fit(counts)[1]), 1.0
    )
    assert found["ours"] > found["theirs"] - 1e-4
    return [shape, f"{size:,}", delta, f"{solves.ours * 1e3:.3g}", solves.text, f"{fits.ours:.3g}", fits.text]


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for size in (10_000, 100_000, 1_000_000):
            config, data = Path(folder) / "product.yaml", Path(folder) / "panel.parquet"
            config.write_text(yaml.safe_dump(product(size, 0.95).config))
            command("simulate", config, "--n", 20_000, "-o", data)
            for words in (("solve", config, "--format", "csv"), ("fit", config, data, "--interval", "wald")):
                print("{} of {:,} states: {:.1f} s, {:,.0f} MB".format(words[0], size, *command(*words)), flush=True)


if __name__ == "__main__":
    heading("Times faster than NumPy and SciPy")
    chosen = sys.argv[1:] or [*SHAPES, "memory"]
    if "memory" in chosen:  # first, since a process counts the memory of the one that started it
        memory()
    with threadpool_limits(1):
        rows = [
            row(shape, size, delta)
            for shape in SHAPES
            if shape in chosen
            for size in SIZES[shape]
            for delta in (0.95, 0.9999)
        ]
    print(tabulate(rows, ["shape", "states", "delta", "solve, ms", "ratio", "fit, s", "ratio"], disable_numparse=True))
