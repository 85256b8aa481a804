"""Assumptions 5 to 9, at a design's exact probabilities."""

from collections.abc import Callable, Iterator

import numpy as np

from hdmc.analysis.conditions import ZERO, is_small_markov, rank_condition
from hdmc.arrays import Floats, Values
from hdmc.config.paper import Condition
from hdmc.model.base import Model
from hdmc.papers.wang_weiergraeber_xiao.equations import adoption, naive_residual


def _gradient(function: Callable[[float, float], Floats], beta: float, delta: float) -> Floats:
    steps = np.eye(2) * 1e-5
    return np.column_stack([function(beta + b, delta + d) - function(beta - b, delta - d) for b, d in steps]) / 2e-5


def conditions(model: Model, values: Values) -> Iterator[Condition]:
    if not is_small_markov(model) or not {"one-type", "finite", "terminating", "correct-beliefs"} <= model.features:
        return
    data, agent, paper = adoption(model, values), model.types[0].agent, "Wang et al., Assumption"
    beta, delta = values.get("beta", 1.0), values["delta"]
    yield rank_condition(
        f"{paper} 5: the transitions have full rank", data.q[data.moving].reshape(-1, data.q.shape[-1])
    )
    if len(data.p) >= 3 and "final-periods" in model.features:
        if agent == "naive":
            slopes = _gradient(lambda b, d: naive_residual(data, b, d), beta, delta)
            yield rank_condition(f"{paper} 7: the gradient of (27) has rank 2", slopes, floor=1e-8)
        else:
            yield rank_condition(f"{paper} 6: the matrix of (22) has rank 2", data.omega()[0])
    if len(data.p) >= 3:
        least = abs(np.diff(data.p, axis=0)).max(axis=1).min(axis=1)
        yield Condition(
            f"{paper} 8: choices change over time in every state", least, bool(least.min() > ZERO), "least changes"
        )
        if len(data.p) >= 4 and agent == "sophisticated" and beta < 0.999 and least.min() > ZERO:
            yield rank_condition(
                f"{paper} 9: the gradient of (33) has rank 2", _gradient(data.disagreement, beta, delta), floor=1e-6
            )
