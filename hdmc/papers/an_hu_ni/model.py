"""The model of An, Hu and Ni (2013), Section 5: a hidden, serially correlated state and two hidden types.

The choice y, the observed state x, the hidden state h and the type tau are binary, and

    u_1 = gamma0 + gamma1 x + gamma2 h,   u_0 = 0
    logit P(h' = 1) = eta0 + eta1 x + eta2 y + eta3 h + eta4 tau
    logit P(x' = 1) = alpha0 + alpha1 x + alpha2 y + alpha3 h' + alpha4 tau [+ alpha5 x h' + alpha6 x tau]      (26)

Agents are sophisticated and see h. The agent's state is 2 x + h, and a *cell* is 2 y + x.
Panels start from each type's stationary distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import ConvergenceError
from hdmc.kernels import solver
from hdmc.model.base import Model, Sampler
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.parameters import MOST_DELTA, Parameter, discount_factor
from hdmc.model.search_settings import SearchSettings
from hdmc.model.states import StateSpace
from hdmc.papers.an_hu_ni.kernels import chain_of_type, forward, logit_transitions
from hdmc.samples.base import Panel, Paths, Sample
from hdmc.settings import MOST_ROWS
from hdmc.simulating.histories import MOST_PATHS, HiddenChain, panel_of, paths_of, resampled
from hdmc.simulating.multinomial import on_grid

GAMMA, ALPHA, ETA = ([f"{name}{k}" for k in range(size)] for name, size in (("gamma", 3), ("alpha", 7), ("eta", 5)))
#: P(y = 1) by type, x and h.
CHOICES = [f"p_x{x}_h{h}_type{k + 1}" for k, x, h in np.ndindex(2, 2, 2)]

#: The utility of y = 1, likewise.
UTILITIES = [name.replace("p_", "u_", 1) for name in CHOICES]
HIDDEN_STATE_NEED = {"hidden-state": "the hidden state of the DGP an-hu-ni"}


@dataclass(frozen=True, kw_only=True, eq=False)
class HiddenStateModel(Model):
    periods: int
    interactions: bool

    states = StateSpace.of(x=(0, 1))
    actions = ("0", "1")
    horizon = None

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        factors = [replace(discount_factor("delta", MOST_DELTA, role="delta"), start=0.8, spread=(0.5, 0.95))]
        factors += [
            replace(discount_factor(name, role="beta"), start=0.8, spread=(0.5, 1.0)) for name in ("beta1", "beta2")
        ]
        apart = {"alpha3": 1.0, "alpha4": 1.0, "eta3": 2.0, "eta0": -1.0}  # equal types and states are a saddle
        names = GAMMA + ALPHA[: 7 if self.interactions else 5] + ETA
        starts = [(name, apart.get(name, 0.0)) for name in names]
        others = [Parameter(name, -15, 15, start, (start - 2.5, start + 2.5)) for name, start in starts]
        return (*factors, *others, Parameter("share_type1", 1e-3, 1 - 1e-3, 0.5, role="share"))

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"stationary", "hidden-types", "hidden-state"})

    @property
    def type_names(self) -> tuple[str, ...]:
        return ("type1 h=0", "type1 h=1", "type2 h=0", "type2 h=1")

    @property
    def search_settings(self) -> SearchSettings:
        return SearchSettings(starts=24, patience=1e4, multimodal=True, scan=False)

    @property
    def largest_sample(self) -> int:
        return super().largest_sample if self.periods <= 10 else MOST_ROWS // (4 * self.periods)

    def assumptions(self) -> list[str]:
        return ["labelled so that beta1 >= beta2 and alpha3 >= 0"]

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        return {"share_type2": 1.0 - values["share_type1"]}

    def primitives(self, values: Values) -> dict[str, float]:
        found = dict(zip(CHOICES, self.law(values)[0][:, 1].ravel().tolist(), strict=True))
        for name, (_, x, h) in zip(UTILITIES, np.ndindex(2, 2, 2), strict=True):
            found[name] = values["gamma0"] + values["gamma1"] * x + values["gamma2"] * h
        states = 2 if any(values.get(name) for name in ("gamma2", "alpha3", "alpha5")) else 1
        own = ("alpha4", "alpha6", "eta4") if states == 2 else ("alpha4", "alpha6")
        types = 2 if values["beta1"] != values["beta2"] or any(values.get(name) for name in own) else 1
        return found | {"hidden_values": states * types, "types": types, "hidden_states": states}

    def relabel(self, values: Values, fixed: Values) -> Values:
        """Writing 1 - h for h, or 1 - tau for tau, changes the parameters and not the likelihood."""

        def flipped(v: Values, pairs: list[tuple[str, str]]) -> dict[str, float]:
            pairs = [pair for pair in pairs if pair[1] in v]
            return {**v, **{a: v[a] + v[b] for a, b in pairs}, **{b: -v[b] for _, b in pairs}}

        def unless_fixed(old: Values, new: Values) -> Values:
            return new if all(new[name] == old[name] for name in fixed) else old

        if values["alpha3"] < 0:
            new = flipped(values, [("gamma0", "gamma2"), ("alpha0", "alpha3"), ("alpha1", "alpha5"), ("eta0", "eta3")])
            values = unless_fixed(values, new | {name: -new[name] for name in ETA})
        if values["beta1"] < values["beta2"]:
            new = flipped(values, [("alpha0", "alpha4"), ("alpha1", "alpha6"), ("eta0", "eta4")])
            new |= {"beta1": new["beta2"], "beta2": new["beta1"], "share_type1": 1 - new["share_type1"]}
            values = unless_fixed(values, new)
        return values

    def likelihood(self, free: Sequence[str], fixed: Values) -> "ForwardLikelihood":
        return ForwardLikelihood(self, free, fixed)

    def law(self, values: Values) -> tuple[Floats, Floats, Floats]:
        """Choices (type, y, state), transitions (type, y, state, next state) and the share of each (type, state)."""
        found = self.likelihood((), values)
        if not found.solve(np.zeros(0)):
            raise ConvergenceError("the solver did not converge at these parameters. Try a smaller delta.")
        return found.p[..., 0], found.q[..., 0], found.mass[..., 0]

    def probabilities(self, values: Values) -> Floats:
        return self.law(values)[0].reshape(2, 2, 2, 2).transpose(0, 3, 1, 2).reshape(4, 1, 2, 2)

    def chain(self, values: Values) -> HiddenChain:
        p, q, mass = self.law(values)
        move = np.einsum("kyxhXH,kK->yxXkhKH", q.reshape((2,) * 6), np.eye(2)).reshape(2, 2, 2, 4, 4)
        initial = mass.reshape(2, 2, 2).transpose(1, 0, 2).reshape(2, 4)
        choice = p.reshape(2, 2, 2, 2).transpose(1, 2, 0, 3).reshape(1, 2, 2, 4)
        return HiddenChain(initial, choice, [(np.broadcast_to(np.arange(2), (2, 2, 2)), move)], self.periods)

    @staticmethod
    def _paths(cells: Ints, weights: Floats) -> Paths:
        return Paths(n=float(weights.sum()), cells=cells, weights=weights)

    def _drawn(self, cells: Ints, weights: Floats, rng: np.random.Generator) -> Paths:
        sample = self._paths(cells, weights)
        sample.deal = partial(panel_of, cells, weights, 2, rng)
        sample.resampler = lambda again: self._drawn(*resampled(cells, weights, again), again)
        return sample

    def sampler(self, values: Values) -> Sampler:
        chain = self.chain(values)
        every = chain.grow(1.0, None) if chain.histories() <= MOST_PATHS else None

        def draw(n: int, rng: np.random.Generator) -> Sample:
            if every is None:
                return self._drawn(*chain.grow(n, rng), rng)
            counts = rng.multinomial(n, on_grid(every[1]))
            return self._drawn(every[0][counts > 0], counts[counts > 0].astype(float), rng)

        return draw

    def expected(self, values: Values, n: float) -> Sample:
        return self._paths(*self.chain(values).expected(n))

    def collect(self, panel: Panel) -> Sample:
        sample = self._paths(*paths_of(panel, panel.age, 2))
        sample.deal = lambda: panel
        return sample

    def outcomes(self, values: Values) -> dict[tuple[int | None, str], float]:
        p, _, mass = self.law(values)
        return {(None, name): float((p[:, a] * mass).sum()) for a, name in enumerate(self.actions)}


def transition_regressors() -> tuple[Ints, Ints]:
    """Of ALPHA and of ETA, as (parameter, type, y, x, h, x', h')."""
    tau, y, x, h, _, h_next = np.indices((2,) * 6)
    one = np.ones_like(x)
    return np.array([one, x, y, h_next, tau, x * h_next, x * tau]), np.array([one, x, y, h, tau])


def _times(left: Floats, right: Floats) -> Floats:
    """The product rule, for arrays whose last axis is a value and then its derivatives."""
    product = left * right[..., :1] + left[..., :1] * right
    product[..., 0] *= 0.5
    return product


class ForwardLikelihood(Likelihood):
    """The likelihood of whole histories, summed over types and hidden states by the forward algorithm."""

    def __init__(self, model: HiddenStateModel, free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        size = len(self.free)

        def index(names: Sequence[str], *regressors: np.ndarray | int) -> Floats:
            """A linear index as (..., 1 + parameter): its value at x = 0, then its slopes."""
            pairs = [
                pair for pair in zip(names, np.broadcast_arrays(*regressors), strict=True) if pair[0] in model.names
            ]
            return np.sum([column[..., None] * np.append(*self.affine(name)) for name, column in pairs], axis=0)

        (for_x, for_h), signs = transition_regressors(), 2 * np.indices((2,) * 6)[4:, ..., None] - 1
        observed, hidden = index(ALPHA, *for_x) * signs[0], index(ETA, *for_h) * signs[1]
        self.logits = np.stack((observed, hidden), axis=1).reshape(2, 2, 32, 1 + size)
        self.share = np.append(*self.affine("share_type1"))
        y, x, h = np.indices((2, 2, 2)).reshape(3, 2, 4)
        u = index(GAMMA, y, y * x, y * h)
        entry, parameter = np.indices((32, size)).reshape(2, -1)
        term = np.array([entry // 4, entry, parameter]).T.copy()
        self.forms = []
        for beta in ("beta1", "beta2"):
            factors = np.array([np.append(*self.affine(name)) for name in (beta, beta, "delta", 0.0)])
            beliefs = solver.Beliefs(
                np.arange(0, 33, 4), np.tile(np.arange(4), 8), np.zeros(32), term, np.zeros(32 * size)
            )
            parts = (u[..., 0], u[..., 1:], factors[:, 0], factors[:, 1:])
            self.forms.append(solver.Form(*(part.copy() for part in parts), beliefs, 0, 0))  # type: ignore[call-arg,arg-type]
        self.out = solver.empty_solution(self.forms[0], 1)
        self.p, self.q, self.step, self.mass = (
            np.zeros((2, *shape, 1 + size)) for shape in ((2, 4), (2, 4, 4), (2, 4, 2, 4), (4,))
        )
        self._work = np.zeros((5, 4)), np.zeros((2, 4), np.int64)

    def solve(self, x: Floats) -> bool:
        """Fill in what `HiddenStateModel.law` gives, and the chance of each step, with derivatives on a last axis."""
        for k, form in enumerate(self.forms):
            logit_transitions(self.logits[k], x, self.q[k].reshape(32, -1), form.beliefs.base, form.beliefs.slope)
            arrays = self.out.p[0], self.out.score[0], self.q[k], self.p[k], self.step[k], self.mass[k]
            if not (solver.solve_stationary(form, x, self.out, True) and chain_of_type(*arrays, *self._work)):
                return False
        shares, first = np.array([self.share, -self.share]), self.share[0] + self.share[1:] @ x
        shares[:, 0] = first, 1.0 - first
        self.mass = _times(shares[:, None], self.mass)
        return True

    def load(self, sample: Sample) -> Notes:
        """Code each step: 0 to 3 for a first cell, then 16 codes (cell, next cell) for each length of gap."""
        assert isinstance(sample, Paths)
        path, t = np.nonzero(sample.cells >= 0)
        cell, first = sample.cells[path, t], np.diff(path, prepend=-1) > 0
        gap = np.where(first, 1, np.diff(t, prepend=0))
        self.gaps, rank = np.unique(gap, return_inverse=True)
        place = np.arange(len(path)) - np.flatnonzero(first)[path]
        self.codes = np.full((len(sample.cells), place.max() + 1), -1, dtype=np.int64)
        self.codes[path, place] = np.where(first, cell, 4 + 16 * rank + 4 * np.roll(cell, 1) + cell)
        self.weights, self.roots, width = sample.weights, np.sqrt(sample.weights)[:, None], 1 + len(self.free)
        self.stack, self.scales = np.zeros((place.max() + 2, 2, 2, width)), np.zeros(place.max() + 2)
        self.scores, self.table = (
            np.zeros((len(self.codes), width)),
            np.zeros((4 + 16 * len(self.gaps), 2, 2, 2, width)),
        )
        return {}

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not self.solve(x):
            return -np.inf
        self.table[:4, :, 0] = _times(self.mass[:, None], self.p).reshape(2, 4, 2, -1).transpose(1, 0, 2, 3)
        step = power = self.step.reshape(2, 8, 8, -1)  # (type, cell and h, the next)
        done = 1
        for rank, gap in enumerate(self.gaps):
            for _ in range(gap - done):
                power = _times(power[:, :, :, None], step[:, None]).sum(axis=2)
            block = power.reshape(2, 4, 2, 4, 2, -1).transpose(1, 3, 0, 2, 4, 5)
            self.table[4 + 16 * rank : 20 + 16 * rank], done = block.reshape(16, 2, 2, 2, -1), gap
        forward(self.codes, self.table, self.stack, self.scales, self.scores)
        totals = self.weights @ self.scores
        if not np.isfinite(totals).all():
            return -np.inf
        self.scores *= self.roots
        gradient[:], information[:] = totals[1:], (self.scores.T @ self.scores)[1:, 1:]
        return float(totals[0])
