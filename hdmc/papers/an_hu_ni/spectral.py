"""The two stages of An, Hu and Ni (2013). `first_stage.py` recovers the choices and transitions of each hidden value.

The second stage fits the discount factors and utilities to those choices, with the full value (12) to (14) at the
recovered transitions, or else with the one term of it that Section 4 prints.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.estimators.base import Fit, Fitter, register_estimator
from hdmc.estimators.decomposition import outside_unit
from hdmc.estimators.options import Structural
from hdmc.fitting.objective import Objective
from hdmc.fitting.scoring import best_from
from hdmc.kernels import solver
from hdmc.kernels.counts import accumulate
from hdmc.kernels.fixed_point import solve_stationary
from hdmc.model.base import Model
from hdmc.model.logits import Logit, by_outcome
from hdmc.papers.an_hu_ni.first_stage import Recovered, first_stage
from hdmc.papers.an_hu_ni.likelihood import ForwardLikelihood
from hdmc.papers.an_hu_ni.model import HIDDEN_STATE_NEED, HiddenStateModel
from hdmc.papers.an_hu_ni.terms import Terms
from hdmc.samples.base import Paths, Sample
from hdmc.settings import Remark


def second_stage_names(model: HiddenStateModel) -> list[str]:
    return ["delta", "beta1", "beta2", *model.terms.utility]


class _WholeValue(Objective):
    def __init__(self, solving: ForwardLikelihood, found: Recovered) -> None:
        self.out, self.counts = solving.out, np.ascontiguousarray(found.counts.clip(0).reshape(2, 1, 2, -1))
        laws = found.moves.clip(0) / found.moves.clip(0).sum(axis=(4, 5), keepdims=True)
        self.forms = [
            form._replace(beliefs=form.beliefs._replace(base=law.ravel()))
            for form, law in zip(solving.forms, laws, strict=True)
        ]

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        total, gradient[:], information[:] = 0.0, 0.0, 0.0
        score, part = np.zeros_like(gradient), np.zeros_like(information)
        for form, counts in zip(self.forms, self.counts, strict=True):
            if not solve_stationary(form, x, self.out, True):
                return -np.inf
            total += accumulate(counts, self.out, 0, score, part)
            gradient += score
            information += part
        return total


class _AsPrinted(Objective):
    """The log odds are u_1 - beta delta (F_1 - F_0) log p_0. With delta fixed, that is a logit."""

    def __init__(self, solving: ForwardLikelihood, found: Recovered) -> None:
        counts = found.counts.clip(1e-300).reshape(2, 2, -1)
        laws, offsets, slopes = found.moves.reshape(*counts.shape, -1), [], []
        for form, own, law in zip(solving.forms, counts, laws, strict=True):
            ahead = -form.factors[solver.DELTA] * (law[1] - law[0]) @ np.log(own[0] / own.sum(axis=0))
            offsets.append(form.u[0, 1] + form.factors[solver.BETA] * ahead)
            slopes.append(form.du[0, 1] + np.outer(ahead, form.dfactors[solver.BETA]))
        offset = np.outer(np.concatenate(offsets), [0, 1])
        self.logit = Logit(by_outcome(np.vstack(slopes), 2), np.hstack(list(counts)).T, offset)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        log_p, counts = self.logit.log_p(x), self.logit.counts
        gradient[:] = np.einsum("ro,roj->j", counts, self.logit.scores(np.exp(log_p)))
        information[:] = self.logit.information(np.exp(log_p))
        return float(np.vdot(counts, log_p))


def _weighted_log_odds(no: Floats, yes: Floats, regressors: Floats) -> tuple[Floats, Floats]:
    """The rows of a weighted regression."""
    no, yes = no.ravel() + 1e-300, yes.ravel() + 1e-300
    weight = np.sqrt(no * yes / (no + yes))
    return (regressors.reshape(len(regressors), -1) * weight).T, weight * np.log(yes / no)


def _logit_coefficients(terms: Terms, found: Recovered) -> dict[str, float]:
    """The parameters of the transitions, by weighted least squares on the recovered log odds."""
    mass = (found.counts[..., None, None] * found.moves).clip(0)  # (type, y, x, h, x', h')
    index = terms.hidden_index()
    regressors = np.array([np.broadcast_to(each, mass.shape)[..., 0, 0] for each in index.values()])
    no, yes = np.moveaxis(mass.sum(axis=4), -1, 0)
    estimates = dict(zip(index, np.linalg.lstsq(*_weighted_log_odds(no, yes, regressors))[0].tolist(), strict=True))
    for k, variable in enumerate(terms.observed.variables):
        index, size = terms.observed_index(k), len(variable.values)
        regressors = np.array([np.broadcast_to(each, mass.shape)[:, :, :, 0, 0] for each in index.values()])
        by_value = [mass[..., terms.observed.positions[k] == value, :].sum(axis=(3, 4)) for value in range(size)]
        steps = []
        for value in range(1, size):  # against the one before
            levels = [np.full(by_value[0].shape, (value == each) - (value - 1 == each)) for each in range(2, size)]
            steps.append(_weighted_log_odds(by_value[value - 1], by_value[value], np.array([*regressors, *levels])))
        names = [*index, *(terms.own(f"level{value}", variable) for value in range(2, size))]
        left, right = map(np.concatenate, zip(*steps, strict=True))
        estimates |= zip(names, np.linalg.lstsq(left, right)[0].tolist(), strict=True)
    return estimates


def utilities(p: Floats, moves: Floats, beta: float, delta: float) -> Floats:
    """(18), with the sign of (15): one type's u_1 by state, from its P(y = 1) (x, h) and transitions (y, x, h, x', h').

    With u_0 = 0, V = (I - beta delta F_0 - (1 - beta) delta P F)^-1 (-log p_0), and
    u_1 = log(p_1 / p_0) - beta delta (F_1 - F_0) V. It is NaN if a recovered probability is outside (0, 1).
    """
    chosen, f = p.ravel(), moves.reshape(2, p.size, p.size)
    if not ((chosen > 0) & (chosen < 1)).all():
        return np.full(p.size, np.nan)
    mean = f[0] + chosen[:, None] * (f[1] - f[0])
    v = np.linalg.solve(np.eye(p.size) - beta * delta * f[0] - (1 - beta) * delta * mean, -np.log1p(-chosen))
    return np.log(chosen / (1 - chosen)) - beta * delta * (f[1] - f[0]) @ v


@register_estimator
class Spectral(Structural):
    """An, Hu and Ni's eigendecomposition, then a likelihood for the discount factors and utilities."""

    name = "spectral"
    needs = ("hidden-state",)
    own_needs = HIDDEN_STATE_NEED

    utilities: bool = False  # also report each type's utility in each state, by (18)
    initial: bool = False  # also report the shares of choices and states in the first period, by Corollary 1
    second_stage: Literal["whole-value", "as-printed"] = "whole-value"

    def _stems(self) -> list[str]:
        return ["p", *["u"] * self.utilities, *["start_y0", "start_y1"] * self.initial]

    def outputs(self, model: Model) -> list[str]:
        assert isinstance(model, HiddenStateModel)
        return super().outputs(model) + [name for stem in self._stems() for name in model.by_state(stem)]

    def assumptions(self, model: Model) -> list[str]:
        printed = ["the second stage as Section 4 prints it"] if self.second_stage == "as-printed" else []
        return printed + super().assumptions(model)

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, HiddenStateModel)
        yield from super().review(model)
        if model.periods < 4:
            yield Remark((), "spectral needs 4 periods; lengthen the design, or use mle")
        if not set(self.fixed) < set(names := second_stage_names(model)):
            yield Remark(("fixed",), f"spectral can fix some, and not all, of {', '.join(names)}")
        if self.second_stage == "as-printed" and "delta" not in self.fixed:
            yield Remark(("second_stage",), "as printed, it shows only beta times delta; write 'fixed: [delta]'")

    def _reported(self, model: HiddenStateModel, found: Recovered, values: Values) -> dict[str, float]:
        p, shares = found.counts[:, 1] / found.counts.sum(axis=1), found.counts.sum(axis=(1, 2, 3)) / found.counts.sum()
        tables = {"p": p, "start_y0": found.first[:, 0], "start_y1": found.first[:, 1]}
        if self.utilities:
            own = [utilities(p[k], found.moves[k], values[f"beta{k + 1}"], values["delta"]) for k in range(2)]
            tables["u"] = np.array(own)
        reported = _logit_coefficients(model.terms, found)
        for stem in self._stems():
            reported |= zip(model.by_state(stem), tables[stem].ravel().tolist(), strict=True)
        return reported | {"share_type1": float(shares[0]), "share_type2": float(shares[1])}

    def prepare(self, model: Model) -> Fitter:
        assert isinstance(model, HiddenStateModel)
        free = [name for name in second_stage_names(model) if name not in self.fixed]
        space = self.changed(starts=self.starts or 4).space(model, free)
        solving = ForwardLikelihood(model.terms, space.free, space.fixed)
        second = _AsPrinted if self.second_stage == "as-printed" else _WholeValue
        has_fixed_bias = "beta1" in self.fixed or "beta2" in self.fixed

        def fit(sample: Sample) -> Fit:
            assert isinstance(sample, Paths)
            found = first_stage(sample, model.terms)
            labellings = [found, found.exchanged()] if has_fixed_bias else [found]
            ends = [(best_from(second(solving, each), space, space.starts), each) for each in labellings]
            (x, objective, converged), found = max(ends, key=lambda end: end[0].height)
            values = space.values(x)
            if not has_fixed_bias and values["beta1"] < values["beta2"]:
                values["beta1"], values["beta2"], found = values["beta2"], values["beta1"], found.exchanged()
            values |= self._reported(model, found, values)
            at_bound = space.at_bound(np.array([values[name] for name in space.free]))
            chances = np.array([values[name] for name in (*model.by_state("p"), "share_type1", "share_type2")])
            return Fit(values, {}, objective, converged, at_bound, outside_unit(chances, found.moves))

        return fit
