"""Assumptions 7 and 13 and Proposition 1, at the three-period model's exact probabilities."""

from collections.abc import Iterator

import numpy as np

from hdmc.analysis.conditions import rank_condition
from hdmc.arrays import Values
from hdmc.config.paper import Condition
from hdmc.model.base import Model
from hdmc.papers.mahajan_michel_tarozzi.three_period import BLOCKS, ThreePeriodModel, X
from hdmc.papers.mahajan_michel_tarozzi.types import mixing_matrices
from hdmc.samples.visits import Visits


def conditions(model: Model, values: Values) -> Iterator[Condition]:
    if not isinstance(model, ThreePeriodModel):
        return
    law, paper = model.transitions.dense(), "Mahajan et al.,"
    shift = law[1] - law[0]
    ahead = shift[BLOCKS[1], BLOCKS[2]] @ -np.log(model.probabilities(values)[0, 2, 0, BLOCKS[2]])
    yield rank_condition(
        f"{paper} Assumption 7: z moves the value of period 3", np.column_stack((np.eye(2)[X[1]], ahead))
    )
    yield rank_condition(
        f"{paper} Assumption 13: z moves the state of period 2", (shift[1:8:2] - shift[:8:2])[:, BLOCKS[1]][:, 1:]
    )
    if len(model.types) > 1:
        exact = model.expected(values, 1.0)
        assert isinstance(exact, Visits)
        matrix = mixing_matrices(exact)[0][0]
        yield rank_condition(f"{paper} Proposition 1: the rank is the number of types", matrix, len(model.types))
