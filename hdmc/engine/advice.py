"""A long run says when another way of drawing its samples would save most of its time."""

from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats
from hdmc.config.design_checks import review_size
from hdmc.config.study import Design, Study
from hdmc.discrete.model import DiscreteModel
from hdmc.engine.plan import Cell
from hdmc.engine.store import Chunk
from hdmc.errors import warn

#: A sample size is judged on at least so many seconds of its work, and is long if all of it would take so many.
SEEN_SECONDS, LONG_SECONDS = 2.0, 20.0
#: Counts are much the quicker with so many individuals for each possible move.
INDIVIDUALS_FOR_A_MOVE = 20


def _counts_are_quicker(design: Design, n: int) -> bool:
    model = design.model
    if not isinstance(model, DiscreteModel) or model.sampling == "counts" or len(model.types) > 1:
        return False
    if model.explains_more_than_choices or model.survey or any(review_size(replace(model, sampling="counts"), [n])):
        return False
    return n >= INDIVIDUALS_FOR_A_MOVE * model.transitions.size * len(model.actions)


class SamplingAdvice:
    """It speaks once for a study."""

    def __init__(self, study: Study, replications: int) -> None:
        self.study, self.replications, self.has_spoken = study, replications, False
        self._seen: dict[str, Floats] = {}  # by cell: its replications, their seconds, and the seconds of their fits

    def __call__(self, cell: Cell, chunk: Chunk, seconds: float) -> None:
        if cell.name not in self._seen:  # the first task also loads compiled code
            self._seen[cell.name] = np.zeros(3)
            return
        self._seen[cell.name] += len(chunk.replications), seconds, chunk.costs[:, 2].sum()
        count, total, fitting = self._seen[cell.name].tolist()
        is_long = total >= SEEN_SECONDS and total / count * self.replications >= LONG_SECONDS
        if self.has_spoken or not is_long or not fitting < total / 2:
            return
        if _counts_are_quicker(self.study.designs[cell.position], cell.n):
            self.has_spoken = True
            warn(
                f"{self.study.name}: at N = {cell.n:,}, drawing individuals takes {1 - fitting / total:.0%} of the "
                "time. With design.sampling: counts, most of that would be saved; a seed then gives other "
                "samples from the same distribution, so add --overwrite"
            )
