"""The likelihood of a structured model, and the variance of its score.

An *influence* is a matrix (quantity, source) that says how far one observation of each source moves some quantities.
The sources are the *units* (cells for one type, histories for a mixture), and then the entries of each estimated law.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.model.likelihood import ChoiceTable, Likelihood, Notes
from hdmc.model.structured import first_steps
from hdmc.model.structured.compiled import CompiledSolver
from hdmc.model.structured.panels import Steps, choices_in, used_rows
from hdmc.model.structured.rules import Valuation
from hdmc.model.structured.sampling import at_random
from hdmc.model.structured.solver import Choices, Solver
from hdmc.samples.base import WEIGHT, Sample
from hdmc.samples.flows import redrawn
from hdmc.samples.visits import Tally, Visits

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel

#: By type, period and quantity: derivatives (quantity, action, state) in first-step log probabilities.
Slopes = Iterator[tuple[int, int, Floats]]


class ChoiceStep(Protocol):
    """First-step choice probabilities."""

    def log_p(self, k: int, t: int) -> Floats | None:
        """(action, state) for a type and period; None past the data's last period."""

    def influence(self, slopes: Slopes) -> Floats | float:
        """(quantity, unit). It takes all the slopes."""


def _square_root(columns: Floats) -> Floats:
    """R, with few columns, such that R R' = C C'."""
    return np.transpose(np.linalg.qr(columns.T, mode="r")) if columns.shape[1] > len(columns) else columns


