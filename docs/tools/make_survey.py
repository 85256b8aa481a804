"""Write the simulated survey of the third tutorial: python -m docs.tools.make_survey"""

from pathlib import Path

import numpy as np

import hdmc

STUDY = {
    "dgp": "custom",
    "parameters": {"beta": 0.5, "delta": 0.95, "pay": 1.6, "strain": 1.1},
    "design": {
        "horizon": 8,
        "states": {"health": ["good", "fair", "poor"]},
        "initial": [0.55, 0.3, 0.15],
        "actions": {
            "work": {
                "utility": "pay - strain * ((health == 'fair') + 2 * (health == 'poor'))",
                "transition": [[0.85, 0.12, 0.03], [0.1, 0.7, 0.2], [0.02, 0.13, 0.85]],
            },
            "retire": {"terminating": True},
        },
    },
    "estimators": ["mle"],
}

if __name__ == "__main__":
    panel = hdmc.simulate(STUDY, 3000)
    refused = np.random.default_rng(1).random(len(panel)) < 0.02
    answers = panel.assign(person=panel.id + 1000, age=panel.period + 59, retires=panel.action)
    answers["health"] = np.where(refused, -9, panel.state + 1)
    wide = answers.pivot(index="person", columns="age", values=["health", "retires"]).astype("Int64")
    wide = wide.sort_index(axis=1, level="age", sort_remaining=False, kind="stable")
    wide.columns = [f"{name}{age}" for name, age in wide.columns]
    wide.to_csv(Path(__file__).parent.parent / "tutorials/survey.csv", lineterminator="\n")
