"""How often the Wald intervals of Mahajan, Michel and Tarozzi's Table 7 cover the truth for the sample's households.

python -m benchmarks.medians [REPLICATIONS]
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from tabulate import tabulate

import hdmc

CONFIG = Path(__file__).parent.parent / "examples/applications/mahajan-michel-tarozzi.yaml"
SCENARIO = "no present bias"


def coverage(n: int, replications: int) -> pd.Series:
    study = hdmc.load_study(CONFIG, ["design.type_probabilities=false"])
    design, covered = study.designs[0], []
    unbiased = {**design.values, "beta_naive": 1.0, "beta_sophisticated": 1.0}
    for replication in range(replications):
        truth = design.model.contrasts(design.values, design.model, unbiased, study.sample(n, replication))
        data = hdmc.simulate(study, n, replication=replication)
        found = hdmc.counterfactual(study, data=data, scenario=SCENARIO, interval="wald")
        totals = found[found.period.isna() & found.outcome.str.startswith("median")].set_index("outcome")
        true = totals.index.map({name: each.change for (period, name), each in truth.items() if period is None})
        covered.append((totals.lower <= true) & (true <= totals.upper))
    return 100 * pd.DataFrame(covered).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdmc.HdmcWarning)
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    table = pd.DataFrame({f"N = {n:,}": coverage(n, replications) for n in (600, 2400)})
    print(f"In percent of {replications} replications\n\n{tabulate(table, 'keys', 'pipe', floatfmt='.1f')}")
