"""The likelihood of one type's choices, given the states: the sum over visits and actions of count * log P.

Its information is sum over visits of n * sum_a P_a score_a score_a', with n the individuals in a visit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from hdmc.arrays import Floats, Ints, sums_by
from hdmc.fitting.objective import LocalMaximum
from hdmc.fitting.ratio import Adequacy
from hdmc.kernels import counts, simplexes
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.first_steps import Estimate
from hdmc.likelihood.overidentification import ChoiceTable, adequacy
from hdmc.likelihood.solving import DiscreteLikelihood, Solved, Sums
from hdmc.model.likelihood import Simulator
from hdmc.progress import count_evaluation
from hdmc.samples.base import Sample, no_panel
from hdmc.simulating.multinomial import redrawn
from hdmc.simulating.redrawing import RedrawnHistories
from hdmc.simulating.summaries import Steps, used_rows, weights_of
from hdmc.solving.choosing import is_costly
from hdmc.solving.compiled import CompiledSolver, is_plain
from hdmc.solving.life_cycle import LifeCycleSolver
from hdmc.solving.solver import Choices, Solver

#: The scores of choices and of moves are uncorrelated. Past this many rows, their products are taken to sum to 0.
MOST_PAIRED_ROWS = 1_000_000
#: A test of fit pools the cells of a costly model into at most so many, as each costs a reverse pass.
MOST_COSTLY_POOLS = 20
#: Lanes serve up to so many states times periods. In a larger model, a lone search would waste much on the empty ones.
MOST_IN_A_LANE = 500
#: So many rows of scores are multiplied at a time, to stay in the processor's cache.
ROWS_IN_CACHE = 4096


class ChoiceObjective(DiscreteObjective):
    def __init__(self, likelihood: DiscreteLikelihood, sample: Sample) -> None:
        super().__init__(likelihood, sample)
        self.is_outer_product = self.model.explains_more_than_choices

    def _combine(self, x: Floats, choices: Sequence[Choices]) -> Sums:
        (p, log_p, score), counts = choices[0], self.visits.counts
        scores = score.reshape(counts.size, len(x))
        expected, information = (self._visitors * p).reshape(-1, 1), np.zeros((len(x), len(x)))
        for some in (slice(first, first + ROWS_IN_CACHE) for first in range(0, len(scores), ROWS_IN_CACHE)):
            information += scores[some].T @ (scores[some] * expected[some])
        return Sums(float(np.vdot(counts, log_p)), counts.ravel() @ scores, information, scores)

    @cached_property
    def _visitors(self) -> Floats:
        return self.visits.counts.sum(axis=1, keepdims=True)

    def without_information(self, x: Floats) -> tuple[float, Floats] | None:
        solver = self.solvers()[0]
        if self.observations or not isinstance(solver, LifeCycleSolver) or not solver.has_reverse_score:
            return None
        count_evaluation()
        with np.errstate(all="ignore"):
            return solver.log_likelihood(x, self.visits.counts)

    @property
    def unit_weights(self) -> Floats:
        return self.visits.counts.ravel()

    def _units_of(self, rows: Ints) -> tuple[Ints, Ints]:
        panel = self.sample.rows
        if self.visits.cell_of_row is not None:
            return rows, self.visits.cell_of_row
        rows = rows[weights_of(panel)[rows] > 0]
        period = panel.period[rows].astype(np.int64) if self.model.horizon else 0
        states = self.model.states.size
        visit = np.searchsorted(self.visits.period * states + self.visits.state, period * states + panel.state[rows])
        return rows, visit * len(self.model.actions) + panel.action[rows]

    def _score_weights(self, solved: Solved, k: int, expected: bool) -> Floats:
        (p, _, score), counts = solved.choices[0], self.visits.counts
        return (self._visitors * p if expected else counts) * score.transpose(2, 0, 1)

    def _add_direct_slopes(self, solved: Solved, estimate: Estimate, slopes: Floats, sampled: bool) -> None:
        """The sum over rows of the choice's score times the score of the move that led to it, as in Rust (1987)."""
        model, sample = self.model, self.sample
        too_many = sample.counted is None and sample.n * model.periods > MOST_PAIRED_ROWS
        if not sampled or not sample.has_panel or too_many:
            return
        panel, scores = sample.rows, np.zeros((len(slopes), len(sample.rows) + 1))
        rows, cell = self._units_of(used_rows(model, panel))
        scores[:, rows] = solved.sums.scores[cell].T * panel.counts[panel.id[rows]]
        scores[:, 1 + np.flatnonzero(~panel.continues)] = 0.0  # no move led to these
        moving = [k for k in estimate.steps.spans if self.parts[k].moved]
        for k, rows, keys in Steps.of(panel).under(model, moving):
            span, entries = estimate.steps.spans[k], len(self.parts[k].keys)
            sums = sums_by(self.parts[k].entry_of(keys), scores[:, rows + 1], entries + 1)[:, :-1]
            p = estimate.probability[span]
            slopes[:, span] += sums * estimate.steps.counted[span] / np.where(p > 0, p, np.inf)

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        scores = self.solved(x).sums.scores
        if not by_individual or not self.sample.has_panel:
            return scores.T @ (scores * self.unit_weights[:, None])
        sums = self.by_cluster(None) @ scores
        return sums.T @ sums

    def adequacy(self, maximum: LocalMaximum, at_bound: bool) -> Adequacy:
        model, x = self.model, maximum.x
        if self.choice_step or model.weighted or model.explains_more_than_choices or not self.solve(x):
            return super().adequacy(maximum, at_bound)
        (p, _, score), counts = self.solved(x).choices[0], self.visits.counts

        def noise(weights: Floats) -> Floats:
            return self.noise_of(x, self.influence(*self.through_choices(x, [weights])))

        def clustered_noise(weights: Floats) -> Floats:
            direct = (weights - (weights * p).sum(axis=2, keepdims=True)).reshape(len(weights), -1)
            if not self.estimate:
                return self.noise_of(x, direct)
            units, slopes = self.through_choices(x, [weights * self._visitors * p])
            return self.noise_of(x, self.influence(direct - units, -slopes))

        table = ChoiceTable(counts, p, score, noise if self.estimate else None)
        if self.has_clusters:
            table = table._replace(clustered_noise=clustered_noise, clusters=self.sample.rows.cluster_sizes[1].sum())
        if is_costly(model):
            table = table._replace(most_pools=MOST_COSTLY_POOLS)
        return adequacy(table, maximum.height, at_bound)

    def _redrawing(self, x: Floats) -> Simulator:
        """Each period and state keeps its number of visits, and so does each row of an estimated transition. So the
        design's first states and length play no part."""
        if self.model.explains_more_than_choices:
            return RedrawnHistories(self.solution(x), self.visits, np.ones((1, 1))).draw
        visits, estimate, p = self.visits, self.estimate, self.solved(x).choices[0].p

        def draw(rng: np.random.Generator) -> Sample:
            counts = redrawn(visits.counts.sum(axis=1), p, rng)
            moves = estimate.redrawn(rng) if estimate else {}
            return replace(visits, counts=counts, move_counts=lambda: moves, deal=no_panel, resampler=None)

        return draw


