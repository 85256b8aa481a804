"""A discrete choice model whose utilities and transitions are plain matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.model.agents import AgentType
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_name, belief_rows, factors
from hdmc.model.discrete import DiscreteModel
from hdmc.model.forms import AllFree, Forms
from hdmc.model.likelihood import Likelihood
from hdmc.model.markov import sampling
from hdmc.model.markov.likelihoods import CountLikelihood, MixtureLikelihood
from hdmc.model.markov.panels import MarkovRules
from hdmc.model.markov.structure import structure_of
from hdmc.model.markov.type_solver import TypeSolver
from hdmc.model.markov.variants import variant_of
from hdmc.model.panel_rules import PanelRules
from hdmc.model.sampling import Sampler
from hdmc.model.structured.model import COMPILED_ENTRIES, COMPILED_STATES, StructuredModel
from hdmc.model.transitions import Transitions
from hdmc.model.variant import Variant
from hdmc.samples.base import Counts, Panel, Paths, Sample
from hdmc.settings import MOST_ROWS


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkovModel(DiscreteModel):
    """Each regressor is (action, state), and each type's beliefs are matrices."""

    transitions: Transitions
    estimate_transitions: bool = False

    @property
    def belief_rows(self) -> int:
        return belief_rows(self.transitions)

    @property
    def large(self) -> bool:
        many = self.states.size > COMPILED_STATES and not self.horizon
        wide = max(len(block.state) for block in self.transitions.blocks) > COMPILED_ENTRIES
        return (many or wide) and not self.free_rows and len(self.initial) == 1

    @property
    def solved_by_structure(self) -> bool:
        return self.large or self.weighted

    @cached_property
    def structure(self) -> StructuredModel:
        return structure_of(self)

    @property
    def costly(self) -> bool:
        return self.large and self.structure.costly

    @property
    def panel_rules(self) -> PanelRules:
        return MarkovRules(self)

    @property
    def terminating(self) -> tuple[bool, ...]:
        return tuple(block.kind == "terminating" for block in self.transitions.blocks)

    @property
    def features(self) -> frozenset[str]:
        normalised = not any(regressor[0].any() for regressor in self.regressors.values())
        return super().features | {"markov"} | ({"normalised"} if normalised else set())

    @property
    def largest_sample(self) -> int:
        few = len(self.types) == 1 or self.periods * math.log(len(self.actions) * self.states.size) < math.log(1e8)
        return super().largest_sample if few else MOST_ROWS // (4 * self.periods)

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

    def likelihood(self, free: Sequence[str], fixed: Values) -> Likelihood:
        if self.solved_by_structure:
            return self.structure.likelihood(free, fixed)
        return (CountLikelihood if len(self.types) == 1 else MixtureLikelihood)(self, free, fixed)

    def probabilities(self, values: Values, periods: int | None = None) -> Floats:
        if self.large:
            return self.structure.probabilities(values, periods)
        return self._forms.probabilities(values, periods)

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self, [TypeSolver(self, kind, AllFree(self), 1, first=0).form for kind in self.types])

    def utilities(self, values: Values, kind: AgentType) -> Floats:
        """(action, state)."""
        nothing = np.zeros((len(self.actions), self.states.size))
        return sum((values[kind.named(name)] * regressor for name, regressor in self.regressors.items()), nothing)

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

    def variant(self, variant: Variant) -> Any:
        return variant_of(self, variant)

    def sampler(self, values: Values) -> Sampler:
        return sampling.sampler(self, values)

    def expected(self, values: Values, n: float) -> Sample:
        return sampling.expected(self, values, n)

    def collect(self, panel: Panel) -> Sample:
        return sampling.collect(self, panel)

    def outcomes(self, values: Values) -> dict[tuple[int | None, str], float]:
        return sampling.outcomes(self, values)