class VisitLikelihood(Likelihood):
    """Choices given states. The transitions are known or come from a first step."""

    def __init__(self, model: "StructuredModel", free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        self.model = model
        self.choice_step: ChoiceStep | None = None
        self.current = model  # with its laws estimated, once a sample is loaded
        self._evaluated: tuple[bytes, float, Floats, Floats] | None = None

    @cached_property
    def solvers(self) -> list[Solver | CompiledSolver]:
        return [self.current.solver(k, self) for k in range(len(self.model.types))]

    @cached_property
    def general(self) -> list[Solver]:
        """The solvers that take any rule and run in reverse."""
        return [each if isinstance(each, Solver) else Solver(self.current, each.k, self) for each in self.solvers]

    def load(self, sample: Sample) -> Notes:
        model, notes = self.model, Notes()
        self.sample, self._evaluated = model.visits(sample), None
        if not len(self.sample.state):
            raise EstimationError("the sample has no choice in the periods that are used")
        if model.estimated:
            laws, notes = first_steps.estimated_laws(model.grid, model.laws, self.sample.tallies, model.estimated)
            self.current = replace(model, laws=laws)
        for each in dict.fromkeys([*self.solvers, *vars(self).get("general", [])]):
            if model.estimated:
                each.believe(self.current.laws)
            each.forget()
            each.visit(self.sample.period, self.sample.state)
        return notes

    def value_by(self, step: ChoiceStep, reference: int | None = None) -> None:
        """After `load`: become the pseudo-likelihood of the choices that respond to these probabilities."""
        self.choice_step, self.solvers, self._evaluated = step, list(self.general), None
        for k, each in enumerate(self.general):
            by_period = [
                step.log_p(k, t) if t >= self.sample.period[0] else None for t in range(self.model.horizon or 1)
            ]
            arranged = [None if log_p is None else log_p[:, each.natural] for log_p in by_period]
            each.rule = Valuation(*each.shape, arranged.__getitem__, reference)
            each.visit(self.sample.period, self.sample.state)

    def responses(self, x: Floats) -> Floats:
        """(type, period, action, state), from the sample's first period on."""
        found = np.zeros((len(self.solvers), self.model.horizon or 1, *self.general[0].shape))
        with np.errstate(all="ignore"):
            for each, own in zip(self.general, found, strict=True):
                if not each.probabilities(x, own, int(self.sample.period[0])):
                    raise EstimationError("the model has no solution at the estimate")
        return found

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if self._evaluated is None or self._evaluated[0] != x.tobytes():
            with np.errstate(all="ignore"):
                found = [each.choices(x) for each in self.solvers]
                self._evaluated, self.choices = None, [each for each in found if each]
                if len(self.choices) < len(found):
                    return -np.inf
                self._evaluated = x.tobytes(), *self._combine(x, self.choices)
        _, objective, gradient[:], information[:] = self._evaluated
        return objective

    @abstractmethod
    def _combine(self, x: Floats, choices: Sequence[Choices]) -> tuple[float, Floats, Floats]: ...

    @property
    def _unique(self) -> bool:
        naive = all(kind.term("beta_tilde") == 1.0 for kind in self.model.types)
        return bool(self.model.horizon or self.choice_step or naive)

    @contextmanager
    def reusing(self, *others: Solver) -> Iterator[None]:
        """For the time of a block, start each fixed point from the last, whichever equilibrium that leads to."""
        for each in (*self.solvers, *others):
            each.reuse = True
        try:
            yield
        finally:
            for each in (*self.solvers, *others):
                each.reuse = False
            self._evaluated = self._evaluated if self._unique else None

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        with self.reusing():
            super().fisher_scoring(search, starts)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        (self.sketch if self._unique else self.search_chosen_equilibrium)(search, starts)

    @property
    @abstractmethod
    def unit_weights(self) -> Floats: ...

    @property
    @abstractmethod
    def unit_scores(self) -> Floats:
        """(unit, parameter), after an evaluation."""

    @abstractmethod
    def _score_weights(self, k: int) -> Floats:
        """(parameter, visit, action): minus the expected derivative of the score in a type's log probabilities."""

    def influence_through(
        self, x: Floats, passes: Sequence[tuple[Solver, Callable[[int], Floats]]], step: ChoiceStep | None, count: int
    ) -> Floats:
        """Of the first steps, on `count` sums of weights * EV over these solvers."""
        model, laws = self.model, self.current.laws
        by_entry = {laws[k]: np.zeros((count, len(laws[k].known.outcome))) for k in model.estimated}
        slopes = ((each.k, *found) for each, on_ev in passes for found in each.reverse(x, on_ev, by_entry))
        units = np.zeros((count, len(self.unit_weights)))
        if step:
            units += step.influence(slopes)
        for _ in slopes if model.estimated else ():
            pass
        by_law = {k: by_entry[laws[k]] for k in model.estimated}
        return np.hstack([units, *first_steps.influences(model.grid, laws, self.sample.tallies, by_law).values()])

    def influence_on_choices(self, x: Floats, weights: Sequence[Floats]) -> Floats:
        """After an evaluation: that of the first steps on sums of weights * log P, each (sum, visit, action)."""
        passes = []
        for each, own, choices in zip(self.general, weights, self.choices, strict=True):
            each.visit(self.sample.period, self.sample.state)
            passes.append((each, each.choice_weights(x, own, choices.p)))
        return self.influence_through(x, passes, self.choice_step, len(weights[0]))

    def influence_on_score(self, x: Floats, own: bool = True) -> Floats:
        """Through the first steps, and with `own` directly too."""
        self.at(x)
        found = -self.influence_on_choices(x, [self._score_weights(k) for k in range(len(self.solvers))])
        found[:, : len(self.unit_weights)] += self.unit_scores.T * own
        return found

    def _by_individual(self) -> sparse.csr_array:
        """(individual, source): the weighted number of observations."""
        model, panel, laws = self.model, self.sample.panel, self.current.laws
        weights, rows = panel.extra.get(WEIGHT, np.ones(len(panel))), used_rows(model, panel)
        if self.sample.histories:
            rows = rows[np.flatnonzero(np.diff(panel.id[rows], prepend=-1))]
        units = np.arange(len(rows)) if self.sample.histories else choices_in(model, panel, rows, weights)[1]
        parts, size = [(rows, units)], len(self.unit_weights)
        for k, moving, keys in Steps.of(panel).under(model, model.estimated):
            entry, entries = laws[k].entry_of(keys), len(laws[k].known.outcome)
            parts.append((moving[entry < entries], size + entry[entry < entries]))
            size += entries
        rows, sources = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((weights[rows], (panel.id[rows], sources)), shape=(panel.individuals, size))

    def noise_of(self, influence: Floats, by_individual: bool = False) -> Floats:
        """N (quantity, few), such that N N' is the covariance of the quantities."""
        if by_individual or self.model.weighted:
            return _square_root((self._by_individual() @ influence.T).T)
        grid, laws, tallies = self.model.grid, self.current.laws, self.sample.tallies
        moves = [first_steps.expected_moves(laws[k], tallies[k], grid) for k in self.model.estimated]
        return _square_root(influence * np.sqrt(np.concatenate([self.unit_weights, *moves])))

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        if not self.model.estimated:
            return super().first_step_noise(x)
        return self.noise_of(self.influence_on_score(x, own=False))

    def score_noise(self, x: Floats) -> Floats | None:
        return self.noise_of(self.influence_on_score(x)) if self.choice_step or self.model.weighted else None


class OneTypeLikelihood(VisitLikelihood):
    """sum over visits and actions of count * log P."""

    def _combine(self, x: Floats, choices: Sequence[Choices]) -> tuple[float, Floats, Floats]:
        (p, log_p, score), counts = choices[0], self.sample.counts
        flat = score.reshape(counts.size, len(x))
        weighted = flat * (counts.sum(axis=1, keepdims=True) * p).reshape(-1, 1)
        return float((counts * log_p).sum()), counts.ravel() @ flat, flat.T @ weighted

    @property
    def unit_weights(self) -> Floats:
        return self.sample.counts.ravel()

    @property
    def unit_scores(self) -> Floats:
        return self.choices[0].score.reshape(self.sample.counts.size, -1)

    def _score_weights(self, k: int) -> Floats:
        p, _, score = self.choices[0]
        return self.sample.counts.sum(axis=1, keepdims=True) * p * score.transpose(2, 0, 1)

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        self.at(x)
        if not by_individual or not self.sample.has_panel:
            return self.unit_scores.T @ (self.unit_scores * self.unit_weights[:, None])
        sums = self._by_individual()[:, : len(self.unit_weights)] @ self.unit_scores
        return sums.T @ sums

    def choice_table(self, x: Floats) -> ChoiceTable | None:
        if self.choice_step or self.model.weighted:
            return None
        self.at(x)

        def noise(weights: Floats) -> Floats:
            return self.noise_of(self.influence_on_choices(x, [weights]))

        p, _, score = self.choices[0]
        most = 20 if self.model.costly else ChoiceTable._field_defaults["most_pools"]
        return ChoiceTable(self.sample.counts, p, score, noise if self.model.estimated else None, most)

    def simulator(self, x: Floats) -> Callable[[np.random.Generator], Sample]:
        """Each period and state keeps its number of visits, and so does each row of an estimated law."""
        self.at(x)
        sample, laws, p = self.sample, self.current.laws, self.choices[0].p

        def moves(k: int, rng: np.random.Generator) -> Tally:
            totals = first_steps.row_totals(laws[k], sample.tallies[k], self.model.grid)
            rows = np.flatnonzero(totals)
            which, outcome, counts = at_random(rng, laws[k], rows, totals[rows])
            return Tally.of(rows[which] * laws[k].outcomes + outcome, counts)

        def draw(rng: np.random.Generator) -> Sample:
            counts, tallies = (
                redrawn(sample.counts.sum(axis=1), p, rng),
                {k: moves(k, rng) for k in self.model.estimated},
            )
            return Visits(n=sample.n, period=sample.period, state=sample.state, counts=counts, tallies=tallies)

        return draw
