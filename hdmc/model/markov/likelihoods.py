"""The likelihoods of a Markov model: of counts for one type, and of histories for a mixture."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hdmc.arrays import Floats, Values, sums_by
from hdmc.kernels import ascent, counts, nelder_mead, solver
from hdmc.model.agents import share_name
from hdmc.model.likelihood import ChoiceTable, Likelihood, Notes
from hdmc.model.markov.sampling import observed_moves, used_cells
from hdmc.model.markov.type_solver import TypeSolver
from hdmc.samples.base import Counts, Paths, Sample
from hdmc.samples.flows import redrawn

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


#: The scores of choices and of moves are uncorrelated. Past this many rows, their products are taken to sum to 0.
MOST_PAIRED_ROWS = 1_000_000


def empty_cells(counts: Floats) -> Notes:
    """In counts (..., action, state): the actions never chosen in a state, and the states never visited."""
    if counts.all():
        return {}
    visited = counts.any(axis=-2, keepdims=True)
    found = {"empty cells": int((visited & (counts == 0)).sum()), "unvisited states": int((~visited).sum())}
    return {name: count for name, count in found.items() if count}


class MarkovLikelihood(Likelihood):
    """Choices given states. The transitions are known or come from a first step."""

    def __init__(self, model: "MarkovModel", free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        self.model, self.probability = model, model.transitions.probability
        self.solvers = [TypeSolver(model, kind, self, model.periods, model.first_choice) for kind in model.types]

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Counts | Paths)
        self.sample = sample
        if not self.model.estimate_transitions:
            return {}
        self.probability, unvisited = self.model.transitions.estimate(sample.moves)
        for each in self.solvers:
            each.believe(self.probability)
        return {"unvisited rows of transitions": unvisited} if unvisited else {}

    def noise_of(self, slopes: Floats) -> Floats:
        """The first step's noise in quantities with these derivatives (quantity, cell) in the logs of its cells."""
        return self.model.transitions.noise(self.sample.moves, self.probability, slopes)

    def run(self, search: ascent.Search, starts: Floats) -> None:
        super().fisher_scoring(search, starts)

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        """Start each fixed point from the last, whichever equilibrium that leads to."""
        for each in self.solvers:
            each.out.flags[solver.REUSE] = 1
        try:
            self.run(search, starts)
        finally:
            for each in self.solvers:
                each.out.flags[solver.REUSE] = 0

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        """If a sketch ends at another equilibrium than the chosen one, or at none, go again with no reuse."""
        if self.model.horizon:
            return self.run(search, starts)
        for each in self.solvers:
            each.out.flags[solver.WARM] = 0
        self.sketch(search, starts)
        best = search.numbers[ascent.BEST_OBJECTIVE]
        unique = all(kind.term("beta_tilde") == 1.0 for kind in self.model.types)
        if best > -np.inf and (
            unique or abs(self.at(search.vectors[ascent.BEST])[0] - best) < 1e-6 + 1e-11 * abs(best)
        ):
            return
        search.numbers[ascent.BEST_OBJECTIVE] = -np.inf
        self.run(search, starts)


