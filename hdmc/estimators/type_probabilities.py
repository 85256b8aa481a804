"""Each hidden type's choice probabilities without a model of utility, and the number of types."""

import math
from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats
from hdmc.data.samples import Paths, Sample
from hdmc.errors import EstimationError
from hdmc.estimators.base import Estimator, Fit, register_estimator
from hdmc.estimators.decomposition import decompose, outside_unit, tally, windows
from hdmc.model.base import Model
from hdmc.model.markov import MarkovModel
from hdmc.model.three_period import BLOCKS
from hdmc.settings import Remark


def reach_of(model: MarkovModel) -> int:
    """l of (36): the actions on each side must have as many outcomes as there are types."""
    return math.ceil(math.log(len(model.types), len(model.actions)) - 1e-9)


def neighbour_counts(runs: np.ndarray, weights: Floats, model: MarkovModel) -> Floats:
    """(next state, state, action, later actions, earlier actions), around the middle period of the runs."""
    actions, states, reach = len(model.actions), model.states.size, reach_of(model)
    action, state = np.divmod(runs, states)
    past, future = (side @ actions ** np.arange(reach) for side in (action[:, :reach], action[:, reach + 1 :]))
    shape = (states, states, actions, actions**reach, actions**reach)
    return tally((state[:, reach + 1], state[:, reach], action[:, reach], future, past), weights, shape)


def _by_neighbours(runs: np.ndarray, weights: Floats, model: MarkovModel) -> Floats:
    """An, Hu and Xiao's (2018) Theorem 4: the mass of (type, action, state) in the middle period of the runs.

    Types come in rising order of the chance that all later actions are the last one (Assumption 14).
    """
    joint, types = neighbour_counts(runs, weights, model), len(model.types)
    mass = np.zeros((types, len(model.actions), model.states.size))
    for table in joint[joint.any(axis=(1, 2, 3, 4))]:  # P(future | next state, type) serves every state and action
        found, fault = [], None
        for pair in table[table.any(axis=(1, 2, 3))]:
            for chosen in pair[1:]:
                try:
                    spectrum = decompose(chosen, pair.sum(axis=0), types)
                    found.append((spectrum.gap * spectrum.strength / math.sqrt(pair.sum()), spectrum.vectors))
                except EstimationError as error:
                    fault = error
        if not found:
            raise EstimationError(f"Assumption 12 or 13 fails: {fault}")
        vectors = max(found, key=lambda each: each[0])[1]
        mass += np.einsum("kf,safp->kas", np.linalg.pinv(vectors[:, np.argsort(vectors[-1])]), table)
    return mass


def _three_periods(sample: Paths) -> Floats:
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


def mixing_matrices(sample: Paths) -> tuple[Floats, Floats]:
    """Mahajan et al.'s (18) and its cells' variances, as (r, first cell, second cell).

    An entry is P(x1, a1 | r) P(a2 | x1, a1, x2, r) = sum over types of share(r) P(x1, a1) P(a2 | x2).
    """
    counts = _three_periods(sample).sum(axis=(4, 5))
    visits = counts.sum(axis=3, keepdims=True)
    first, second = _given(counts.sum(axis=(2, 3)))[..., None, None], _given(counts)
    return (first * second).reshape(2, 16, 8), (first**2 * second * (1 - second) / visits).reshape(2, 16, 8)


def by_signal(sample: Paths, types: int) -> tuple[list[Floats], Floats]:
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

    def outputs(self, model: Model) -> list[str]:
        return ["types"]

    def assumptions(self, model: Model) -> list[str]:
        return ["a lower bound: singular values count if they exceed twice the size of the sampling error"]

    def fit(self, model: Model, sample: Sample) -> Fit:
        assert isinstance(sample, Paths)
        matrix, variance = (each.reshape(32, 8) for each in mixing_matrices(sample))
        noise = np.sqrt(variance.sum(axis=0).max()) + np.sqrt(variance.sum(axis=1).max())
        return Fit({"types": float(np.sum(np.linalg.svd(matrix, compute_uv=False) > max(2 * noise, 1e-13)))})


@register_estimator
class TypeProbabilities(Estimator):
    """Choice probabilities and shares of hidden types: An, Hu and Xiao's Theorem 4, or Mahajan et al.'s Lemma 6."""

    name = "type-probabilities"
    needs = ("markov", "hidden-types", "no-terminating")

    def _cells(self, model: MarkovModel) -> list[tuple[int, int, int]]:
        """The (period, action, state) that are reported."""
        reach, states = reach_of(model), range(model.states.size)
        if "three-period" in model.features:
            return [(t, 1, s) for t, block in enumerate(BLOCKS) for s in states[block][:8]]
        periods = range(reach, model.periods - reach) if model.horizon else [0]
        return [(t, a, s) for t in periods for a in range(1, len(model.actions)) for s in states]

    def outputs(self, model: Model) -> list[str]:
        assert isinstance(model, MarkovModel)
        cells = [model.probability_name(k, *cell) for k in range(len(model.types)) for cell in self._cells(model)]
        return [f"share_{name}" for name in model.type_names] + cells

    def assumptions(self, model: Model) -> list[str]:
        if "three-period" in model.features:
            return ["types labelled by rising odds of the signal"]
        return [note for note in model.assumptions() if note.startswith("types")] + [
            "that order assumed in every state"
        ]

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, MarkovModel)
        if "three-period" not in model.features and model.periods < 2 * reach_of(model) + 1:
            yield Remark((), f"Theorem 4 needs {2 * reach_of(model) + 1} periods here; lengthen the design, or use mle")

    def fit(self, model: Model, sample: Sample) -> Fit:
        assert isinstance(model, MarkovModel) and isinstance(sample, Paths)
        p = np.full((len(model.types), model.periods, len(model.actions), model.states.size), np.nan)
        if "three-period" in model.features:
            periods, shares = by_signal(sample, len(p))
            for t, (block, found) in enumerate(zip(BLOCKS, periods, strict=True)):
                p[:, t, :, block.start : block.start + found.shape[2]] = found
        else:
            shares = self._theorem_4(model, sample, p)
        found = np.array([p[k][cell] for k in range(len(p)) for cell in self._cells(model)])
        missing = {"probabilities not recovered": int(np.isnan(found).sum())} if np.isnan(found).any() else {}
        estimates = dict(zip(self.outputs(model), np.append(shares, found).tolist(), strict=True))
        return Fit(estimates, notes=missing | outside_unit(shares, found))

    def _theorem_4(self, model: MarkovModel, sample: Paths, p: Floats) -> Floats:
        """Fill in the periods in which the decomposition exists, and return the shares."""
        reach, shares, fault = reach_of(model), [], None
        for t in sorted({cell[0] for cell in self._cells(model)}):
            cells = sample.cells[:, t - reach : t + reach + 1] if model.horizon else sample.cells
            try:
                mass = _by_neighbours(*windows(cells, sample.weights, 2 * reach + 1), model)[np.argsort(model.order)]
            except EstimationError as error:
                fault = fault or error
                continue
            with np.errstate(invalid="ignore"):
                p[:, t] = mass / mass.sum(axis=1, keepdims=True)
            shares.append(mass.sum(axis=(1, 2)) / mass.sum())
        if not shares:
            raise EstimationError(str(fault))
        return np.median(shares, axis=0)
