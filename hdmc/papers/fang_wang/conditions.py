"""Assumption 5 and Proposition 2, at a design's exact probabilities."""

from collections.abc import Iterator

import numpy as np

from hdmc.analysis.conditions import beliefs_in_question, is_small_markov, rank_condition
from hdmc.arrays import Values
from hdmc.config.paper import Condition
from hdmc.model.base import Model
from hdmc.solving.choosing import solver_for


def conditions(model: Model, values: Values) -> Iterator[Condition]:
    if (
        not is_small_markov(model)
        or not {"one-type", "stationary", "linear-utility"} <= model.features
        or not model.regressors
    ):
        return
    if beliefs_in_question(model):
        return
    u, law = np.array(list(model.regressors.values())).reshape(-1, model.states.size).T, model.transitions.dense()
    _, first, group = np.unique(u, axis=0, return_index=True, return_inverse=True)
    moved = (law - law[:, first[group.ravel()]]).reshape(-1, model.states.size)
    yield rank_condition("Fang and Wang, Assumption 5: states of equal utility differ in their transitions", moved, 1)
    names = [p.name for p in model.parameters if p.factor]
    free = [*names, *model.regressors]
    solver = solver_for(model, 0, free, values)
    solver.visit(np.zeros(model.states.size, int), np.arange(model.states.size))
    choices = solver.choices(np.array([values[name] for name in free]))
    assert choices
    score = choices.score.swapaxes(0, 1)
    by_factors, by_utilities = np.split((score[1:] - score[0]).reshape(-1, score.shape[-1]), [len(names)], axis=1)
    net = by_factors - by_utilities @ np.linalg.lstsq(by_utilities, by_factors)[0]
    yield rank_condition(
        f"Fang and Wang, Proposition 2: {', '.join(names)} move the log odds as utility cannot", net, floor=1e-11
    )
