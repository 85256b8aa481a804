"""Assumptions 5 and 6, at a design's exact probabilities."""

from collections.abc import Iterator

import numpy as np

from hdmc.analysis.conditions import distinct, rank_condition
from hdmc.arrays import Values
from hdmc.config.paper import Condition
from hdmc.model.base import Model
from hdmc.papers.an_hu_ni import spectral
from hdmc.papers.an_hu_ni.model import HiddenStateModel
from hdmc.samples.base import Paths


def conditions(model: Model, values: Values) -> Iterator[Condition]:
    if not isinstance(model, HiddenStateModel):
        return
    exact = model.expected(values, 1.0)
    assert isinstance(exact, Paths)
    m = spectral.four_period_counts(exact)
    each = [
        rank_condition("An, Hu and Ni, Assumption 5: four hidden values show (weakest matrix)", part)
        for part in m.reshape(16, 4, 4)
    ]
    yield min(each, key=lambda found: found.values[-1] / (found.values[0] or 1))
    roots = [np.linalg.eigvals(a @ np.linalg.inv(b)) for a, b, _ in spectral.ratio_matrices(m, 0)]
    if roots:
        best = max(roots, key=lambda found: np.diff(np.sort(found.real)).min() / abs(found).max())
        yield distinct("An, Hu and Ni, Assumption 6: the eigenvalues of A B^-1 are distinct", best)
