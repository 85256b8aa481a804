"""A discrete choice model with finitely many observed states and utility linear in its parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import ConvergenceError, SettingsError, suggest
from hdmc.model.agents import AgentType, relabelled, share_name, type_shares
from hdmc.model.base import Model
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_name, belief_rows, factors
from hdmc.model.likelihood import Likelihood
from hdmc.model.markov import sampling
from hdmc.model.markov.likelihoods import CountLikelihood, MixtureLikelihood
from hdmc.model.markov.panels import MarkovRules
from hdmc.model.markov.parameters import belief_simplexes, parameters_of, share_names
from hdmc.model.markov.type_solver import TypeSolver
from hdmc.model.markov.variants import variant_of
from hdmc.model.panel_rules import PanelRules
from hdmc.model.parameters import Parameter
from hdmc.model.sampling import Sampler
from hdmc.model.search_settings import MIXTURE, SearchSettings
from hdmc.model.states import StateSpace
from hdmc.model.transitions import Transitions
from hdmc.model.variant import Variant
from hdmc.samples.base import Counts, Panel, Paths, Sample
from hdmc.settings import MOST_ROWS


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkovModel(Model):
    states: StateSpace
    actions: tuple[str, ...]
    regressors: Mapping[str, Floats]  # by parameter, (action, state)
    transitions: Transitions
    horizon: int | None
    periods: int
    initial: Floats  # (type or 1, state)
    types: tuple[AgentType, ...]
    shock_mean: float = 0.0
    first_choice: int = 0  # the choices of earlier periods are left out of the likelihood
    estimate_transitions: bool = False
    beliefs_known: bool = True  # if not, an estimator has to assume or estimate them
    free_rows: frozenset[tuple[int, int]] = frozenset()  # the (action, x) whose beliefs are parameters
    order: tuple[int, ...] = field(default=())  # hidden types, by rising probability of the last action

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self)

    @cached_property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group for group in [*belief_simplexes(self), share_names(self)] if group)

    @property
    def search_settings(self) -> SearchSettings:
        if len(self.types) > 1:
            return replace(MIXTURE, starts=12)
        beliefs = len(self.free_rows) * (belief_rows(self.transitions) - 1)
        return SearchSettings(starts=min(max(4, 2 + beliefs), 12))

    @property
    def panel_rules(self) -> PanelRules:
        return MarkovRules(self)

    @property
    def bias_pairs(self) -> tuple[tuple[str, str], ...]:
        partial_types = [kind for kind in self.types if kind.agent == "partially-naive"]
        return tuple(dict.fromkeys((kind.named("beta"), kind.named("beta_tilde")) for kind in partial_types))

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.types)

    @property
    def terminating(self) -> tuple[bool, ...]:
        return tuple(block.kind == "terminating" for block in self.transitions.blocks)

    @property
    def features(self) -> frozenset[str]:
        holds = {
            "markov": True,
            "finite": self.horizon is not None,
            "stationary": self.horizon is None,
            "final-periods": self.periods == self.horizon,
            "terminating": any(self.terminating),
            "no-terminating": not any(self.terminating),
            "normalised": not any(regressor[0].any() for regressor in self.regressors.values()),
            "one-type": len(self.types) == 1,
            "hidden-types": len(self.types) > 1,
            "time-consistent": all(kind.agent == "consistent" for kind in self.types),
            "correct-beliefs": self.beliefs_known and not any(kind.beliefs for kind in self.types),
        }
        return frozenset(name for name, held in holds.items() if held)

    @property
    def largest_sample(self) -> int:
        few = len(self.types) == 1 or self.periods * math.log(len(self.actions) * self.states.size) < math.log(1e8)
        return super().largest_sample if few else MOST_ROWS // (4 * self.periods)

    @property
    def spare_names(self) -> tuple[str, ...]:
        return tuple(self.types[0].own)

    def action_index(self, action: int | str, key: str) -> int:
        if action in self.actions:
            return self.actions.index(str(action))
        if isinstance(action, int) and 0 <= action < len(self.actions):
            return action
        raise SettingsError(((key,), f"there is no action '{action}'; {suggest(action, self.actions)}"))

    def form(self, values: Values | None) -> "MarkovModel":
        types = self.types if self.beliefs_known else tuple(replace(kind, beliefs=()) for kind in self.types)
        if len(types) == 1 or len(self.initial) > 1:
            return replace(self, types=types)
        order = range(len(types)) if values is None else self.ranking(values).tolist()
        return replace(self, types=types, order=tuple(order))

    def fitted(self, sample: Sample) -> "MarkovModel":
        if not self.estimate_transitions:
            return self
        assert isinstance(sample, Counts | Paths)
        transitions = self.transitions.at(self.transitions.estimate(sample.moves)[0])
        return replace(self, transitions=transitions, estimate_transitions=False)

    def incomplete(self) -> str | None:
        lacking = [a for a, block in zip(self.actions, self.transitions.blocks, strict=True) if block.kind == "unknown"]
        return f"the action '{lacking[0]}' has no transition; give one, or 'terminating: true'" if lacking else None

    def assumptions(self) -> list[str]:
        notes = ["transitions " + ("estimated by frequencies" if self.estimate_transitions else "known")]
        if any(kind.beliefs for kind in self.types):
            notes.append("beliefs as stated in the design")
        if len(self.initial) > 1:
            notes.append("each type's first states known")
        return notes + self.labelling()

    def labelling(self) -> list[str]:
        """How hidden types get their names, where only a convention tells them apart."""
        ranked = ", ".join(self.types[k].name for k in self.order)
        return [f"types labelled by rising mean probability of '{self.actions[-1]}' ({ranked})"] if self.order else []

    def likelihood(self, free: Sequence[str], fixed: Values) -> Likelihood:
        return (CountLikelihood if len(self.types) == 1 else MixtureLikelihood)(self, free, fixed)

    def probabilities(self, values: Values, periods: int | None = None) -> Floats:
        blank, found = self.likelihood((), values), []
        for kind in self.types:
            solver = TypeSolver(self, kind, blank, periods or self.horizon or 1, first=0)
            if not solver.solve(np.zeros(0)):
                raise ConvergenceError(
                    f"the solver did not converge{f' for type {kind.name}' if kind.name else ''}: no value function "
                    "was found at these parameters. Try smaller utilities, a smaller delta or beta_tilde nearer 1."
                )
            found.append(solver.out.p)
        return np.array(found)

    def utilities(self, values: Values, kind: AgentType) -> Floats:
        """(action, state)."""
        nothing = np.zeros((len(self.actions), self.states.size))
        return sum((values[kind.named(name)] * regressor for name, regressor in self.regressors.items()), nothing)

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        return {share_name(self.types[-1]): float(type_shares(self.types, values)[-1])} if len(self.types) > 1 else {}

    def primitives(self, values: Values) -> dict[str, float]:
        found, rows = {}, belief_rows(self.transitions)
        for kind in self.types:
            suffix, u = f"_{kind.name}" if kind.name else "", self.utilities(values, kind)
            for role in ("beta", "beta_tilde", "delta"):
                term = kind.term(role)
                found[role + suffix] = values[term] if isinstance(term, str) else term
            found["beta_delta" + suffix] = found["beta" + suffix] * found["delta" + suffix]
            found |= {f"u_{self.actions[a]}_{s}{suffix}": float(u[a, s]) for a, s in np.ndindex(u.shape)}
            if rows <= MOST_BELIEF_ROWS:
                true = factors(self.transitions, self.transitions.probability)[0]
                for a, x, y in np.ndindex(true.shape):
                    stated = kind.beliefs[a] if kind.beliefs else None
                    matrix = true[a] if stated is None else stated
                    found[belief_name(a, x, y, rows, kind.belief_suffix)] = float(matrix[x, y])
        if len(self.types) > 1:
            p = self.probabilities(values)
            found |= {self.probability_name(*index): float(p[index]) for index in np.ndindex(p.shape)}
        return found

    def probability_name(self, kind: int, period: int, action: int, state: int) -> str:
        return f"p{period + 1 if self.horizon else ''}_{self.actions[action]}_{state}_{self.types[kind].name}"

    def ranking(self, values: Values) -> Ints:
        """The types by rising mean probability of the last action."""
        return np.argsort(self.probabilities(values)[:, : self.periods, -1].mean(axis=(1, 2)), kind="stable")

    def relabel(self, values: Values, fixed: Values) -> Values:
        if not self.order:
            return values
        return relabelled(self.types, values, fixed, self.ranking(values), self.order)

    def variant(self, variant: Variant) -> "MarkovModel":
        return variant_of(self, variant)

    def sampler(self, values: Values) -> Sampler:
        return sampling.sampler(self, values)

    def expected(self, values: Values, n: float) -> Sample:
        return sampling.expected(self, values, n)

    def collect(self, panel: Panel) -> Sample:
        return sampling.collect(self, panel)

    def outcomes(self, values: Values) -> dict[tuple[int | None, str], float]:
        return sampling.outcomes(self, values)
