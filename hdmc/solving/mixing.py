"""The back end for a stationary linear model with dense transitions of a few hundred states at most.

There a call from Python costs more than the work that it asks for. So a likelihood's solution and its derivatives come
from one compiled call, for as long as the chain proves to mix fast. All else is left to the general solver.
"""

from functools import cached_property

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels import mixing, solver
from hdmc.model.description import Description
from hdmc.solving.backends.systems import Mixing
from hdmc.solving.compiled import can_be_compiled, written_out
from hdmc.solving.fixed_point import SOLVED
from hdmc.solving.general import DERIVATIVES_SOLVED, GeneralSolver
from hdmc.solving.rules import Bellman, Factors
from hdmc.solving.solver import Choices


def may_mix(model: Description, k: int) -> bool:
    expects_no_bias = model.types[k].term("beta_tilde") == 1.0
    return not model.horizon and expects_no_bias and can_be_compiled(model) and not model.believed[k].names


class MixingSolver(GeneralSolver):
    _solved_at: Floats | None  # the x of the last compiled solution

    @cached_property
    def _compiled(self) -> tuple[solver.Form, solver.Solution, Floats]:
        """With room for the derivatives of V."""
        u, du, factors, dfactors = written_out(self)
        none = solver.Beliefs(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros((0, 3), int), np.zeros(0))
        form = solver.Form(u.take(self.natural, 1), du.take(self.natural, 1), factors, dfactors, none, 0, 0)
        return form, solver.empty_solution(form, 1), np.zeros((2, len(self.free), self.shape[1]))

    def forget(self) -> None:
        super().forget()
        self._solved_at, self._has_failed = None, False

    def choices(self, x: Floats) -> Choices | None:
        system = self.system
        if self._has_failed or not isinstance(system, Mixing) or type(self.rule) is not Bellman:
            return super().choices(x)
        form, out, slopes = self._compiled
        if self._solved_at is None:
            out.value_function[:] = 0.0
        else:
            out.value_function[:] += (x - self._solved_at) @ slopes[1]
        if not mixing.solve(form, system.chain.strips, x, (SOLVED, DERIVATIVES_SOLVED), system.work, slopes, out):
            self._has_failed = True
            return super().choices(x)
        self._solved_at, self.factors = x.copy(), Factors(*out.discount_factors)
        p, log_p, score = (each[0].take(self._state, 1).swapaxes(0, 1) for each in (out.p, out.log_p, out.score))
        return Choices(p, log_p, score)
