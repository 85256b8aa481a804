"""The likelihood of the bednet model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.kernels import ascent, nelder_mead
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.papers.mahajan_michel_tarozzi import kernels, reduced
from hdmc.papers.mahajan_michel_tarozzi.households import Bednets, Households
from hdmc.samples.base import Sample


class BednetLikelihood(Likelihood):
    """(74) for hidden types; the sum of the types' own likelihoods for observed ones."""

    def __init__(self, model: Bednets, free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        self.model, size = model, len(self.free)
        gammas: list[str | float] = ["gamma1", "gamma2"] if model.types == "hidden" else [0.0, 0.0]
        terms = [term for row in model.terms for term in row] + gammas
        self.base, self.slope = (np.array(part, float) for part in zip(*map(self.affine, terms), strict=True))
        self.work = kernels.empty_work(size)

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Households)
        self.sample, types, prices = sample, self.model.types, self.model.prices
        self.kind = sample.kind if types == "observed" else np.full(len(sample.kind), -(types == "hidden"))
        self.reduced: reduced.Problem | None = None
        self._blocks: tuple[Floats, Ints] | None = None
        if reduced.suits(prices, sample):
            self.reduced = reduced.problem_of(sample, self.kind, prices, self.base, self.slope)
        return {}

    def _in_blocks(self) -> tuple[Floats, Ints]:
        sample = self.sample
        held, risk = sample.contract == np.arange(3)[:, None], sample.population.faced
        rows = (risk, held, held[1:] * sample.treated, held[1:] * sample.skipped, sample.signal, sample.weights)
        return kernels.in_blocks(np.vstack(rows), self.kind)[:2]

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if self.reduced:
            return reduced.evaluate(self.reduced, x, gradient, information)
        blocks, kinds = self._blocks = self._blocks or self._in_blocks()
        return kernels.household_likelihood(
            blocks, kinds, self.model.prices, self.base, self.slope, x, self.work, gradient, information
        )

    def simulator(self, x: Floats) -> Callable[[np.random.Generator], Sample] | None:
        """Households keep their beliefs and types."""
        if self.model.types == "hidden":
            return None
        sample, values = self.sample, self.fixed | dict(zip(self.free, x.tolist(), strict=True))
        p = self.model.choices(values, sample.population.faced, sample.kind.clip(0))
        occasions = np.where(sample.contract > 0, sample.treated + sample.skipped, 2).astype(int)

        def draw(rng: np.random.Generator) -> Sample:
            contract = (rng.random(len(occasions)) >= p[:2].cumsum(axis=0)).sum(axis=0)
            offered = np.where(contract > 0, occasions, 0)
            treated = rng.binomial(offered, np.where(contract == 1, p[3], p[4])).astype(float)
            return replace(sample, contract=contract, treated=treated, skipped=offered - treated)

        return draw

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        if self.reduced:
            reduced.fisher_scoring(self.reduced, search, starts)
        else:
            super().fisher_scoring(search, starts)

    def simplex_search(self, simplex: nelder_mead.Simplex, scale: nelder_mead.Scale) -> None:
        if self.reduced:
            reduced.simplex_search(self.reduced, simplex, scale, np.zeros(len(self.free)))
        else:
            super().simplex_search(simplex, scale)
