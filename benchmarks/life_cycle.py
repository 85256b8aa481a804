"""A life cycle of 8,470 states and 50 periods, against a plain loop and pylcm: python -m benchmarks.life_cycle [PYTHON]

PYTHON is that of an environment with OpenSourceEconomics/pylcm from GitHub. Each side has one core, and is timed after
its compilation. The result is the value of one first state; with derivatives it is the log probability of a choice.
"""

import sys

from tabulate import tabulate

from benchmarks.sides.racing import HEADER, Side, race
from benchmarks.timing import heading

if __name__ == "__main__":
    heading("A solve of examples/nlsy-logit.yaml")
    ours = Side(sys.executable, "nlsy_hdmc")
    others = [("the plain loop", Side(sys.executable, "nlsy_hdmc"), "plain")]
    others += [("pylcm", Side(python, "nlsy_pylcm"), "solve") for python in sys.argv[1:]]
    rows = [
        race(f"{task}, against {name}", ours, task, side, their_task, 15)
        for name, side, their_task in others
        for task in ("every state", "reachable states", "derivatives")
    ]
    print(tabulate(rows, HEADER, disable_numparse=True))
