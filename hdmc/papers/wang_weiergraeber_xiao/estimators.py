"""The paper's estimators, which need no search over utilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError
from hdmc.estimators.base import Fit, Fitter, register_estimator
from hdmc.estimators.frequencies import frequencies
from hdmc.estimators.options import Known, WithFixed
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.model.parameters import LEAST_FACTOR
from hdmc.papers.wang_weiergraeber_xiao.equations import Adoption, transition_inverse
from hdmc.samples.base import Counts, Sample
from hdmc.samples.visits import Visits
from hdmc.settings import Remark

_ANY_PERIODS = (
    Need.FEW_STATES,
    Need.TIME_INVARIANT,
    Need.ALL_AVAILABLE,
    Need.STATES_ALONE,
    *LOGIT_NEEDS,
    Need.FINITE,
    Need.TERMINATING,
    Need.ONE_TYPE,
    Need.CORRECT_BELIEFS,
)
SECOND_SOLUTION = "a second solution with a lower beta"


@dataclass
class _Answer:
    beta: float
    delta: float
    objective: float = np.nan
    converged: bool = True
    at_bound: tuple[str, ...] = ()
    rival: tuple[float, float] | None = None  # another beta and delta that fit exactly as well


class _Terminating(WithFixed):
    needs: ClassVar[tuple[str, ...]] = (*_ANY_PERIODS, Need.FINAL_PERIODS)
    agent: ClassVar[str | None] = "sophisticated"

    utilities: bool = False  # also report each action's utility in each state

    def _periods(self, model: DiscreteModel) -> tuple[int, slice]:
        """How many periods are needed, and which are used."""
        return 3, slice(-3, None)

    def _factors(self, data: Adoption) -> _Answer:
        raise NotImplementedError

    def _factors_of_many(self, data: Adoption) -> dict[str, Floats]:
        """For several samples at once, if it can."""
        return {}

    def _utilities(self, data: Adoption, beta: float, delta: float) -> Floats:
        return data.final_utilities(beta, delta)

    def _utility_names(self, model: Model) -> list[str]:
        if not self.utilities:
            return []
        return [f"u_{action}_{s}" for action in model.actions for s in range(model.states.size)]

    def outputs(self, model: Model) -> list[str]:
        return [name for name in ("beta", "delta") if name not in self.fixed] + self._utility_names(model)

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        yield from super().review(model)
        if model.periods - model.first_choice < (needed := self._periods(model)[0]):
            yield Remark((), f"{self.name} needs the choices of {needed} periods; lengthen the design, or use mle")
        if self.fixed and self.name != "utilities":
            yield Remark(("fixed",), f"{self.name} estimates both discount factors; use mle or utilities to fix one")
        if self.agent not in (None, model.types[0].agent) and model.types[0].agent != "consistent":
            yield Remark(
                (), f"{self.name} assumes a {self.agent} agent, and the design's is {model.types[0].agent}", True
            )

    def assumptions(self, model: Model) -> list[str]:
        return [f"{self.agent} agent assumed", *model.assumptions()] if self.agent else model.assumptions()

    def prepare(self, model: Model) -> Fitter:
        assert isinstance(model, DiscreteModel)
        used, names = self._periods(model)[1], self._utility_names(model)
        known: list[Floats] = []
        outputs = self.outputs(model)

        def fit(sample: Sample) -> Fit:
            assert isinstance(sample, Counts | Visits)
            notes: Notes
            p, notes = frequencies(sample.choices[used], sample.n)
            if model.estimated or not known:
                q = model.fitted(sample).transitions.dense()
                known[:] = q, transition_inverse(q)
            data = Adoption(p, known[0], known[1], model.shock_mean)
            found = self._factors(data)
            estimates = {"beta": found.beta, "delta": found.delta}
            if "beta_delta" in outputs:
                estimates["beta_delta"] = found.beta * found.delta
            if names:
                estimates |= zip(names, self._utilities(data, found.beta, found.delta).ravel().tolist(), strict=True)
            result = Fit(estimates, {}, found.objective, found.converged, found.at_bound, notes)
            if found.rival:
                result.notes[SECOND_SOLUTION] = 1
                result.remarks[SECOND_SOLUTION] = (
                    f"beta = {found.rival[0]:.4g} and delta = {found.rival[1]:.4g} solve the equations as well as the "
                    "estimate does, and they cannot tell which is right. Give more known utilities, or use more periods"
                )
            if not model.estimated and not notes:
                result.of_tables = of_tables
            return result

        def of_tables(choices: Floats) -> dict[str, Floats]:
            p = np.moveaxis(choices[:, used] / choices[:, used].sum(axis=2, keepdims=True), 0, -1)
            return self._factors_of_many(Adoption(p, known[0], known[1], model.shock_mean))

        return fit


def _bounded(beta: float, delta: float, objective: float, converged: bool, most_beta: float = 1.0) -> _Answer:
    room = {"beta": min(beta - LEAST_FACTOR, most_beta - beta), "delta": min(delta - LEAST_FACTOR, 1 - delta)}
    return _Answer(beta, delta, objective, converged, tuple(name for name, gap in room.items() if gap < 1e-6))


def _least_squares(residuals: Callable[[float, float], Floats], at_each_beta: bool = False) -> _Answer:
    """In beta and delta, from the best three points of a grid, or from the best at each beta. Of several exact
    solutions it takes the one with the least present bias, so that rounding does not choose."""
    from scipy.optimize import least_squares

    def distance(x: tuple[float, float]) -> float:
        return float(np.sum(residuals(*x) ** 2))

    most_beta = 0.999  # (43) divides by 1 - beta
    grid = [[(beta, delta) for delta in np.linspace(0.15, 0.95, 5)] for beta in np.linspace(0.1, 0.9, 5)]
    starts = [min(row, key=distance) for row in grid] if at_each_beta else sorted(chain(*grid), key=distance)[:3]
    bounds, tight = (LEAST_FACTOR, [most_beta, 1.0]), {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
    ends = [least_squares(lambda x: residuals(*x), x, bounds=bounds, max_nfev=500, **tight) for x in starts]
    exact = sorted((end for end in ends if end.cost < 1e-18), key=lambda end: end.x[0])
    best = exact[-1] if exact else min(ends, key=lambda end: end.cost)
    found = _bounded(best.x[0], best.x[1], 2 * best.cost, best.status > 0, most_beta)
    if exact and abs(best.x - exact[0].x).max() > 1e-4:
        found.rival = tuple(exact[0].x)
    return found


@register_estimator
class Ols(_Terminating):
    """Least squares on the last three periods, for a sophisticated agent: Wang et al.'s (22)."""

    name = "ols"

    def _factors(self, data: Adoption) -> _Answer:
        omega, left = data.omega()
        (product, delta), _, rank, _ = np.linalg.lstsq(omega, left)
        if rank < 2:
            raise EstimationError("Assumption 6 fails: the matrix of (22) has rank below 2")
        return _Answer(product / delta, delta, float(np.sum((omega @ (product, delta) - left) ** 2)))

    def _factors_of_many(self, data: Adoption) -> dict[str, Floats]:
        omega, left = data.omega()
        orthogonal, triangle = np.linalg.qr(np.moveaxis(omega, -1, 0))
        product, delta = np.linalg.solve(triangle, orthogonal.swapaxes(1, 2) @ left.T[..., None])[..., 0].T
        return {"beta": product / delta, "delta": delta}


