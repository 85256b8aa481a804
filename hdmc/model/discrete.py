"""What all models with finitely many observed states and utility linear in the parameters have in common."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import ConvergenceError, SettingsError, suggest
from hdmc.model.agents import AgentType, relabelled, share_name, type_shares
from hdmc.model.base import Model
from hdmc.model.beliefs import MOST_BELIEF_ROWS
from hdmc.model.discrete_parameters import belief_simplexes, parameters_of, share_names
from hdmc.model.parameters import Parameter
from hdmc.model.search_settings import MIXTURE, SearchSettings
from hdmc.model.states import StateSpace
from hdmc.model.variant import Variant
from hdmc.samples.base import Sample

#: Past this many states times periods, or entries of transitions times periods, each evaluation counts.
COSTLY_STATES, COSTLY_ENTRIES = 5_000, 500_000


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscreteModel(Model):
    states: StateSpace
    actions: tuple[str, ...]
    regressors: Mapping[str, Floats]  # by parameter
    horizon: int | None
    periods: int
    initial: Floats  # (type or 1, state)
    types: tuple[AgentType, ...]
    shock_mean: float = 0.0
    first_choice: int = 0  # the choices of earlier periods are left out of the likelihood
    beliefs_known: bool = True  # if not, an estimator has to assume or estimate them
    free_rows: frozenset[tuple[int, int]] = frozenset()  # the (action, x) whose beliefs are parameters
    order: tuple[int, ...] = field(default=())  # hidden types, by rising probability of the last action
    weighted: bool = False  # is it fitted to a panel with sampling weights?

    @property
    @abstractmethod
    def belief_rows(self) -> int:
        """The number of values that subjective beliefs are about."""

    @property
    @abstractmethod
    def costly(self) -> bool:
        """Does one evaluation of the likelihood take so long that a search has to be sparing?"""

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self)

    @cached_property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group for group in [*belief_simplexes(self), share_names(self)] if group)

    @property
    def search_settings(self) -> SearchSettings:
        beliefs = len(self.free_rows) * (self.belief_rows - 1)
        usual = SearchSettings(starts=min(max(4, 2 + beliefs), 12))
        if len(self.types) > 1:
            usual = replace(MIXTURE, starts=12)
        if not self.costly:
            return usual
        return replace(usual, starts=2, patience=SearchSettings.patience, scan=False, costly=True)

    @property
    def bias_pairs(self) -> tuple[tuple[str, str], ...]:
        partial_types = [kind for kind in self.types if kind.agent == "partially-naive"]
        return tuple(dict.fromkeys((kind.named("beta"), kind.named("beta_tilde")) for kind in partial_types))

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.types)

    @property
    def features(self) -> frozenset[str]:
        holds = {
            "discrete": True,
            "finite": self.horizon is not None,
            "stationary": self.horizon is None,
            "final-periods": self.periods == self.horizon,
            "terminating": any(self.terminating),
            "no-terminating": not any(self.terminating),
            "one-type": len(self.types) == 1,
            "hidden-types": len(self.types) > 1,
            "time-consistent": all(kind.agent == "consistent" for kind in self.types),
            "correct-beliefs": self.beliefs_known and not any(kind.beliefs for kind in self.types),
        }
        return frozenset(name for name, held in holds.items() if held)

    @property
    def spare_names(self) -> tuple[str, ...]:
        return tuple(self.types[0].own)

    def action_index(self, action: int | str, key: str) -> int:
        if action in self.actions:
            return self.actions.index(str(action))
        if isinstance(action, int) and 0 <= action < len(self.actions):
            return action
        raise SettingsError(((key,), f"there is no action '{action}'; {suggest(action, self.actions)}"))

    def form(self, values: Values | None) -> Self:
        types = self.types if self.beliefs_known else tuple(replace(kind, beliefs=()) for kind in self.types)
        if len(types) == 1 or len(self.initial) > 1:
            return replace(self, types=types)
        order = range(len(types)) if values is None else self.ranking(values).tolist()
        return replace(self, types=types, order=tuple(order))

    def labelling(self) -> list[str]:
        """How hidden types get their names, where only a convention tells them apart."""
        ranked = ", ".join(self.types[k].name for k in self.order)
        return [f"types labelled by rising mean probability of '{self.actions[-1]}' ({ranked})"] if self.order else []

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        return {share_name(self.types[-1]): float(type_shares(self.types, values)[-1])} if len(self.types) > 1 else {}

    def ranking(self, values: Values) -> Ints:
        """The types by rising mean probability of the last action."""
        return np.argsort(self.probabilities(values)[:, : self.periods, -1].mean(axis=(1, 2)), kind="stable")

    def near_ties(self, values: Values) -> list[tuple[str, str]]:
        """Pairs of types whose choices differ far more than the mean that labels them does."""
        if not self.order:
            return []
        p, found = self.probabilities(values)[:, : self.periods], []
        for lower, higher in itertools.pairwise(self.order):
            gap = p[higher] - p[lower]
            if abs(gap[:, -1].mean()) < 0.1 * gap.clip(min=0).sum(axis=1).mean():
                found.append((self.types[lower].name, self.types[higher].name))
        return found

    def relabel(self, values: Values, fixed: Values) -> Values:
        if not self.order:
            return values
        return relabelled(self.types, values, fixed, self.ranking(values), self.order)

    def with_agents(self, variant: Variant) -> Self:
        """With the agent and the beliefs that an estimator assumes."""
        types, normalised = self.types, variant.known_action is not None or variant.known_state is not None
        if variant.agent:
            types = tuple(replace(kind, agent=variant.agent) for kind in types)
        beliefs = variant.beliefs or ("stated" if self.beliefs_known and not normalised else "subjective")
        if beliefs == "stated" and not self.beliefs_known:
            raise SettingsError((("beliefs",), "this model's beliefs are unknown; use 'subjective' or 'rational'"))
        if beliefs != "subjective" and normalised:
            raise SettingsError((("beliefs",), "known_action and known_state need 'beliefs: subjective'"))
        if beliefs == "stated":
            return replace(self, types=types)
        types = tuple(replace(kind, beliefs=()) for kind in types)
        free = self._free_rows(variant) if beliefs == "subjective" else frozenset()
        return replace(self, types=types, free_rows=free, beliefs_known=True)

    def _free_rows(self, variant: Variant) -> frozenset[tuple[int, int]]:
        rows, moving = self.belief_rows, [a for a, ends in enumerate(self.terminating) if not ends]
        known = moving[-1] if variant.known_action is None else self.action_index(variant.known_action, "known_action")
        if rows > MOST_BELIEF_ROWS:
            raise SettingsError(
                (("beliefs",), f"subjective beliefs need at most {MOST_BELIEF_ROWS} states; use 'rational'")
            )
        if variant.known_state is not None and not 0 <= variant.known_state < rows:
            raise SettingsError((("known_state",), f"use a state from 0 to {rows - 1}"))
        every = ((a, x) for a in moving for x in range(rows))
        return frozenset((a, x) for a, x in every if a != known or variant.known_state not in (None, x))


def no_solution(kind: AgentType) -> ConvergenceError:
    return ConvergenceError(
        f"the solver did not converge{f' for type {kind.name}' if kind.name else ''}: no value function "
        "was found at these parameters. Try smaller utilities, a smaller delta or beta_tilde nearer 1."
    )
