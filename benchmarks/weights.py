"""Coverage with sampling weights: python -m benchmarks.weights [REPLICATIONS]

Those who replace in their first period are all kept, and a quarter of the others. So a fit with no weights is biased.
"""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hdmc
from benchmarks.timing import heading

CONFIG = Path(__file__).parent.parent / "examples/first-steps.yaml"
ESTIMATOR = "estimators={{name: mle, transitions: estimated, starts: 1, fixed: [{}]}}"
#: The population's size, and what is fixed at the truth. A free delta is weakly identified.
DESIGNS = ((400, ""), (5000, ""), (5000, "delta"))


def covers(n: int, fixed: str, replications: range) -> list[dict[str, object]]:
    logging.getLogger("hdmc").setLevel(logging.ERROR)
    plain, weighted = (hdmc.load_study(CONFIG, [ESTIMATOR.format(fixed), *more]) for more in ([], ["data.weight=w"]))
    rows = []
    for r in replications:
        data = hdmc.simulate(plain, n, replication=r)
        chance = np.where(data.groupby("id").action.transform("first") == 0, 1.0, 0.25)
        data = data.assign(w=1 / chance)[np.random.default_rng(r).random(n + 1)[data.id] < chance]
        for method, study, interval in (
            ("no weights", plain, "wald"),
            ("Wald", weighted, "wald"),
            ("profile", weighted, "profile"),
        ):
            fit = hdmc.fit_panel(study, data, interval=interval, jobs=1).to_frame()
            truth = fit.parameter.map(plain.designs[0].values)
            hits = 100.0 * ((fit.lower <= truth) & (truth <= fit.upper))
            rows.append(
                {"population": n, "fixed": fixed, "sets": method, **dict(zip(fit.parameter, hits, strict=True))}
            )
    return rows


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    heading(f"Coverage in percent, in {count} replications")
    parts = Parallel(-1)(delayed(covers)(*design, range(k, count, 2)) for design in DESIGNS for k in (0, 1))
    rows = pd.DataFrame([row for part in parts for row in part])
    print(rows.groupby(["population", "fixed", "sets"]).mean().round(1))
