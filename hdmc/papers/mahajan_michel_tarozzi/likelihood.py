"""The likelihood of the bednet model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.kernels import ascent, nelder_mead
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.papers.mahajan_michel_tarozzi import kernels, reduced
from hdmc.papers.mahajan_michel_tarozzi.households import Bednets, Households
from hdmc.papers.mahajan_michel_tarozzi.kernels import BLOCK
from hdmc.samples.base import Sample


def in_blocks(rows: Floats, kind: Ints) -> tuple[Floats, Ints, Ints]:
    """Pack (row, household) into blocks of one type each. Also gives the blocks' types and each household's place."""
    sizes = np.bincount(kind + 1, minlength=4)
    blocks = -(-sizes // BLOCK)
    order = np.argsort(kind.astype(np.int8), kind="stable")
    place = np.empty(len(kind), dtype=np.int64)
    place[order] = np.arange(len(kind)) + np.repeat(
        BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(sizes) - sizes), sizes
    )
    packed = np.zeros((blocks.sum(), kernels.ROWS, BLOCK))
    packed[place // BLOCK, : len(rows), place % BLOCK] = rows.T
    return packed, np.repeat(np.arange(-1, 3), blocks), place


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
        self.sample = sample
        held, risk = sample.contract == np.arange(3)[:, None], sample.population.faced
        rows = np.vstack(
            (risk, held, held[1:] * sample.treated, held[1:] * sample.skipped, sample.signal, sample.weights)
        )
        kind = (
            sample.kind
            if self.model.types == "observed"
            else np.full(len(sample.kind), -(self.model.types == "hidden"))
        )
        self.blocks, self.kinds, _ = in_blocks(rows, kind)
        fits = reduced.suits(self.model.prices) and (sample.treated + sample.skipped).max() <= 2
        self.reduced = (
            reduced.problem_of(self.blocks, self.kinds, self.model.prices, self.base, self.slope) if fits else None
        )
        return {}

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if self.reduced:
            return reduced.evaluate(self.reduced, x, gradient, information)
        return kernels.household_likelihood(
            self.blocks, self.kinds, self.model.prices, self.base, self.slope, x, self.work, gradient, information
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
