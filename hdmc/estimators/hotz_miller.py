"""The two-step estimator of Hotz and Miller (1993), as a pseudo-likelihood. Its kernel has the equations."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import SettingsError
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.frequencies import frequencies
from hdmc.estimators.searching import Searching, SearchingFitter
from hdmc.estimators.testing import Test
from hdmc.estimators.two_steps import TwoSteps, ValuingFitter
from hdmc.kernels import ascent, counts, hotz_miller, nelder_mead
from hdmc.model.base import Model
from hdmc.model.discrete import DiscreteModel
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.markov.likelihoods import CountLikelihood
from hdmc.model.markov.model import MarkovModel
from hdmc.model.structured.model import StructuredModel
from hdmc.samples.base import Counts, Sample
from hdmc.search.space import Space
from hdmc.settings import Remark, Whole


class HotzMillerLikelihood(CountLikelihood):
    def __init__(self, model: MarkovModel, free: Sequence[str], fixed: Values, reference: int) -> None:
        super().__init__(model, free, fixed)
        shape = self.solvers[0].out.p.shape
        self.first_step = hotz_miller.FirstStep(np.zeros(shape), reference, np.zeros(shape[1:]), np.zeros(shape[2]))

    def load(self, sample: Sample) -> Notes:
        notes = super().load(sample)
        self.first_step.log_p[:] = np.log(frequencies(self.counts, sample.n)[0])
        return notes

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        only = self.solvers[0]
        if not hotz_miller.respond_to_first_step(only.form, x, self.first_step, only.out, True):
            return -np.inf
        return counts.accumulate(self.counts, only.out, only.form.first, gradient, information)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        Likelihood.fisher_scoring(self, search, starts)

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        self.fisher_scoring(search, starts)

    def simplex_search(self, simplex: nelder_mead.Simplex, scale: nelder_mead.Scale) -> None:
        only, x = self.solvers[0], np.zeros(len(self.free))
        hotz_miller.simplex_search(only.form, self.first_step, self.counts, only.out, simplex, scale, x)

    def choice_table(self, x: Floats) -> None:
        return None

    def score_noise(self, x: Floats) -> Floats:
        """(parameter, count): the change in the score for one standard deviation of each count, through both steps.

        The counts of a period and state move so as to keep their total, as the model is of choices given the visits.
        """
        sample, columns = self.sample, []
        assert isinstance(sample, Counts)
        centre = self.at(x)[1]
        for t, a, s in np.argwhere(sample.choices):
            moved, count = sample.choices.copy(), sample.choices[t, a, s]
            moved[t, :, s] *= 1 - 1e-6 * count / moved[t, :, s].sum()
            moved[t, a, s] += 1e-6 * count
            self.load(replace(sample, choices=moved))
            columns.append((self.at(x)[1] - centre) / (1e-6 * math.sqrt(count)))
        for entry in np.flatnonzero(sample.moves) if self.model.estimate_transitions else ():
            moved = sample.moves.copy()
            moved[entry] *= 1 + 1e-6
            self.load(replace(sample, moves=moved))
            columns.append((self.at(x)[1] - centre) / (1e-6 * math.sqrt(sample.moves[entry])))
        self.load(sample)
        return np.array(columns).T


class _HotzMillerFitter(SearchingFitter):
    options: "HotzMiller"
    model: MarkovModel

    def problem(self) -> tuple[Space, Likelihood]:
        space, reference = self.options.space(self.model), self.options.reference
        action = -1 if reference is None else self.model.action_index(reference, "reference")
        self.pseudo = HotzMillerLikelihood(self.model, space.free, space.fixed, action)
        return space, self.pseudo

    def simulator(self) -> Callable[[np.random.Generator], Sample]:
        solved = CountLikelihood(self.model, self.space.free, self.space.fixed)
        solved.load(self.sample)
        return solved.simulator(self.estimate.x)


class _StructuredFitter(ValuingFitter, SearchingFitter):
    options: "HotzMiller"
    model: DiscreteModel

    def problem(self) -> tuple[Space, Likelihood]:
        if self.options.reference is not None:
            self.reference = self.model.action_index(self.options.reference, "reference")
        return super().problem()


@register_estimator
class HotzMiller(Searching, TwoSteps):
    """Two steps: value first-step choice probabilities once, then fit the choices that respond to those values."""

    name = "hotz-miller"
    needs = ("discrete",)
    own_errors = ("delta",)

    reference: Whole | str | None = None  # the action that is valued; otherwise all, by their probabilities

    def testable(self, model: Model) -> list[Test]:
        return [test for test in super().testable(model) if test != "overidentification"]

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        if "overidentification" in self.tests:
            yield Remark(("tests",), "hotz-miller has no test of overidentification; use mle for it")
            return
        yield from super().review(model)
        try:
            action = None if self.reference is None else model.action_index(self.reference, "reference")
            available = model.available if isinstance(model, StructuredModel) else None
            if action is not None and available is not None and not available[..., action, :].all():
                yield Remark(("reference",), "this action is not always available; choose one that is")
        except SettingsError as error:
            yield Remark(*error.problems[0])

    def assumptions(self, model: Model) -> list[str]:
        valued = [] if self.reference is None else [f"values from the action {self.reference}"]
        return [self.first_step_note(model), *valued, *super().assumptions(model)]

    def prepare(self, model: Model) -> Fitter:
        assert isinstance(model, DiscreteModel)
        return (_HotzMillerFitter if self.compiled(model) else _StructuredFitter)(self, model)
