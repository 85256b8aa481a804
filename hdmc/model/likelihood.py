"""What every log-likelihood offers to a search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats, Values
from hdmc.kernels import ascent, nelder_mead
from hdmc.model.parameters import affine
from hdmc.samples.base import Sample

#: Counts of what was irregular in a sample or a fit, by a few words.
Notes = dict[str, int]


class ChoiceTable(NamedTuple):
    """The choices of one type in each period and state that was visited, for a test of fit."""

    counts: Floats  # (visit, action)
    p: Floats
    score: Floats  # (visit, action, parameter)
    #: The first step's noise (sum, source) in sums of weights (sum, visit, action) * log p, if there is a first step.
    noise: Callable[[Floats], Floats] | None
    most_pools: int = 200  # each sum costs a reverse pass through the model
    #: With clusters: the noise (sum, source) in sums of weights (sum, visit, action) * (counts - their expectation).
    clustered_noise: Callable[[Floats], Floats] | None = None
    clusters: float = math.inf


class Likelihood(ABC):
    """A log-likelihood in the free parameters x. It keeps working space, so each thread needs its own."""

    def __init__(self, free: Sequence[str], fixed: Values) -> None:
        self.free, self.fixed = tuple(free), dict(fixed)

    def affine(self, term: str | float) -> tuple[float, Floats]:
        """A parameter or a number as `base + slope @ x`."""
        return affine(term, self.free, self.fixed)

    @abstractmethod
    def load(self, sample: Sample) -> Notes:
        """Take a sample, and count what was irregular in it."""

    @abstractmethod
    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        """The log-likelihood, or -inf where the model has no solution. Fills the other two arrays."""

    def at(self, x: Floats) -> tuple[float, Floats, Floats]:
        gradient, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
        return self.evaluate(x, gradient, information), gradient, information

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        """The outer product of the scores. Where individuals are the observations, `evaluate` already gives it."""
        return self.at(x)[2]

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        """N (parameter, source), such that N N' is the covariance that a first step's error gives to the score.

        With `outer_product`, the sample's products of scores stand for their expectations.
        """
        return np.zeros((len(x), 0))

    def score_noise(self, x: Floats) -> Floats | None:
        """N such that N N' is the score's whole covariance, where that is not the information plus a first step's."""
        return None

    def choice_table(self, x: Floats) -> ChoiceTable | None:
        return None

    def simulator(self, x: Floats) -> Callable[[np.random.Generator], Sample] | None:
        """Draws samples like the one loaded, with the choices that x gives. None leaves that to the model's sampler."""
        return None

    def curvature(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Minus the Hessian, from differences of the score within the bounds; if not definite, the information."""
        rows, information = [], self.at(x)[2]
        for j, unit in enumerate(np.eye(len(x)) * 1e-6 * np.maximum(abs(x), 1.0)):
            below, above = np.maximum(x - unit, lower), np.minimum(x + unit, upper)
            rows.append((self.at(below)[1] - self.at(above)[1]) / (above - below)[j])
        hessian = (np.array(rows) + np.array(rows).T) / 2
        return hessian if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0 else information

    def steered_by_curvature(self, x: Floats, upper: Floats) -> AbstractContextManager[Floats | None]:
        """For the time of a block, searches near the maximum x steer by its Hessian, which the block is given. That
        costs an evaluation for each parameter. A likelihood may decline, and give None."""
        return nullcontext()

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        """Run the search from each start (start, parameter)."""
        self.climb(search, starts)

    def climb(self, search: ascent.Search, starts: Floats) -> None:
        """The loop of the search, which a back end may replace by a compiled one."""
        x, gradient, information = search.trial
        for start in starts:
            ascent.begin(search, start)
            while ascent.advance(search, self.evaluate(x, gradient, information)):
                pass
            ascent.keep_best(search)

    def moved_alone(self, search: ascent.Search, start: Floats, moving: Bools, enough: float) -> Floats:
        """Climb in some parameters, until a step gains less than `enough`."""
        (x, gradient, information), going = search.trial, True
        ascent.begin(search, start)
        with search.changed(best=-np.inf):
            while going:
                objective = self.evaluate(x, gradient, information)
                gain = objective - search.current[1]
                gradient *= moving
                information *= moving * moving[:, None]
                going = ascent.advance(search, objective) and not 0 < gain < enough
        return search.current[0].copy()

    def reusing(self) -> AbstractContextManager[None]:
        """For the time of a block, each solution may start from the last."""
        return nullcontext()

    def warm_search(self, search: ascent.Search, starts: Floats) -> None:
        """The same search, but it may start each solution from the last, whichever equilibrium that leads to."""
        self.sketch(search, starts)

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        """What a plug-in may override in place of `warm_search`."""
        self.fisher_scoring(search, starts)

    def search_chosen_equilibrium(self, search: ascent.Search, starts: Floats) -> None:
        """If a warm search ends at another equilibrium than the chosen one, or at none, go again from cold."""
        self.warm_search(search, starts)
        x, best, _ = search.best
        if best == -np.inf or not abs(self.at(x)[0] - best) < 1e-6 + 1e-11 * abs(best):
            search.forget_best()
            self.climb(search, starts)

    def _objective_alone(self, x: Floats) -> float:
        """For a search that needs no derivatives. A back end may then leave them out."""
        return self.at(x)[0]

    def simplex_search(self, simplex: nelder_mead.Simplex, scale: nelder_mead.Scale) -> None:
        x, going = np.zeros(len(self.free)), True
        while going:
            nelder_mead.from_scale(simplex.trial, scale, x)
            going = nelder_mead.advance(simplex, -self._objective_alone(x))
