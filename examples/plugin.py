"""A DGP and an estimator from outside hdmc:  hdmc run examples/plugin.yaml --plugin examples/plugin.py"""

import numpy as np

import hdmc


@hdmc.register_dgp
class Gym(hdmc.Dgp):
    """Exercise costs effort now and brings fitness later."""

    name = "gym"
    defaults = {"beta": 0.6, "delta": 0.9, "effort": 1.0, "fitness": 1.5}
    weeks: int = 5  # a key under `design:`

    def model(self) -> hdmc.Model:
        return hdmc.markov_model(
            transitions={"rest": [[0.9, 0.1], [0.6, 0.4]], "train": [[0.4, 0.6], [0.1, 0.9]]},
            regressors={"effort": [[0, 0], [-1, -1]], "fitness": [[0, 1], [0, 1]]},  # (action, state)
            horizon=self.weeks,
            agent="sophisticated",
        )


@hdmc.register_estimator
class LastWeek(hdmc.Estimator):
    """The cost of effort from the last period, when nothing lies ahead."""

    name = "last-week"
    needs = ("finite", "final-periods")
    prior: float = 0.5  # an option: added to each count

    def outputs(self, model: hdmc.Model) -> list[str]:
        return ["effort"]

    def fit(self, model: hdmc.Model, sample: hdmc.Sample) -> hdmc.Fit:
        panel = sample.panel  # the individual rows
        rest, train = np.bincount(panel.action[panel.period == model.periods - 1], minlength=2) + self.prior
        return hdmc.Fit({"effort": np.log(rest / train)}, se={"effort": np.sqrt(1 / rest + 1 / train)})
