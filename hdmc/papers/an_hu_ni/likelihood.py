"""The likelihood of whole histories in An, Hu and Ni's model. The state is 2 x + h, and a *cell* is a pair (y, x)."""

from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.kernels import solver
from hdmc.kernels.fixed_point import solve_stationary
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.papers.an_hu_ni.kernels import chain_of_type, empty_work, forward, logit_transitions
from hdmc.papers.an_hu_ni.terms import Index, Terms
from hdmc.samples.base import Paths, Sample


def _times(left: Floats, right: Floats) -> Floats:
    """The product rule, for arrays whose last axis is a value and then its derivatives."""
    product = left * right[..., :1] + left[..., :1] * right
    product[..., 0] *= 0.5
    return product


def _matrix_product(left: Floats, right: Floats) -> Floats:
    """Likewise, for matrices (type, row, column, value and derivatives)."""
    product = np.einsum("kij,kjlm->kilm", left[..., 0], right, optimize=True)
    product[..., 1:] += np.einsum("kijm,kjl->kilm", left[..., 1:], right[..., 0], optimize=True)
    return product


class ForwardLikelihood(Likelihood):
    """Histories are summed over types and hidden states by the forward algorithm."""

    def __init__(self, terms: Terms, free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        size, states = len(self.free), 2 * terms.observed.size
        self.cells, entries = states, 2 * states * states  # there are as many cells as states

        def affine(index: Index) -> Floats:
            """As (..., 1 + parameter): its value at x = 0, then its slopes."""
            return np.sum([np.multiply.outer(each, np.append(*self.affine(name))) for name, each in index.items()], 0)

        log_odds = terms.log_odds()
        rivals = [affine(index).reshape(2, entries, 1 + size) for variable in log_odds for index in variable]
        self.rivals, self.ends = np.stack(rivals, axis=2), np.cumsum([len(variable) for variable in log_odds])
        self.share = np.append(*self.affine("share_type1"))
        u = affine({name: np.outer([0, 1], each) for name, each in terms.utility.items()})
        entry, parameter = np.indices((entries, size)).reshape(2, -1)
        term = np.array([entry // states, entry, parameter]).T.copy()
        starts, targets = np.arange(0, entries + 1, states), np.tile(np.arange(states), 2 * states)
        self.forms = []
        for beta in ("beta1", "beta2"):
            factors = np.array([np.append(*self.affine(name)) for name in (beta, beta, "delta", 0.0)])
            beliefs = solver.Beliefs(starts, targets, np.zeros(entries), term, np.zeros(entries * size))
            parts = (u[None, ..., 0], u[None, ..., 1:], factors[:, 0], factors[:, 1:])
            self.forms.append(solver.Form(*(part.copy() for part in parts), beliefs, 0, 0))  # type: ignore[call-arg,arg-type]
        self.out = solver.empty_solution(self.forms[0], 1)
        shapes = (2, states), (2, states, states), (2, states, 2, states), (states,)
        self.p, self.q, self.step, self.mass = (np.zeros((2, *shape, 1 + size)) for shape in shapes)
        self._work = np.zeros((states + 1, states)), np.zeros((2, states), np.int64)

    def solve(self, x: Floats) -> bool:
        """Fill in what `HiddenStateModel.law` gives, and the chance of each step, with derivatives on a last axis."""
        for k, form in enumerate(self.forms):
            q = self.q[k].reshape(-1, 1 + len(x))
            logit_transitions(self.rivals[k], self.ends, x, q, form.beliefs.base, form.beliefs.slope, self._work[0][0])
            arrays = self.out.p[0], self.out.score[0], self.q[k], self.p[k], self.step[k], self.mass[k]
            if not (solve_stationary(form, x, self.out, True) and chain_of_type(*arrays, *self._work)):
                return False
        shares, first = np.array([self.share, -self.share]), self.share[0] + self.share[1:] @ x
        shares[:, 0] = first, 1.0 - first
        self.mass = _times(shares[:, None], self.mass)
        return True

    def load(self, sample: Sample) -> Notes:
        """Code each step: first the cells that begin a history, then each (cell, next cell) for each length of gap."""
        assert isinstance(sample, Paths)
        (path, t), cells = np.nonzero(sample.cells >= 0), self.cells
        cell, first = sample.cells[path, t], np.diff(path, prepend=-1) > 0
        gap = np.where(first, 1, np.diff(t, prepend=0))
        self.gaps, rank = np.unique(gap, return_inverse=True)
        place = np.arange(len(path)) - np.flatnonzero(first)[path]
        self.codes = np.full((len(sample.cells), place.max() + 1), -1, dtype=np.int64)
        self.codes[path, place] = np.where(first, cell, cells * (1 + cells * rank + np.roll(cell, 1)) + cell)
        self.weights = np.ascontiguousarray(sample.weights, float)
        self.table = np.zeros((cells + cells**2 * len(self.gaps), 2, 2, 2, 1 + len(self.free)))
        self.work = empty_work(len(self.table), self.codes.shape[1], len(self.free))
        return {}

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not self.solve(x):
            return -np.inf
        cells = self.cells
        self.table[:cells, :, 0] = _times(self.mass[:, None], self.p).reshape(2, cells, 2, -1).transpose(1, 0, 2, 3)
        step = power = self.step.reshape(2, 2 * cells, 2 * cells, -1)  # (type, cell and h, the next)
        done = 1
        for block, gap in zip(np.split(self.table[cells:], len(self.gaps)), self.gaps, strict=True):
            for _ in range(gap - done):
                power = _matrix_product(power, step)
            by_cells = power.reshape(2, cells, 2, cells, 2, -1).transpose(1, 3, 0, 2, 4, 5)
            block[:], done = by_cells.reshape(block.shape), gap
        self.work.table.take(self.table)
        self.work.last.take(self.table.sum(axis=3))
        objective = forward(self.codes, self.weights, self.work)
        sums = self.work.sums.reshape(len(x) + 1, -1)[:, : len(x)]
        if not np.isfinite(objective + sums.sum()):
            return -np.inf
        gradient[:], information[:] = sums[-1], np.where(np.tri(len(x), dtype=bool), sums[:-1], sums[:-1].T)
        return objective
