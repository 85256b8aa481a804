"""The shares of hidden types as a logit in an individual's first state. The last type's index is 0."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.model.agents import AgentType, share_name
from hdmc.model.expressions import Expression
from hdmc.model.grid import Grid, Positions
from hdmc.model.logits import log_softmax

_SIGNS = {"*": "x", "/": "over", "-": "minus", "+": "plus", "<": "below", ">": "above", "!": "not"}


def term_name(text: str) -> str:
    """A regressor as part of a parameter's name: `base` for 1, and `health_bad` for health == 'bad'."""
    words = re.findall(r"\w+|[*/<>!+-]", text.replace("**", " power "))
    return "base" if words == ["1"] else "_".join(_SIGNS.get(word, word) for word in words)


@dataclass(frozen=True, eq=False)
class ShareLogit:
    grid: Grid
    regressors: Mapping[str, Floats]  # fields, by the term's name
    #: A design's logit is in the state of period 1, where types are drawn. An estimator's is in the first one it uses.
    from_period_one: bool = False
    texts: tuple[str, ...] = ()  # the regressors as they were written

    @classmethod
    def of(cls, grid: Grid, texts: Iterable[str], suffix: str = "", from_period_one: bool = False) -> "ShareLogit":
        written = {term_name(text) + suffix: text for text in texts}
        fields = {name: grid.finite_field(Expression(text), ["period"]) for name, text in written.items()}
        return cls(grid, fields, from_period_one, tuple(written.values()))

    def names(self, kind: AgentType) -> list[str]:
        return [f"{share_name(kind)}_{term}" for term in self.regressors]

    def features(self, cells: Positions) -> Floats:
        """(cell, term)."""
        return np.column_stack([self.grid.pick(field, cells) for field in self.regressors.values()])

    def coefficients(self, types: Sequence[AgentType], values: Values) -> Floats:
        """(type, term)."""
        found = [[values[name] for name in self.names(kind)] for kind in types[:-1]]
        return np.array([*found, [0.0] * len(self.regressors)])

    def shares(self, types: Sequence[AgentType], values: Values, cells: Positions) -> Floats:
        """(cell, type)."""
        return np.exp(log_softmax(self.features(cells) @ self.coefficients(types, values).T))