class CompiledChoiceObjective(ChoiceObjective):
    """The same for a model with the compiled back end, where a call from Python would cost more than an evaluation.

    The sums and the searches' loops run compiled, on the whole table of counts.
    """

    make_solver = CompiledSolver

    def _prepare_all(self, solvers: list[Solver]) -> None:
        self._prepare(solvers)  # most fits have no need of the visits

    def _solved_anew(self, x: Floats, solvers: Sequence[Solver]) -> Solved | None:
        self._visit(solvers)
        return super()._solved_anew(x, solvers)

    def solver(self) -> CompiledSolver:
        return cast(CompiledSolver, self.solvers()[0])

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not (solver := self.solver()).solve_for_choices(x):
            return -np.inf
        return counts.accumulate(self.counts.choices, solver.out, solver.form.first, gradient, information)

    def height(self, x: Floats) -> float:
        if not (solver := self.solver()).solve_for_choices(x, derivatives=False):
            return -np.inf
        return float(np.vdot(self.counts.choices, solver.out.log_p))

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        transitions, solver = self.transitions, self.solver()
        if not transitions or outer_product or self.choice_step or self.observations or not solver.solve(x):
            return super().first_step_noise(x, outer_product)
        expected = self.counts.choices.sum(axis=1, keepdims=True) * solver.out.p
        on_ev = np.multiply(-solver.weight_on_future * expected, solver.out.score.transpose(3, 0, 1, 2), order="C")
        slopes = np.zeros((len(x), len(transitions.moves)))
        solver.reverse_on_table(x, on_ev, transitions.by_part(slopes))
        return transitions.influence(slopes) * np.sqrt(transitions.expected_moves)

    def forget(self) -> None:
        if not self.model.horizon:
            self.solver().forget()

    def in_one_kernel(self) -> counts.Likelihood | None:
        if self.choice_step or not self.model.horizon or not (solver := self.solver()).is_self_contained:
            return None
        return counts.Likelihood(solver.form, solver.tape, self.counts.choices, solver.out)

    def in_lanes(self) -> simplexes.Objective | None:
        model, solver = self.model, self.solver()
        needs_fixed_point = not solver.policy and not model.horizon
        if needs_fixed_point or not is_plain(model) or model.states.size * (model.horizon or 5) > MOST_IN_A_LANE:
            return None
        return simplexes.Objective(solver.form, self.counts.choices, solver.policy)
