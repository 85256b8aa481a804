"""The information bound of Fang and Wang's Table 1 over draws of the transitions, which the paper does not print.

python -m benchmarks.fang_wang_bounds [DRAWS]
"""

import sys

import numpy as np
from tabulate import tabulate

import hdmc

N = 9600
NAMES = ["delta", "beta", "beta_tilde", "alpha0", "alpha1"]


def bounds(design_seed: int) -> np.ndarray:
    """Each parameter's bound with the others estimated, and then with the others known."""
    design = hdmc.load_study("fw-table1", [f"design.design_seed={design_seed}"]).designs[0]
    likelihood = design.form.likelihood(NAMES, {})
    likelihood.load(design.model.expected(design.values, N))
    information = likelihood.at(np.array([design.values[name] for name in NAMES]))[2]
    return np.array([np.diag(np.linalg.inv(information)), 1 / np.diag(information)]) ** 0.5


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    joint, alone = np.array([bounds(seed) for seed in range(1, draws + 1)]).swapaxes(0, 1)
    rows = {
        "smallest": joint.min(axis=0),
        "median": np.median(joint, axis=0),
        "largest": joint.max(axis=0),
        "smallest, with the other parameters known": alone.min(axis=0),
    }
    print(f"The bound on each standard deviation at N = {N:,}, over {draws} draws\n")
    print(tabulate([[name, *row] for name, row in rows.items()], ["", *NAMES], "pipe", floatfmt=".3g"))