@register_estimator
class MinimumDistance(_Terminating):
    """Minimum distance on the last three periods, for a naive agent: Wang et al.'s (27)."""

    name = "md"
    agent = "naive"

    def _factors(self, data: Adoption) -> _Answer:
        """delta is linear given beta, so a grid in beta, drawn in around its best point, finds the global minimum."""
        low, high = LEAST_FACTOR, 1.0
        for _ in range(6):
            beta = np.linspace(low, high, 101)
            left, right = data.naive_sides(beta)
            delta = (right @ left / np.maximum((right * right).sum(axis=1), 1e-300)).clip(LEAST_FACTOR, 1.0)
            distance = ((left - delta[:, None] * right) ** 2).sum(axis=1)
            best = int(distance.argmin())
            low, high = beta[max(best - 1, 0)], beta[min(best + 1, 100)]
        return _bounded(beta[best], delta[best], distance[best], True)


@register_estimator
class FourPeriod(_Terminating):
    """Minimum distance on any four periods or more, for a sophisticated agent: Wang et al.'s (33)."""

    name = "four-period"
    needs = _ANY_PERIODS

    def _periods(self, model: DiscreteModel) -> tuple[int, slice]:
        return 4, slice(model.first_choice, None)

    def _factors(self, data: Adoption) -> _Answer:
        return _least_squares(data.disagreement)

    def _utilities(self, data: Adoption, beta: float, delta: float) -> Floats:
        return data.three_period_utilities(beta, delta, len(data.p) - 2)


