"""One type's solution of a Markov model, and its derivatives in the transitions."""

from typing import TYPE_CHECKING

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels import adjoint, solver
from hdmc.model.agents import AgentType
from hdmc.model.beliefs import BeliefMap
from hdmc.model.likelihood import Likelihood

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


class TypeSolver:
    """One type's primitives in the compiled solver's form, with its working space."""

    def __init__(self, model: "MarkovModel", kind: AgentType, owner: Likelihood, periods: int, first: int) -> None:
        shape = (len(model.actions), model.states.size)
        u, du = np.zeros(shape), np.zeros((*shape, len(owner.free)))
        for name, regressor in model.regressors.items():
            base, slope = owner.affine(kind.named(name))
            u += base * regressor
            if len(slope):
                du[..., slope != 0] += regressor[..., None]
        terms = [*map(kind.term, ("beta", "beta_tilde", "delta")), model.shock_mean]
        factors, dfactors = (np.array(part, float) for part in zip(*map(owner.affine, terms), strict=True))
        stated = kind.beliefs or (None,) * shape[0]
        self._beliefs = BeliefMap(model.transitions, stated, model.free_rows, kind.belief_suffix, owner.affine)
        self._cells = len(model.transitions.probability)
        beliefs = self._beliefs.at(model.transitions.probability)
        self.form = solver.Form(u, du, factors, dfactors, beliefs, model.horizon or 0, first if model.horizon else 0)
        self.out = solver.empty_solution(self.form, periods if model.horizon else 1)

    def believe(self, probability: Floats) -> None:
        """Take other probabilities for the transitions."""
        self.form = self.form._replace(beliefs=self._beliefs.at(probability))

    def solve(self, x: Floats) -> bool:
        return solver.solve(self.form, x, self.out)

    def value_slopes(self, weights: Floats) -> Floats:
        """After `solve`: the derivatives of sums of weights * EV in the logs of the transitions' cells, as (sum, cell).

        `weights` is (sum, period, action, state).
        """
        form, out, weights = self.form, self.out, np.ascontiguousarray(weights)
        result, work = np.zeros((len(weights), len(out.q))), np.zeros((2, out.u.shape[1]))
        if form.horizon:
            values, by_ev = np.zeros((form.horizon + 1, out.u.shape[1])), np.zeros((form.horizon + 1, *out.u.shape))
            adjoint.finite_entry_slopes(form, out, weights, values, by_ev, work, result)
        else:
            adjoint.stationary_entry_slopes(form, out, weights, work, result)
        return self._beliefs.by_cell(result * out.q, self._cells)

    def choice_slopes(self, weights: Floats) -> Floats:
        """The same for sums of weights * log P."""
        centred = weights - self.out.p * weights.sum(axis=2, keepdims=True)
        return self.value_slopes(self.out.factors[solver.BETA] * self.out.factors[solver.DELTA] * centred)
