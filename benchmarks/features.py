"""What one more line in a config costs: python -m benchmarks.features [WORD]

Each row changes one thing in a small model, and gives the time of a replication as a multiple of that model's. With a
word, only the rows that have it are timed.
"""

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from tabulate import tabulate
from threadpoolctl import threadpool_limits

import hdmc
from benchmarks.timing import alternated, heading, timed
from hdmc.engine.prepared import Prepared
from hdmc.samples.digests import sample_digest

#: Every row fits the same number of samples, as a few of them take far longer than the rest.
N, SAMPLES = 2000, 40
SMALL = {
    "dgp": "custom",
    "parameters": {"beta": 0.7, "delta": 0.9, "gain": 0.8, "effort": 1.2},
    "design": {
        "horizon": 8,
        "sampling": "counts",
        "states": {"skill": 6},
        "initial": {"skill": [0.4, 0.3, 0.2, 0.1, 0, 0]},
        "utility": "gain * log(1 + skill)",
        "actions": {
            "rest": {"transition": {"each": {"skill": {"to": "max(skill - 1, 0)"}}}},
            "work": {"utility": "-effort", "transition": {"each": {"skill": {"increments": [0.3, 0.7]}}}},
        },
    },
    "counterfactuals": {"bonus": {"add": {"effort": -0.3}, "welfare": True}},
    "sample_sizes": [N],
    "estimators": {"name": "mle", "fixed": ["delta"]},
}
TYPES = {"keen": {"share": 0.4, "parameters": {"effort": 0.2}}, "idle": {"share": 0.6, "parameters": {"effort": 2.2}}}
#: By row, the keys that change.
ROWS: dict[str, dict[str, Any]] = {
    "`sampling: individuals`": {"design.sampling": "individuals"},
    "`terminal: bequest * skill`": {"design.terminal": "bequest * skill", "parameters.bequest": 0.3},
    "`utility: gain * (1 + skill) ** power`": {
        "design.utility": "gain * (1 + skill) ** power",
        "parameters.power": 0.5,
    },
    "A normal shock to work, with 16 draws": {
        "design.shocks": {"normal": {"mood": 0.5}, "draws": 16},
        "design.actions.work.utility": "-effort + mood",
    },
    "The estimator reports the scenario `bonus`": {"estimators.counterfactuals": ["bonus"]},
    "The same with `interval: profile`": {"estimators.counterfactuals": ["bonus"], "estimators.interval": "profile"},
    "`interval: profile` alone": {"estimators.interval": "profile"},
    "`transitions: estimated`": {"estimators.transitions": "estimated"},
    "The same with the scenario `bonus`": {
        "estimators.transitions": "estimated",
        "estimators.counterfactuals": ["bonus"],
    },
    "A utility that changes with the period": {"design.actions.work.utility": "-effort - 0.05 * period"},
    "Two hidden types": {"design.types": TYPES},
    "An outcome": {
        "design.sampling": "individuals",
        "design.outcomes": {"wage": {"mean": "pay * skill", "sd": "noise", "when": "action == 'work'"}},
        "parameters.pay": 0.5,
        "parameters.noise": 1.0,
    },
    "A covariate with three values": {
        "design.covariates": {"size": {"draw": {"values": [0, 1, 2]}}},
        "design.actions.work.utility": "-effort + burden * size",
        "parameters.burden": -0.2,
    },
    "A continuous covariate": {
        "design.covariates": {"size": {"draw": {"normal": [0, 1]}}},
        "design.actions.work.utility": "-effort + burden * size",
        "parameters.burden": -0.2,
    },
    "A random effect": {
        "design.sampling": "individuals",
        "design.random_effects": {"normal": {"taste": "spread"}},
        "design.actions.work.utility": "-effort + taste",
        "parameters.spread": 0.8,
    },
    "`horizon: infinite`": {"design.horizon": "infinite", "design.periods": 8},
}


def changed(changes: dict[str, Any]) -> dict[str, Any]:
    config = copy.deepcopy(SMALL)
    for key, value in changes.items():
        *path, last = key.split(".")
        place: Any = config
        for step in path:
            place = place[step]
        place[last] = value
    return config


def replications(changes: dict[str, Any], seconds: float = 0.3) -> tuple[Callable[[], None], int]:
    """A function that draws and fits the first few samples, as a worker does, and how many fits that makes."""
    study = hdmc.load_study(changed(changes))
    design = study.designs[0]
    prepared = Prepared(design, design.methods[0])

    def run(rounds: int) -> None:
        for r in [*range(SAMPLES)] * rounds:
            sample_digest(sample := study.sample(N, r))
            prepared.record(prepared.fit(sample, partial(study.stream, design, N, r)))

    run(1)
    rounds = max(round(seconds / timed(run, 1)[0]), 1)
    return lambda: run(rounds), rounds * SAMPLES


def main(word: str) -> None:
    heading("One replication, as a multiple of the small model's")
    (small, small_count), table = replications({}), []
    for name in (name for name in ROWS if word in name):
        other, count = replications(ROWS[name])
        race = alternated(small, other, pairs=5)
        race = race._replace(ratios=[ratio * small_count / count for ratio in race.ratios])
        table.append((name, f"{1e3 * race.ours / small_count:.2g}", f"{1e3 * race.theirs / count:.3g}", race.text))
    print(tabulate(table, ["Change", "Without it, ms", "With it, ms", "Times as long"], "github"))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1] if sys.argv[1:] else "")