class CountLikelihood(MarkovLikelihood):
    """sum over period, action and state of count * log P."""

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Counts)
        self.counts = sample.choices
        return super().load(sample) | empty_cells(self.counts[self.solvers[0].form.first :])

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        only = self.solvers[0]
        if not only.solve(x):
            return -np.inf
        return counts.accumulate(self.counts, only.out, only.form.first, gradient, information)

    def run(self, search: ascent.Search, starts: Floats) -> None:
        only = self.solvers[0]
        if only.form.horizon:
            counts.fisher_scoring_finite(only.form, self.counts, only.out, search, starts)
        else:
            super().run(search, starts)

    def simplex_search(self, simplex: nelder_mead.Simplex, scale: nelder_mead.Scale) -> None:
        only = self.solvers[0]
        if only.form.horizon:
            counts.nelder_mead_finite(only.form, self.counts, only.out, simplex, scale, np.zeros(len(self.free)))
        else:
            super().simplex_search(simplex, scale)

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        self.at(x)
        score = self.solvers[0].out.score.reshape(-1, len(x))
        if not by_individual:
            return score.T @ (score * self.counts.reshape(-1, 1))
        panel = self.sample.panel
        used, cell = used_cells(self.model, panel)
        ids, total = panel.id[used], np.zeros((len(x), len(x)))
        first = np.flatnonzero(np.diff(ids, prepend=-1))
        edges = np.append(first[::50_000], len(ids))
        for k in range(len(edges) - 1):
            sums = np.add.reduceat(
                score[cell[edges[k] : edges[k + 1]]], first[k * 50_000 : (k + 1) * 50_000] - edges[k]
            )
            total += sums.T @ sums
        return total

    def choice_table(self, x: Floats) -> ChoiceTable | None:
        self.at(x)
        only, (period, state) = self.solvers[0], np.nonzero(self.counts.sum(axis=1))

        def noise(weights: Floats) -> Floats:
            spread = np.zeros((len(weights), *only.out.p.shape))
            spread[:, period, :, state] = weights.swapaxes(0, 1)
            return self.noise_of(only.choice_slopes(spread))

        counts, p, score = (each[period, :, state] for each in (self.counts, only.out.p, only.out.score))
        return ChoiceTable(counts, p, score, noise if self.model.estimate_transitions else None)

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        if not self.model.estimate_transitions:
            return super().first_step_noise(x)
        return self.noise_from_transitions(x, outer_product)

    def noise_from_transitions(self, x: Floats, outer_product: bool) -> Floats:
        """Stated transitions too are taken as estimated from this sample."""
        only = self.solvers[0]
        only.solve(x)
        weights = self.counts if outer_product else self.counts.sum(axis=1, keepdims=True) * only.out.p
        slopes = only.choice_slopes(weights * only.out.score.transpose(3, 0, 1, 2))
        if outer_product and self.sample.has_panel and self.sample.n * self.model.periods <= MOST_PAIRED_ROWS:
            slopes += self._products_with_moves()
        return self.noise_of(slopes)

    def _products_with_moves(self) -> Floats:
        """The sum over rows of the choice's score times the score of the move that led to it, as in Rust (1987)."""
        panel, transitions = self.sample.panel, self.model.transitions
        used, cell = used_cells(self.model, panel)
        entry = np.full(len(panel), len(transitions.row))
        entry[np.flatnonzero(panel.continues) + 1] = transitions.entry_of(*observed_moves(self.model, panel))
        score = self.solvers[0].out.score.reshape(-1, len(self.free))[cell].T
        by_entry = sums_by(entry[used], score, len(transitions.row) + 1)[:, :-1] * transitions.counted
        first, second = (sums_by(cells, by_entry, len(self.probability)) for cells in transitions.cell)
        return first + second

    def simulator(self, x: Floats) -> Callable[[np.random.Generator], Sample]:
        """Each period and state keeps its number of visits, so the design's first states and length play no part."""
        self.at(x)
        model, sample, visits = self.model, self.sample, self.counts.sum(axis=1)
        p = np.where(visits[..., None] > 0, self.solvers[0].out.p.transpose(0, 2, 1), 1.0)
        probability = self.probability if model.estimate_transitions else None

        def draw(rng: np.random.Generator) -> Sample:
            choices = np.ascontiguousarray(redrawn(visits, p, rng).transpose(0, 2, 1))
            moves = sample.moves if probability is None else model.transitions.redrawn(sample.moves, probability, rng)
            return Counts(n=sample.n, choices=choices, moves=moves)

        return draw


class MixtureLikelihood(MarkovLikelihood):
    """sum over individuals of log sum_k share_k prod_t P_k(a_t | x_t), given each individual's first state."""

    def load(self, sample: Sample) -> Notes:
        from scipy import sparse

        assert isinstance(sample, Paths)
        model, cells = self.model, self.solvers[0].out.p[0].size
        path, t = np.nonzero(sample.cells >= 0)
        column = sample.cells[path, t] + (t * cells if model.horizon else 0)
        shape = (len(sample.cells), self.solvers[0].out.p.size)
        self.visits = sparse.csr_array((np.ones(len(path)), (path, column)), shape=shape)
        self.weights = sample.weights
        self.entry = np.ones((len(model.types), 1))  # the chance of the first state, where it depends on the type
        if len(model.initial) > 1:
            self.entry = np.where(
                sample.cells[:, 0] >= 0, model.initial[:, sample.cells[:, 0] % model.states.size], 1.0
            )
        base, slope = map(np.array, zip(*(self.affine(share_name(kind)) for kind in model.types[:-1]), strict=True))
        self.shares, self.dshares = np.append(base, 1.0 - base.sum()), np.vstack((slope, -slope.sum(axis=0)))
        return super().load(sample)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not all(each.solve(x) for each in self.solvers):
            return -np.inf
        shares = np.maximum(self.shares + self.dshares @ x, 1e-300)
        logs = np.array([self.visits @ each.out.log_p.ravel() for each in self.solvers])
        top = logs.max(axis=0)
        density = np.exp(logs - top) * self.entry
        mixed, prior = shares @ density, shares @ self.entry
        with np.errstate(all="ignore"):
            score = (density / mixed - self.entry / prior).T @ self.dshares
            self.posterior, self.scores = shares[:, None] * density / mixed, score
            for k, each in enumerate(self.solvers):
                own = self.visits @ each.out.score.reshape(each.out.p.size, len(x))
                score += self.posterior[k][:, None] * own
            gradient[:] = self.weights @ score
            information[:] = score.T @ (score * self.weights[:, None])
            return float(self.weights @ (top + np.log(mixed / prior)))

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        if not self.model.estimate_transitions:
            return super().first_step_noise(x)
        self.at(x)
        slopes = np.zeros((len(x), len(self.probability)))
        for each, posterior in zip(self.solvers, self.posterior, strict=True):
            weights = self.visits.T @ (self.scores * (self.weights * posterior)[:, None])
            slopes += each.choice_slopes(weights.T.reshape(len(x), *each.out.p.shape))
        return self.noise_of(slopes)
