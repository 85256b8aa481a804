"""Samples of a mixture that are like a given one, for tests by simulation."""

from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.model.description import Description
from hdmc.samples.base import EXIT, KIND, Panel, no_panel
from hdmc.samples.visits import Visits
from hdmc.simulating.individuals import MOST_DRAWN_ROWS, Individuals
from hdmc.simulating.summaries import visits_in


class RedrawnHistories:
    """Individuals start where those of the sample did, with a type drawn from `prior` (type, history or 1).

    They are seen in the same periods. One whose history may have ended by a choice or an exit is followed to the last
    period of the sample.
    """

    def __init__(self, model: Description, values: Values, sample: Visits, prior: Floats, p: Floats) -> None:
        assert sample.histories
        history, cell, period, weights, _ = histories = sample.histories
        visit, action = np.divmod(cell, len(model.actions))
        self.model = replace(model, periods=int(period.max()) + 1)
        if weights.sum() * self.model.periods > MOST_DRAWN_ROWS:
            raise EstimationError("the sample is too large to simulate a test; use 'calibration: asymptotic'")
        self.individuals = Individuals(self.model, values, np.nan_to_num(p))
        firsts, lasts = histories.firsts, np.append(histories.firsts[1:], len(history)) - 1
        seen = np.zeros((len(weights), self.model.periods), bool)
        seen[history, period] = True
        ended = np.array(model.terminating)[action[lasts]] | model.transitions.has_exit
        seen |= ended[:, None] & (np.arange(self.model.periods) > period[lasts, None])
        who = np.repeat(np.arange(len(weights)), weights.round().astype(int))
        self.seen, self.first_period, self.first_state = (
            seen[who],
            period[firsts][who],
            sample.state[visit[firsts]][who],
        )
        self.ladders = np.broadcast_to(prior, (len(prior), len(weights))).cumsum(axis=0)[:-1, who]

    def draw(self, rng: np.random.Generator) -> Visits:
        kind = (rng.random(len(self.seen)) > self.ladders).sum(axis=0)
        table = np.concatenate(self.individuals.rows(self.first_period, self.first_state, kind, rng), axis=1)
        table = table[:, self.seen[table[0], table[1]]]
        who, period, state, action, left = table[:, np.argsort(table[0], kind="stable")]
        extra = {KIND: kind[who]} | ({EXIT: left} if self.model.transitions.has_exit else {})
        every_row = replace(self.model, first_choice=0)
        return replace(visits_in(every_row, Panel(who, period, state, action, extra)), deal=no_panel)
