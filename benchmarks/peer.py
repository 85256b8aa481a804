"""Rust's bus group 4, against ruspy where it is importable: python -m benchmarks.peer rust_group4.csv

ruspy is OpenSourceEconomics/ruspy on GitHub; the PyPI package of that name is unrelated.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import hdmc
from benchmarks.timing import alternated, heading
from hdmc.files.panel_reader import read_panel


def main(path: Path) -> None:
    """Both start from the panel in memory and from zeros. Only hdmc computes standard errors."""
    study = hdmc.load_study(Path(__file__).parent.parent / "examples/rust.yaml")
    design, method = study.designs[0], study.designs[0].methods[0]
    panel, model = read_panel(path, design.model, study.config.data)[0], method.model(design.form)

    def ours() -> list[float]:
        found = method.estimator.prepare(model)(model.collect(panel)).estimates
        return [found["RC"], found["theta"]]

    heading("A warm fit on one core")
    print(f"hdmc:  RC and theta {np.round(ours(), 4)}")
    try:
        from ruspy.estimation.criterion_function import get_criterion_function
    except ImportError:
        raise SystemExit("ruspy is not importable, so there is no ratio") from None
    frame = pd.read_csv(path).set_index(["bus_id", "period"]).query("period > 0")
    specification = {"discount_factor": 0.9999, "num_states": 90, "maint_cost_func": "linear", "cost_scale": 1e-3}

    def theirs() -> np.ndarray:
        functions = get_criterion_function({"model_specifications": specification, "method": "NFXP"}, frame)[0]
        return minimize(
            functions["criterion_function"], np.zeros(2), jac=functions["criterion_derivative"], method="L-BFGS-B"
        ).x

    print(f"ruspy: RC and theta {theirs().round(4)}")
    race = alternated(ours, theirs, pairs=15)
    print(f"medians of alternated runs: {1e3 * race.ours:.1f} ms and {1e3 * race.theirs:.0f} ms; ratio {race.text}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]))
