"""Are there enough draws of the normal shocks? Each check does the same work with four times as many."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Values
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import Doubt, InferenceWarning
from hdmc.estimators.maximiser import LikelihoodMaximiser
from hdmc.inference.information import invert
from hdmc.model.base import Model
from hdmc.samples.base import Sample

MORE = 4
#: The draws are too few if more of them would move an estimate by this many standard errors.
TOO_FAR = 0.25


def _with_more_draws(model: Model) -> DiscreteModel | None:
    if not isinstance(model, DiscreteModel) or not model.shocks or not model.shocks.sd:
        return None
    return replace(model, shocks=replace(model.shocks, count=MORE * model.shocks.count))


class DrawsCheck(NamedTuple):
    draws: int
    log_likelihood: float  # its change
    name: str  # of the estimate that moves most
    shift: float  # in standard errors

    def note(self) -> str:
        return (
            f"with {MORE * self.draws:,} draws in place of {self.draws:,}, the log-likelihood changes by "
            f"{self.log_likelihood:.2g}, and no estimate by more than {self.shift:.2f} standard errors"
        )

    def warnings(self) -> Iterator[Doubt]:
        if not self.shift <= TOO_FAR:
            yield Doubt.of(
                InferenceWarning,
                f"there are too few draws of the normal shocks: {MORE} times as many would move {self.name} by about "
                f"{self.shift:.2f} standard errors. Raise shocks.draws from {self.draws:,}",
            )


def draws_of_fit(maximiser: LikelihoodMaximiser, sample: Sample, estimates: Values) -> DrawsCheck | None:
    """The shift is one scoring step from the estimate. None without normal shocks."""
    space = maximiser.space
    if not (finer := _with_more_draws(maximiser.model)) or not finer.shocks or not space.free:
        return None
    found, x = [], maximiser.point(estimates)
    for model in (maximiser.model, finer):
        likelihood = model.likelihood(space.free, space.fixed)
        likelihood.load(sample)
        found.append(likelihood.at(x))
    (before, gradient, information), (after, finer_gradient, _) = found
    inverse, matrix = invert(information), maximiser.coordinates.matrix(space.free)
    shifts = np.nan_to_num(
        abs(matrix @ inverse.covariance @ (finer_gradient - gradient)) / inverse.in_terms_of(matrix).sd()
    )
    return DrawsCheck(finer.shocks.count // MORE, after - before, space.free[shifts.argmax()], float(shifts.max()))


def draws_of_design(model: Model, values: Values) -> list[str]:
    """A sentence on the population's choices, or none without normal shocks."""
    if not (finer := _with_more_draws(model)) or not finer.shocks:
        return []
    rates, finer_rates = model.outcomes(values), finer.outcomes(values)
    gap, count = max(abs(rate - finer_rates.get(key, 0.0)) for key, rate in rates.items()), finer.shocks.count
    return [
        f"With {count:,} draws of the normal shocks in place of {count // MORE:,}, no action's share of a period "
        f"changes by more than {gap:.2g}."
    ]
