"""How often `compare` finds that another seed, or a shifted design, differs: python -m benchmarks.calibration"""

import tempfile
from decimal import Decimal
from pathlib import Path

from tabulate import tabulate

import hdmc
from hdmc.analysis.compare import compare
from hdmc.files.output import csv_text

#: The parameter that is shifted, and its new value.
SHIFTS = {
    "wwx-table6": ("delta", 0.85),
    "wwx-table8": ("theta2", 0.8),
    "fw-table1": ("alpha1", 0.51),
    "ahx-table4": ("u2", 0.46),
    "ahx-table6": ("u2_x2", -0.17),
    "mmt-table-g3": ("gamma1", 0.8),
}
PAIRS, REPLICATIONS = 5, 200


def verdicts(name: str, seed: int, folder: Path) -> list[list[dict]]:
    """Of another seed, and of the shifted design, against a run that is printed to four places."""

    def run(seed: int, *settings: str) -> hdmc.Results:
        study = hdmc.load_study(name, [f"seed={seed}", f"replications={REPLICATIONS}", *settings])
        return hdmc.run(study, folder, overwrite=True, reading=False)

    rows = [
        row | {key: Decimal(f"{row[key]:.4f}") for key in ("mean", "sd")} for row in run(seed).summary if row["used"]
    ]
    (file := folder / "printed.csv").write_text(
        csv_text(("panel", "n", "estimator", "parameter", "mean", "sd", "replications"), rows)
    )
    parameter, value = SHIFTS[name]
    same, shifted = (compare(run(seed + 1, *each), file).rows for each in ([], [f"parameters.{parameter}={value}"]))
    moved = parameter.replace("gamma1", "share_consistent")
    return [same, [row for row in shifted if (row["parameter"], row["statistic"]) == (moved, "mean")]]


def differing(rows: list[dict]) -> str:
    return f"{sum(row['verdict'] == 'differs' for row in rows)} of {len(rows)}"


if __name__ == "__main__":
    table = []
    with tempfile.TemporaryDirectory() as scratch:
        for study, (shifted_name, shifted_value) in SHIFTS.items():
            found = [verdicts(study, 100 + 2 * k, Path(scratch)) for k in range(PAIRS)]
            same, shifted = ([row for each in found for row in each[k]] for k in (0, 1))
            by_statistic = [differing([row for row in same if row["statistic"] == each]) for each in ("mean", "sd")]
            table.append([study, *by_statistic, f"{shifted_name} = {shifted_value}", differing(shifted)])
    print(tabulate(table, ["study", "two seeds: means", "two seeds: sds", "shift", "shifted means"], "pipe"))
