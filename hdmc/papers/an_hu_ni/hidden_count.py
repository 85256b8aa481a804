"""How many hidden values there are, and how they divide into types and states, from the ranks of observed matrices.

Given the present w = (y, x), the future and the past are independent given the hidden value. So the matrix of their
joint frequencies has the rank m = states x types (Assumption 5). With one binary x its sides are sequences of two
periods where the panel allows, which makes it 16 x 16: larger than m, as footnote 10 advises.

The paper separates types from states by an ordering that it assumes. We use that a type never changes. Let H1 hold the
frequencies of (present, future) by (present, past), and H2 the same with the first pair one period later. Then
H2 - H1 = L (K - I) R for the chain K in (w, hidden value), which has an eigenvalue of 1 for each type. So the rank of
H2 - H1 falls short of that of H1 by the number of types.
"""

import math
from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.estimators.base import Estimator, Fit, register_estimator
from hdmc.estimators.decomposition import tally, windows
from hdmc.model.base import Model
from hdmc.papers.an_hu_ni.model import HIDDEN_STATE_NEED
from hdmc.samples.base import Paths, Sample
from hdmc.settings import Remark

#: A singular value counts if it is this many times the largest that sampling error alone would give.
CLEAR = 1.5
#: The types are counted only if the weakest singular value of H1 that counts is this many times that.
VERY_CLEAR = 30.0


def _code(runs: Ints, cells: int) -> Ints:
    return runs @ cells ** np.arange(runs.shape[1])


def _matrices(sample: Paths, reach: int, cells: int) -> tuple[Floats, Floats]:
    """H1 and H2, each side scaled by the root of its counts, so that an entry's sampling error is near 1 / sqrt(N)."""
    runs, weights = windows(sample.cells, sample.weights, 2 * reach + 2)
    size, behind = cells ** (reach + 1), _code(runs[:, : reach + 1], cells)  # the present is the highest digit
    aheads = (_code(runs[:, reach + shift : 2 * reach + shift + 1][:, ::-1], cells) for shift in range(2))
    first, second = (tally((ahead, behind), weights, (size, size)) for ahead in aheads)
    scale = np.sqrt(np.outer((first + second).sum(axis=1) / 2, first.sum(axis=0)).clip(1e-300))
    return first / scale, second / scale


@register_estimator
class HiddenCount(Estimator):
    """The numbers of hidden values, types and states, by rank: An, Hu and Ni's Assumption 5 and footnote 10."""

    name = "hidden-count"
    needs = ("hidden-state",)
    own_needs = HIDDEN_STATE_NEED

    def outputs(self, model: Model) -> list[str]:
        return ["hidden_values", "types", "hidden_states"]

    def review(self, model: Model) -> Iterator[Remark]:
        if model.periods < 4:
            yield Remark((), "hidden-count needs 4 periods; lengthen the design")

    def assumptions(self, model: Model) -> list[str]:
        return ["hidden_values is a lower bound: a singular value counts only if it is clear of sampling error"]

    def fit(self, model: Model, sample: Sample) -> Fit:
        assert isinstance(sample, Paths)
        cells = 2 * model.states.size
        reach = 2 if sample.cells.shape[1] >= 6 and cells == 4 else 1
        first, second = _matrices(sample, reach, cells)
        side, runs = cells**reach, windows(sample.cells, sample.weights, 2 * reach + 2)
        ranks, weakest, noises = [], math.inf, []
        for w in range(cells):
            block = slice(w * side, (w + 1) * side)
            noises.append(2 * math.sqrt(side / max(runs[1][runs[0][:, reach] == w].sum(), 1.0)) + 1e-13)
            clear = np.linalg.svd(first[block, block], compute_uv=False) / noises[-1]
            ranks.append(int(np.sum(clear > CLEAR)))
            weakest = min(weakest, clear[clear > CLEAR].min(initial=math.inf))
        estimates = {"hidden_values": float(max(*ranks, 1))}
        moved = int(np.sum(np.linalg.svd(second - first, compute_uv=False) > 2 * CLEAR * max(noises)))
        types = sum(ranks) - moved
        if min(ranks) < max(ranks) or weakest < VERY_CLEAR or types < 1 or max(ranks) % types:
            return Fit(estimates, notes={"too noisy to divide the hidden values into types and states": 1})
        return Fit(estimates | {"types": float(types), "hidden_states": max(ranks) / types})
