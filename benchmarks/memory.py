"""The time and the peak memory of two studies near the limits of a config: python -m benchmarks.memory"""

import tempfile
from pathlib import Path
from typing import Any

import yaml

from benchmarks.timing import command, heading


def machines(wear: int, prices: int, horizon: int) -> dict[str, Any]:
    """One replication of a machine that wears out, and is replaced at a price that drifts up."""
    actions = {
        "keep": {"utility": f"-upkeep * wear / {wear}", "transition": {"each": {"wear": {"increments": [0.4, 0.6]}}}},
        "replace": {"utility": f"-cost * (1 + price / {prices})", "transition": {"each": {"wear": {"to": 0}}}},
    }
    design = {"horizon": horizon, "states": {"wear": wear, "price": prices}, "actions": actions}
    return {
        "dgp": "custom",
        "parameters": {"beta": 0.7, "delta": 0.9, "upkeep": 2.0, "cost": 1.5},
        "design": design | {"transition": {"each": {"price": {"increments": [0.5, 0.5]}}}},
        "sample_sizes": [2000],
        "replications": 1,
        "estimators": [{"name": "mle", "fixed": ["beta", "delta"]}],
    }


STUDIES = {
    "A grid of 300 panels, over 20,000 states and 30 periods": machines(200, 100, 30)
    | {"grid": {"parameters.cost": [1 + k / 100 for k in range(300)]}},
    "2,000,000 states, 60 periods and 2 actions": machines(2000, 1000, 60),
}

if __name__ == "__main__":
    heading("hdmc run --jobs 1")
    for name, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder) / "machines.yaml"
            config.write_text(yaml.safe_dump(study))
            seconds, memory = command("run", config, "--jobs", 1, "--out", folder)
        print(f"{name}: {seconds:.0f} s, {memory:,.0f} MB", flush=True)
