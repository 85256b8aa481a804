"""The hidden types of the three-period model: their number (Proposition 1) and their choices (Lemma 6)."""

from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.base import Estimator, Fit, register_estimator
from hdmc.estimators.decomposition import decompose, tally, windows
from hdmc.estimators.type_probabilities import TypeDecomposition, decomposition_of
from hdmc.model.base import Model
from hdmc.papers.mahajan_michel_tarozzi.three_period import BLOCKS, THREE_PERIOD_NEED, ThreePeriodModel
from hdmc.samples.base import Sample
from hdmc.samples.visits import Visits
from hdmc.settings import Remark


def _three_periods(sample: Visits) -> Floats:
    """Counts by (r, first cell, second state, second action, third state, third action)."""
    runs, weights = windows(sample.cells, sample.weights, 3)
    action, state = np.divmod(runs, BLOCKS[2].stop)
    state = state - [block.start for block in BLOCKS]
    indices = (
        state[:, 0] // 8,
        2 * (state[:, 0] % 8) + action[:, 0],
        state[:, 1],
        action[:, 1],
        state[:, 2],
        action[:, 2],
    )
    return tally(indices, weights, (2, 16, 4, 2, 2, 2))


def _given(counts: Floats) -> Floats:
    """Shares along the last axis."""
    visits = counts.sum(axis=-1, keepdims=True)
    if not visits.all():
        raise EstimationError(f"{np.sum(visits == 0)} histories were never seen; a larger sample is needed")
    return counts / visits


def mixing_matrices(sample: Visits) -> tuple[Floats, Floats]:
    """Mahajan et al.'s (18) and its cells' variances, as (r, first cell, second cell).

    An entry is P(x1, a1 | r) P(a2 | x1, a1, x2, r) = sum over types of share(r) P(x1, a1) P(a2 | x2).
    """
    counts = _three_periods(sample).sum(axis=(4, 5))
    visits = counts.sum(axis=3, keepdims=True)
    first, second = _given(counts.sum(axis=(2, 3)))[..., None, None], _given(counts)
    return (first * second).reshape(2, 16, 8), (first**2 * second * (1 - second) / visits).reshape(2, 16, 8)


def by_signal(sample: Visits, types: int) -> tuple[list[Floats], Floats]:
    """Mahajan et al.'s Lemma 6: each period's probabilities (type, action, state), and the shares.

    Types come in rising order of their odds of the signal.
    """
    matrices, counts = mixing_matrices(sample)[0], _three_periods(sample)
    second = 4 * decompose(matrices[1].T, matrices[0].T, types).vectors  # (second cell, type)
    first = np.einsum("kc,rfc->rkf", np.linalg.pinv(second), matrices)
    first = np.tensordot(_given(counts.sum(axis=(1, 2, 3, 4, 5))), first, 1)  # P(type, first cell)
    # Given the earlier choices, the third is a mixture of the types' with these posterior weights.
    joint = first[:, :, None] * second.T[:, None]
    posterior, last = (joint / joint.sum(axis=0)).reshape(types, -1).T, counts.sum(axis=0).reshape(-1, 2, 2)
    roots = np.sqrt(last.sum(axis=2))
    third = [
        np.linalg.lstsq(posterior * roots[:, [x]], last[:, x] / np.maximum(roots[:, [x]], 1e-300))[0] for x in range(2)
    ]
    cells = (_given(first.reshape(types, 8, 2)), _given(second.T.reshape(types, 4, 2)), np.stack(third, axis=1))
    return [each.transpose(0, 2, 1) for each in cells], first.sum(axis=1)


@register_estimator
class TypeCount(Estimator):
    """The number of hidden types, as the rank of an observed matrix: Mahajan et al.'s Proposition 1."""

    name = "type-count"
    needs = ("three-period", "hidden-types")
    own_needs = THREE_PERIOD_NEED

    def outputs(self, model: Model) -> list[str]:
        return ["types"]

    def assumptions(self, model: Model) -> list[str]:
        return ["a lower bound: singular values count if they exceed twice the size of the sampling error"]

    def fit(self, model: Model, sample: Sample) -> Fit:
        assert isinstance(sample, Visits)
        matrix, variance = (each.reshape(32, 8) for each in mixing_matrices(sample))
        noise = np.sqrt(variance.sum(axis=0).max()) + np.sqrt(variance.sum(axis=1).max())
        return Fit({"types": float(np.sum(np.linalg.svd(matrix, compute_uv=False) > max(2 * noise, 1e-13)))})


@decomposition_of.register(ThreePeriodModel)
class BySignal(TypeDecomposition):
    """Lemma 6, which `type-probabilities` uses for this model."""

    def cells(self) -> list[tuple[int, int, int]]:
        states = range(self.model.states.size)
        return [(t, 1, s) for t, block in enumerate(BLOCKS) for s in states[block][:8]]

    def assumptions(self) -> list[str]:
        return ["types labelled by rising odds of the signal"]

    def review(self) -> Iterator[Remark]:
        return iter(())

    def recover(self, sample: Visits, p: Floats) -> Floats:
        periods, shares = by_signal(sample, len(p))
        for t, (block, found) in enumerate(zip(BLOCKS, periods, strict=True)):
            p[:, t, :, block.start : block.start + found.shape[2]] = found
        return shares
