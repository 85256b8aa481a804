"""What is maximised: a log-likelihood, a pseudo-likelihood, or minus half a weighted distance, for one sample.

Only `evaluate` is needed. The other members declare facts that make a search faster or a variance right.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats
from hdmc.fitting.information import Inverse, Variances
from hdmc.kernels import ascent, counts, nelder_mead, simplexes

Kind = Literal["likelihood", "pseudo-likelihood", "distance"]
#: A whole search in compiled code, from some starts (start, parameter) or from a first simplex.
CompiledScoring = Callable[[ascent.Search, Floats], None]
CompiledSimplex = Callable[[nelder_mead.Simplex, nelder_mead.Scale], None]


class LocalMaximum(NamedTuple):
    """Where a search ended."""

    x: Floats
    height: float
    converged: bool


class Edge(NamedTuple):
    """A curved limit of the region in which an objective is defined."""

    margin: Callable[[Floats], float]  # concave, positive inside, and 1 far from the edge
    names: Sequence[str]  # of the parameters that it restricts
    meaning: str  # of being on it


class Objective(ABC):
    """A function of the free parameters x. Its *height* is its value."""

    kind: Kind = "likelihood"
    #: The least ratio of the true variance to the curvature's that a set or a test believes.
    least_inflation = 0.0
    #: Has the model one solution at each x? Otherwise a reused solution may lead to another than the chosen one.
    is_unique = True
    #: Can a few rows with huge scores make the information far larger than the curvature?
    has_rough_information = False

    @abstractmethod
    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        """The height, or -inf where the model has no solution. Fills the other two arrays."""

    def at(self, x: Floats) -> tuple[float, Floats, Floats]:
        gradient, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
        return self.evaluate(x, gradient, information), gradient, information

    # The score's noise. A *noise* is a matrix N (parameter, source), such that N N' is a covariance.

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        """The outer product of the scores. Where individuals are the observations, `evaluate` already gives it."""
        return self.at(x)[2]

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        """What a first step adds. With `outer_product`, the sample's products of scores stand for their means."""
        return np.zeros((len(x), 0))

    def score_noise(self, x: Floats) -> Floats | None:
        """The whole, where the score's covariance is not the information plus what a first step adds."""
        return None

    def variances(self, x: Floats, naive: Inverse) -> Variances:
        """Those of a maximum x, if the model is true. `naive` is the inverse of the information there."""
        if (noise := self.score_noise(x)) is not None:
            return Variances(naive, naive.around(noise))
        noise = self.first_step_noise(x)
        return Variances(naive, naive.with_noise(noise) if noise.size else naive)

    def score_of(self, other: "Objective", x: Floats) -> Floats:
        """That of nearly the same objective, in the same coordinates, to be compared with its own."""
        return other.at(x)[1]

    def as_if_estimated(self) -> "Objective":
        """With the noise that it would have if all that a first step could estimate had been estimated."""
        return self

    # What a search may use

    def height(self, x: Floats) -> float:
        """A back end may then leave the derivatives out."""
        return self.at(x)[0]

    def without_information(self, x: Floats) -> tuple[float, Floats] | None:
        """The height and the gradient, where those alone are much cheaper."""
        return None

    def reusing(self) -> AbstractContextManager[None]:
        """For the time of a block, each solution may start from the last."""
        return nullcontext()

    def forget(self) -> None:
        """Drop the last solution, if a cold start costs little. A search then depends on its starts alone."""
        return None

    def stages(self, start: Floats) -> Sequence[tuple[Bools, float]]:
        """The parameters that should move first from this start, each set until a step gains less than its number."""
        return ()

    def edge(self) -> Edge | None:
        return None

    def at_best_solution(self, maximum: LocalMaximum) -> LocalMaximum:
        """Where the model has several solutions at a maximum, and the highest counts."""
        return maximum

    def in_one_kernel(self) -> counts.Likelihood | None:
        """Its form for compiled code that evaluates it."""
        return None

    def compiled_scoring(self) -> CompiledScoring | None:
        likelihood = self.in_one_kernel()
        return partial(counts.fisher_scoring_finite, likelihood) if likelihood else None

    def compiled_simplex(self) -> CompiledSimplex | None:
        return None

    def in_lanes(self) -> simplexes.Objective | None:
        """Its form for simplex searches that run side by side."""
        return None


class Wrapped(Objective):
    """An objective that a search makes of another."""

    def __init__(self, inner: Objective) -> None:
        self.inner, self.is_unique = inner, inner.is_unique

    def reusing(self) -> AbstractContextManager[None]:
        return self.inner.reusing()

    def edge(self) -> Edge | None:
        return self.inner.edge()
