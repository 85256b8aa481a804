"""Fits to data as they come: python -m benchmarks.real_data [REPLICATIONS [CASE...]]

Each case is fitted by `hdmc.fit_panel` with profile sets and the large-sample test of present bias, whose null is true.
A search has missed the maximum if a search from the true values ends higher by 0.01.
"""

import logging
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import hdmc
from benchmarks.timing import heading

RISING = {"increments": [0.4, 0.6]}
TYPES = {
    "careful": {"share": 0.5, "parameters": {"cost": 3}},
    "careless": {"share": 0.5, "parameters": {"cost": 6}},
}


def machines(miles: float, **more: Any) -> dict[str, Any]:
    """Time-consistent owners replace machines. Each step of wear is so many `miles`."""
    actions = {
        "keep": {"utility": {"wear": "-miles"}, "transition": RISING},
        "replace": {"utility": {"cost": -1}, "transition": RISING | {"origin": 0}},
    }
    return {
        "dgp": "custom",
        "parameters": {"delta": 0.9, "beta": 1.0, "cost": 4, "wear": 0.9 / miles},
        "design": {"horizon": 8, "states": {"miles": [miles * k for k in range(6)]}, "actions": actions, **more},
    }


def whole(study: hdmc.Study, n: int, replication: int) -> pd.DataFrame:
    return hdmc.simulate(study, n, replication=replication)


def with_gaps(study: hdmc.Study, n: int, replication: int) -> pd.DataFrame:
    """Waves 3 and 6 are lost for everyone, and wave 4 for a third."""
    data = whole(study, n, replication)
    return data[~data.period.isin([3, 6]) & ((data.period != 4) | (data.id % 3 > 0))]


def in_households(study: hdmc.Study, n: int, replication: int) -> pd.DataFrame:
    """The members of a household, one to five, make the very same choices. Each still follows the model."""
    data = whole(study, n, replication).rename(columns={"id": "household"})
    members = np.random.default_rng(replication).integers(1, 6, n + 1)[data.household]
    data = data.loc[data.index.repeat(members)]
    return data.assign(id=5 * data.household + data.groupby(level=0).cumcount())


class Case(NamedTuple):
    config: dict[str, Any]
    n: int
    draw: Callable[[hdmc.Study, int, int], pd.DataFrame]


CLUSTERED = machines(1) | {"data": {"cluster": "household"}}
CASES = {
    "mixture in large units": Case(machines(100_000, types=TYPES), 1500, whole),
    "mixture in large units, small": Case(machines(100_000, types=TYPES), 300, whole),
    "mixture with gaps": Case(machines(1, types=TYPES), 1000, with_gaps),
    "clustered": Case(CLUSTERED, 1000, in_households),
    "clustered, small": Case(CLUSTERED, 100, in_households),
}


def outcomes(name: str, replication: int) -> dict[str, float]:
    logging.getLogger("hdmc").setLevel(logging.ERROR)
    config, n, draw = CASES[name]
    study = hdmc.load_study(config | {"estimators": [{"name": "mle", "fixed": ["delta"]}]})
    from_truth = hdmc.load_study(config | {"estimators": [{"name": "mle", "fixed": ["delta"], "start": "truth"}]})
    data, truth = draw(study, n, replication), study.designs[0].truth
    (fitted,) = hdmc.fit_panel(study, data, calibration="asymptotic", jobs=1).fits
    (other,) = hdmc.fit_panel(from_truth, data, calibration="asymptotic", interval="none", jobs=1).fits
    found = {"failed": fitted.status != "converged", "missed": other.fit.objective > fitted.fit.objective + 0.01}
    found |= {f"test {test}": p < 0.05 for test, p in fitted.p_values.items()}
    for parameter in fitted.outputs:
        pieces = fitted.fit.sets.get(parameter, ())
        found[f"set {parameter}"] = any(low <= truth[parameter] <= high for low, high in pieces)
    return {key: 100.0 * value for key, value in found.items()}


def main(count: int, names: list[str]) -> None:
    heading(f"In percent of {count} replications")
    rows = []
    for name in names:
        rates = pd.DataFrame(Parallel(-1)(delayed(outcomes)(name, r) for r in range(count))).mean()
        covered, tests = (
            rates.filter(like="set "),
            (rates.get(f"test {each}") for each in ("present-bias", "overidentification")),
        )
        coverage = f"{covered.min():.1f} to {covered.max():.1f}"
        rows.append([name, CASES[name].n, coverage, *tests, rates["missed"], rates["failed"]])
    header = ["case", "N", "sets cover", "rejects beta = 1", "rejects the model", "maximum missed", "not converged"]
    print(tabulate(rows, header, "pipe", floatfmt=".1f"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2:] or list(CASES))
