"""Keane and Wolpin's (1994) data set one, against respy: python -m benchmarks.keane_wolpin PYTHON [DRAWS]

PYTHON is that of an environment with OpenSourceEconomics/respy from GitHub; the PyPI package of that name is unrelated.
Both sides have one core, the same number of draws, and 1,000 persons of their own simulating. Both smooth the choices
in the likelihood with a scale of 500. Only hdmc smooths the solution too, and only hdmc computes derivatives, of 18
parameters. So the two log-likelihoods, which are for one person, are near but not equal.
"""

import sys

from tabulate import tabulate

from benchmarks.sides.racing import HEADER, Side, race
from benchmarks.timing import heading

if __name__ == "__main__":
    draws = int(sys.argv[2]) if sys.argv[2:] else 512
    heading(f"Against respy, with {draws} draws")
    ours, theirs = Side(sys.executable, "kw_hdmc", draws), Side(sys.argv[1], "kw_respy", draws)
    rows = [race(task, ours, task, theirs, task, 3) for task in ("solve", "likelihood")]
    print(tabulate(rows, HEADER, disable_numparse=True))