@register_estimator
class Utilities(_Terminating):
    """Each action's utility in each state, given beta and delta: Wang et al.'s (19), or (43) without final periods."""

    name = "utilities"
    needs = _ANY_PERIODS
    agent = None

    utilities: bool = True
    final_periods: bool = True

    def _periods(self, model: DiscreteModel) -> tuple[int, slice]:
        return (2, slice(-2, None)) if self.final_periods else (3, slice(-3, None))

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        if set(self.fixed) != {"beta", "delta"}:
            yield Remark(("fixed",), "utilities takes both discount factors as known; write 'fixed: [beta, delta]'")
        if self.final_periods and "final-periods" not in model.features:
            yield Remark(("final_periods",), "the design does not observe the final period; set this to false")
        if not self.final_periods and self.fixed.get("beta") == 1:
            yield Remark(("final_periods",), "(43) needs beta below 1; set this to true")

    def assumptions(self, model: Model) -> list[str]:
        return model.assumptions() if self.final_periods else ["sophisticated agent assumed", *model.assumptions()]

    def _factors(self, data: Adoption) -> _Answer:
        return _Answer(self.held()["beta"], self.held()["delta"])

    def _utilities(self, data: Adoption, beta: float, delta: float) -> Floats:
        return data.final_utilities(beta, delta) if self.final_periods else data.three_period_utilities(beta, delta, 1)


@register_estimator
class ThreePeriod(_Terminating):
    """The last three observed periods, given some utilities of the terminating action: Wang et al.'s Section 3.2."""

    name = "three-period"
    needs = _ANY_PERIODS

    known: dict[str, Known] = {}  # by its name, such as u_adopt_0: the terminating action's utility in a state

    def asks(self) -> list[tuple[str, str]]:
        return [*super().asks(), *(("known", name) for name, value in self.known.items() if value == "truth")]

    def told(self, values: Values) -> Any:
        known = {name: values[name] if value == "truth" else value for name, value in self.known.items()}
        return super().told(values).changed(known=known)

    def outputs(self, model: Model) -> list[str]:
        return ["beta_delta", *(name for name in super().outputs(model) if name not in self.known)]

    def assumptions(self, model: Model) -> list[str]:
        return [f"{' and '.join(self.known)} taken as known", *super().assumptions(model)]

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        action = [name for name, ends in zip(model.actions, model.terminating, strict=True) if ends][-1]
        names = [f"u_{action}_{s}" for s in range(model.states.size)]
        for name in (name for name in self.known if name not in names):
            yield Remark(("known", name), f"this is no utility of '{action}'; those are {names[0]} to {names[-1]}")
        if len(self.known) < 2:
            example = f"{{{names[0]}: truth, {names[-1]}: 1.5}}"
            yield Remark(("known",), f"give the utility of '{action}' in two states or more, as in {example}")

    def _factors(self, data: Adoption) -> _Answer:
        states, known = (
            [int(name.rpartition("_")[2]) for name in self.known],
            np.array(list(self.known.values()), float),
        )

        def residuals(beta: float, delta: float) -> Floats:
            return data.three_period_utilities(beta, delta, 1)[data.k, states] - known

        return _least_squares(residuals, at_each_beta=True)

    def _utilities(self, data: Adoption, beta: float, delta: float) -> Floats:
        return data.three_period_utilities(beta, delta, 1)
