"""The value function of a stationary model: V = rule(u, Q V) + mean of the shock, by Newton's method.

Newton's step solves (I - sum_a diag(dV/dEV_a) Q_a) step = residual. With beta_tilde < 1 there can be several solutions.
The one chosen is reached from the unique solution at beta_tilde = 1, by lowering beta_tilde in the longest strides that
Newton's method can follow.
"""

import numpy as np

from hdmc.arrays import Floats
from hdmc.solving.backends.systems import System
from hdmc.solving.rules import Bellman, Factors

#: Newton's method ends when the residual is this share of V.
SOLVED = 1e-14
#: Past a fold of the branch, so many steps of this length look for another.
DAMPED_STEPS, DAMPING = 500, 0.3


class FixedPoint:
    """After a solution, `ev` (action, state) and `valued` are those at it."""

    def __init__(self, system: System, rule: Bellman, u: Floats, factors: Factors, shock_mean: float) -> None:
        self.system, self.rule, self.u, self.factors, self.shock_mean = system, rule, u, factors, shock_mean
        self.unique = rule.linear or factors.beta_tilde == 1

    def _residual(self, v: Floats, beta_tilde: float) -> Floats:
        self.ev = self.system.chain.expect(v[None])[:, 0]
        self.valued = self.rule(0, self.u, self.ev, self.factors._replace(beta_tilde=beta_tilde))
        return self.valued.value + self.shock_mean - v

    def newton(self, v: Floats, beta_tilde: float, limit: int, factored: bool = False) -> Floats | None:
        """A factorisation is kept while its steps shrink the residual fast. With `factored`, one is at hand."""
        system, last_error, last_spread = self.system, np.inf, np.inf
        for _ in range(limit):
            residual = self._residual(v, beta_tilde)
            high, low = float(residual.max()), float(residual.min())
            worst, spread = max(high, -low), high - low
            error = worst / max(float(abs(v).max()), 1.0)
            if error < SOLVED or 0.1 * last_error < error < 100 * SOLVED:  # in the latter case, rounding is all left
                return v
            if not np.isfinite(error):
                return None
            tolerance = 1e-10 if self.rule.linear else min(0.1 * worst, 1e-2)  # as much as the next step will keep
            try:
                if not (factored and system.dear_to_factor and spread < min(last_spread / 20, 0.1)):
                    system.factor(self.valued.by_ev)
                v = v + system.solve(residual[None], max(tolerance, 0.1 * SOLVED / error))[0]
            except np.linalg.LinAlgError:
                return None
            last_error, last_spread, factored = error, spread, True
        return None

    def _damped(self, v: Floats, beta_tilde: float) -> Floats:
        for _ in range(DAMPED_STEPS):
            v = v + DAMPING * self._residual(v, beta_tilde)
        return v

    def _nearly(self, v: Floats, beta_tilde: float) -> Floats | None:
        """Without Gumbel shocks V jumps wherever the choice at one draw switches, so that an exact fixed point may not
        exist. Ever shorter Newton steps then settle on the jump, and the residual has to be as small as a few jumps."""
        for k in range(DAMPED_STEPS):
            residual = self._residual(v, beta_tilde)
            self.system.factor(self.valued.by_ev)
            v = v + self.system.solve(residual[None], 1e-10)[0] / (2 + k / 5)
        worst = abs(self._residual(v, beta_tilde)).max()
        jump = self.rule.grain * (1 - beta_tilde) * self.factors.delta * np.ptp(self.ev, axis=0).max()
        return v if worst <= 3 * jump else None

    def chosen(self, hurried: bool) -> Floats | None:
        """A search tries many wild points and loses little by a failure, so it may be `hurried` and give up sooner."""
        goal = self.factors.beta_tilde
        reached, stride, folded = goal if self.unique else 1.0, goal - 1.0, False
        v = self.newton(np.zeros(self.system.size), reached, 50 if hurried else 500)
        if v is not None and self.rule.grain and not self.unique:
            exact = self.newton(v, goal, 25)
            return self._nearly(v, goal) if exact is None else exact
        for _ in range(8 if hurried else 400):
            if v is None or reached == goal:
                return v
            if folded:
                stride = 0.01 * (goal - 1.0)
            trying = goal if abs(stride) >= abs(goal - reached) else reached + stride
            found = self.newton(self._damped(v, trying) if folded else v, trying, 25)
            if found is None:
                stride, folded = 0.5 * (trying - reached), abs(trying - reached) <= 1e-6
            else:
                v, reached, stride, folded = found, trying, 2.0 * stride, False
        return None
