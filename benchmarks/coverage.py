"""Coverage and length of Wald and profile sets, and the size of tests: python -m benchmarks.coverage OUT [STUDY...]

Each study runs into the folder OUT, so an interrupted measurement resumes. A set that is missing counts as a miss.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

import hdmc
from benchmarks.timing import heading

REPLICATIONS = 500
EXAMPLES = sorted(map(str, Path(__file__).parent.parent.glob("examples/inference/*.yaml")))
STUDIES = ["wwx-table8", "ahx-table4", "mmt-table-g4", *EXAMPLES]
#: These studies' other estimators are a capped search, and a model that is wrong on purpose.
ONLY = {"wwx-table8": "mle", "ahx-table4": "subjective"}


def with_profiles(name: str) -> hdmc.Study:
    config = hdmc.load_study(name).resolved()
    for panel in (config.get("panels") or {"": config}).values():
        kept = [each for each in panel["estimators"] if each["label"] == ONLY.get(name, each["label"])]
        if name == "mmt-table-g4":  # it has the paper's capped search
            kept = [{"name": "mle"}]
        panel["estimators"] = [each | {"interval": "profile"} for each in kept]
        for each in panel["estimators"]:
            if "present-bias" in each.get("tests", ()):
                each["calibration"] = "bootstrap"
    return hdmc.load_study(config | {"replications": max(REPLICATIONS, config["replications"])})


def span(values: pd.Series, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def cells_of(results: hdmc.Results) -> pd.DataFrame:
    """A row for each panel, sample size, estimator and parameter."""
    keys = ["panel", "n", "estimator", "parameter"]
    summary = pd.DataFrame(results.summary).set_index(keys)
    fits = results.estimates().join(summary["true"], on=keys)
    fits["length"] = 2 * 1.959964 * fits.se
    fits["covers"] = abs(fits.estimate - fits["true"]) <= fits.length / 2
    summary["wald"], summary["wald_length"] = fits.groupby(keys).covers.mean(), fits.groupby(keys).length.median()
    summary["profile"] = summary.coverage * summary.with_interval / summary.replications
    return summary.reset_index()


def main(out: str, studies: list[str]) -> None:
    heading("Coverage in percent, and median lengths, over each study's panels and sample sizes")
    rows, tests = [], []
    for name in studies:
        cells = cells_of(hdmc.run(with_profiles(name), out, progress=True))
        for (label, parameter), found in cells[cells.identified].groupby(["estimator", "parameter"], sort=False):
            study = Path(name).stem + (f", {label}" if cells.estimator.nunique() > 1 else "")
            if parameter.startswith("reject_"):
                tests.append([study, parameter, found.replications.min(), span(100 * found["mean"], ".1f")])
            elif np.isfinite(found["true"]).all():
                rates = [span(100 * found[method], ".1f") for method in ("wald", "profile")]
                lengths = [span(found[column], ".3g") for column in ("wald_length", "median_length")]
                rows.append([study, parameter, *rates, *lengths])
    header = ["study", "parameter", "Wald", "profile", "Wald length", "profile length"]
    print(tabulate(rows, header, "pipe", disable_numparse=True))
    print("\n" + tabulate(tests, ["study", "test", "replications", "rejected at 5%"], "pipe", disable_numparse=True))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or STUDIES)
