"""A discrete choice model with finitely many observed states and utility linear in its parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import ConvergenceError, SettingsError, suggest
from hdmc.model.agents import AgentType, relabelled, share_name, type_shares
from hdmc.model.base import MOST_DELTA, Likelihood, Model, Parameter, Sampler, Variant, discount_factor
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_name, belief_rows, factors
from hdmc.model.likelihoods import CountLikelihood, MixtureLikelihood, TypeSolver
from hdmc.model.states import StateSpace
from hdmc.model.transitions import Transitions
from hdmc.samples.base import Counts, Panel, Paths, Sample
from hdmc.samples.flows import Flows, right_aligned
from hdmc.samples.histories import HiddenChain, panel_of, paths_of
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
        found: dict[str, Parameter] = {}
        spread = np.linspace(-1.0, 1.0, len(self.types))
        for role in ("beta", "beta_tilde", "delta", *self.regressors):
            for kind, offset in zip(self.types, spread, strict=True):
                name = kind.term(role)
                if not isinstance(name, str) or name in found:
                    continue
                if role in self.regressors:
                    found[name] = Parameter(name, start=offset, spread=(-2, 2)) if name != role else Parameter(name)
                else:
                    factor = discount_factor(name, MOST_DELTA if role == "delta" and not self.horizon else 1.0)
                    start = factor.start + 0.2 * (role == "beta_tilde") + 0.15 * offset * (name != role)
                    found[name] = replace(factor, start=start)
        shares = [group for group in self.simplexes if group[0].startswith("share_")]
        beliefs = [name for group in self.simplexes if group not in shares for name in group]
        for name in sorted(beliefs, key=self._belief_order):
            found[name] = Parameter(name, 0.0, 1.0, 1 / belief_rows(self.transitions), (0, 1))
        for name in shares[0] if shares else ():
            found[name] = Parameter(name, 0.0, 1.0, 1 / len(self.types), (0, 1))
        return tuple(found.values())

    def _belief_order(self, name: str) -> tuple[str, int]:
        """By action, then by column, as the paper's tables go."""
        return name.split("_")[0], next(group.index(name) for group in self.simplexes if name in group)

    @cached_property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        rows = belief_rows(self.transitions)
        groups = [
            tuple(belief_name(a, x, y, rows, suffix) for y in range(rows - 1))
            for suffix in dict.fromkeys(kind.belief_suffix for kind in self.types)
            for a, x in sorted(self.free_rows)
        ]
        return tuple(group for group in [*groups, tuple(map(share_name, self.types[:-1]))] if group)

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
    def usual_starts(self) -> int:
        beliefs = len(self.free_rows) * (belief_rows(self.transitions) - 1)
        return 12 if len(self.types) > 1 else min(max(4, 2 + beliefs), 12)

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

    def variant(self, variant: Variant) -> "MarkovModel":
        variant.allow("agent", "transitions", "beliefs", "known_action", "known_state")
        model, normalised = self, variant.known_action is not None or variant.known_state is not None
        if variant.agent:
            model = replace(model, types=tuple(replace(kind, agent=variant.agent) for kind in model.types))
        if variant.transitions == "known" and any(block.kind == "unknown" for block in self.transitions.blocks):
            raise SettingsError((("transitions",), "the design does not give them all; use 'estimated'"))
        if variant.transitions:
            model = replace(model, estimate_transitions=variant.transitions == "estimated")
        if model.estimate_transitions:
            model = replace(model, transitions=model.transitions.at(model.transitions.uniform))
        beliefs = variant.beliefs or ("stated" if self.beliefs_known and not normalised else "subjective")
        if beliefs == "stated" and not self.beliefs_known:
            raise SettingsError((("beliefs",), "this model's beliefs are unknown; use 'subjective' or 'rational'"))
        if beliefs != "subjective" and normalised:
            raise SettingsError((("beliefs",), "known_action and known_state need 'beliefs: subjective'"))
        if beliefs == "stated":
            return model
        types = tuple(replace(kind, beliefs=()) for kind in model.types)
        free = self._free_rows(variant) if beliefs == "subjective" else frozenset()
        return replace(model, types=types, free_rows=free, beliefs_known=True)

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

    def _free_rows(self, variant: Variant) -> frozenset[tuple[int, int]]:
        rows, moving = belief_rows(self.transitions), [a for a, ends in enumerate(self.terminating) if not ends]
        known = moving[-1] if variant.known_action is None else self.action_index(variant.known_action, "known_action")
        if rows > MOST_BELIEF_ROWS:
            raise SettingsError(
                (("beliefs",), f"subjective beliefs need at most {MOST_BELIEF_ROWS} states; use 'rational'")
            )
        if variant.known_state is not None and not 0 <= variant.known_state < rows:
            raise SettingsError((("known_state",), f"use a state from 0 to {rows - 1}"))
        every = ((a, x) for a in moving for x in range(rows))
        return frozenset((a, x) for a, x in every if a != known or variant.known_state not in (None, x))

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

    def _flows(self, p: Floats, initial: Floats) -> Flows:
        """The chain of one type, from its choice probabilities (period, action, state)."""
        law, states = self.transitions, self.states.size
        ends = np.flatnonzero(np.diff(law.start) == 0)
        row = np.concatenate((law.row, ends))
        order = np.argsort(row % states, kind="stable")
        slots = right_aligned(np.bincount(row % states, minlength=states))
        outcome = np.where(slots < 0, len(row), order[slots])
        entry, action = np.minimum(outcome, len(law.row)), np.append(row // states, 0)[outcome]
        chance = np.concatenate((law.values(), np.ones(len(ends)), [0.0]))[outcome]
        chances = p[:, action, np.arange(states)[:, None]] * chance
        chances /= chances.sum(axis=2, keepdims=True)
        target = np.append(law.target, states)[entry]
        return Flows(initial, chances, action, entry, target, p.shape, len(law.row), self.periods, self.first_choice)

    def _observed_probabilities(self, values: Values) -> Floats:
        return self.probabilities(values, self.periods if self.horizon else 1)

    def chain(self, values: Values) -> HiddenChain:
        law, shape = self.transitions, (len(self.actions), self.states.size, -1)
        slots = right_aligned(np.diff(law.start)).reshape(shape)
        move = np.append(law.values(), 0.0)[slots][..., None, None] * np.eye(len(self.types))
        initial = (self.initial * type_shares(self.types, values)[:, None]).T
        choice = np.moveaxis(self._observed_probabilities(values), 0, -1)
        return HiddenChain(initial, choice, np.append(law.target, -1)[slots], move, self.periods)

    def _paths(self, cells: Ints, weights: Floats) -> Paths:
        path, t = np.nonzero((cells[:, :-1] >= 0) & (cells[:, 1:] >= 0))
        moves, _ = self.transitions.count(cells[path, t], cells[path, t + 1] % self.states.size, weights[path])
        return Paths(n=float(weights.sum()), cells=cells, weights=weights, moves=moves)

    def sampler(self, values: Values) -> Sampler:
        if len(self.types) == 1:
            return self._flows(self._observed_probabilities(values)[0], self.initial[0]).counts
        chain = self.chain(values)

        def draw(n: int, rng: np.random.Generator) -> Sample:
            sample = self._paths(*chain.grow(n, rng))
            sample.deal = partial(panel_of, sample.cells, sample.weights, self.states.size, rng)
            return sample

        return draw

    def expected(self, values: Values, n: float) -> Sample:
        if len(self.types) == 1:
            return self._flows(self._observed_probabilities(values)[0], self.initial[0]).counts(n, None)
        return self._paths(*self.chain(values).expected(n))

    def outcomes(self, values: Values) -> dict[tuple[int | None, str], float]:
        whole = replace(self, first_choice=0)
        p = self._observed_probabilities(values)
        p = np.broadcast_to(p, (len(p), self.periods, *p.shape[2:]))
        initial = np.broadcast_to(self.initial, (len(p), self.states.size))
        shares = type_shares(self.types, values)
        choices = np.sum(
            [whole._flows(p[k], initial[k]).counts(shares[k], None).choices for k in range(len(p))], axis=0
        )
        by_period = {t + 1: row for t, row in enumerate(choices.sum(axis=2))} | {None: choices.sum(axis=(0, 2))}
        rates = {t: row / row.sum() for t, row in by_period.items() if row.sum() > 0}
        return {(t, name): float(row[a]) for t, row in rates.items() for a, name in enumerate(self.actions)}

    def used_cells(self, panel: Panel) -> tuple[np.ndarray, Ints]:
        """The rows whose choices are in the likelihood, and the position of each in the flattened counts."""
        cell = panel.action.astype(np.int64) * self.states.size + panel.state
        if self.horizon:
            cell += panel.period.astype(np.int64) * len(self.actions) * self.states.size
        used = (panel.period if self.horizon else panel.age) >= self.first_choice
        return used, cell[used]

    def _moves(self, panel: Panel) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(panel.continues)
        return panel.action[rows].astype(np.int64) * self.states.size + panel.state[rows], panel.state[rows + 1]

    def collect(self, panel: Panel) -> Sample:
        sample: Sample
        if len(self.types) > 1:
            sample = self._paths(*paths_of(panel, panel.period if self.horizon else panel.age, self.states.size))
        else:
            shape = (self.periods if self.horizon else 1, len(self.actions), self.states.size)
            choices = np.bincount(self.used_cells(panel)[1], minlength=np.prod(shape)).reshape(shape).astype(float)
            sample = Counts(n=panel.individuals, choices=choices, moves=self.transitions.count(*self._moves(panel))[0])
        sample.deal = lambda: panel
        return sample

    def adapted(self, panel: Panel) -> "MarkovModel":
        periods = max(self.periods, int(panel.period.max()) + 1) if self.horizon else self.periods
        row, target = self._moves(panel)
        for a, block in enumerate(self.transitions.blocks):
            if block.kind == "unknown":  # a state never left under this action is taken to persist
                idle = np.setdiff1d(a * self.states.size + np.arange(self.states.size), row)
                row, target = np.append(row, idle), np.append(target, idle % self.states.size)
        return replace(self, periods=periods, transitions=self.transitions.widened(row, target))

    def oddities(self, panel: Panel) -> list[str]:
        moves, outside = self.transitions.count(*self._moves(panel))
        impossible = int(outside + moves[self.transitions.values() == 0].sum())
        unused = int((~self.used_cells(panel)[0]).sum())
        notes = [
            f"{unused:,} rows come before design.first_choice: their moves are used, their choices are not"
        ] * bool(unused)
        if impossible and all(block.kind != "unknown" for block in self.transitions.blocks):
            notes.append(
                f"{impossible:,} moves have probability 0 under the design's transitions; their choices are used"
            )
        return notes
