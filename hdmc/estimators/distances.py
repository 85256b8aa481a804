"""What the estimators that minimise a distance share: weights that are estimated at a first estimate."""

from contextlib import suppress

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.likelihood_estimator import Test
from hdmc.estimators.likelihood_fitter import Maximising
from hdmc.estimators.problem import Problem, SampleMaxima
from hdmc.fitting.distance import Distance, Weights
from hdmc.fitting.maxima import Maxima
from hdmc.fitting.objective import Kind
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes, SampleObjective
from hdmc.samples.base import Sample

#: The gaps' whole covariance is held, and inverted.
MOST_GAPS = 3000


class SampleDistance(Distance, SampleObjective):
    def __init__(self, sample: Sample, notes: Notes, variances: Floats, weights: Weights, parameters: int) -> None:
        """The gaps' rough `variances`, from the sample alone, give the first weights. The identity is scaled by their
        mean, as a search expects heights like a log-likelihood's."""
        super().__init__(sample, notes)
        if len(variances) < parameters:
            raise EstimationError(
                f"the sample gives {len(variances)} moments for {parameters} parameters; add moments, or fix parameters"
            )
        if len(variances) > MOST_GAPS:
            raise EstimationError(
                f"the sample gives {len(variances):,} moments, and the limit is {MOST_GAPS:,}; use fewer 'moments', or "
                "mle"
            )
        self.weighting = (np.full(len(variances), variances.mean()) if weights == "identity" else variances) ** -0.5


class Minimising(Maximising):
    own_errors = ("delta",)

    weights: Weights = "optimal"

    @property
    def objective_kind(self) -> Kind:
        return "distance"

    def untestable(self, test: Test, model: Model) -> str | None:
        if test != "overidentification":
            return "two distances have different weights; remove it, and see whether the profile set holds the value"
        return None if self.weights == "optimal" else "it needs 'weights: optimal'; add that, or remove it"

    def assumptions(self, model: Model) -> list[str]:
        return [f"{self.weights} weights", *super().assumptions(model)]

    def search(self, problem: Problem, objective: SampleObjective) -> SampleMaxima:
        assert isinstance(objective, SampleDistance)
        first = problem.from_starts(objective)
        if self.weights == "identity":
            return first
        weighted = objective.reweighted(first.top.x, self.weights)
        ends = [problem.climb(weighted, first.top.x)]
        for end in first.ends:
            if end.height > first.top.height - first.reach and not first.summit.is_among(end.x, [first.top]):
                with suppress(EstimationError):
                    ends.append(problem.climb(weighted, end.x))
        return Maxima.at(weighted, problem.space, max(ends, key=lambda end: end.height)).changed(ends=tuple(ends))
