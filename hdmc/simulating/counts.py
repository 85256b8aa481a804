"""Draw counts directly, at a cost that does not grow with the number of individuals.

Without hidden types, those in a state are divided by one multinomial draw among its *outcomes*: an action together with
what follows it. With hidden types, those who share a whole history are divided likewise. A seed's draws depend on the
order of the outcomes, so that order must not change.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values, sums_at
from hdmc.model.description import Description
from hdmc.model.logits import log_softmax
from hdmc.model.transition import LEAVES
from hdmc.samples.base import EXIT, KIND, WEIGHT, Counts, Panel, no_panel
from hdmc.samples.draws import dividing, generator
from hdmc.samples.visits import Visits
from hdmc.simulating.histories import HiddenChain
from hdmc.simulating.multinomial import in_proportion, on_grid, redrawn, right_aligned
from hdmc.simulating.summaries import Steps, entries_of_moves, expand_counts, shape_of, visits_in, visits_in_steps


def _exit_chances(model: Description, period: int) -> Floats:
    """(action, state)."""
    transitions, grid, states = model.transitions, model.grid, model.states.size
    chances = np.zeros((len(model.actions), states))
    for a, move in enumerate(transitions.moves):
        for part in (transitions.parts[k] for k in move or () if not transitions.parts[k].moved):
            rows = part.rows(grid, grid.cells(np.arange(states), period, a), states)
            chances[a] = np.append(part.known.probability, 0.0)[part.entry_of(2 * rows + LEAVES)]
    return chances


def _distinct_periods(model: Description) -> range:
    return range(model.periods if model.transitions.by_period else 1)


class Outcomes(NamedTuple):
    """One period's outcomes, each array (state, slot). A state with fewer has empty slots first."""

    action: Ints
    entry: Ints  # in the transitions; one past the last where nothing follows
    following: Ints  # the next state, or -1
    left: Ints  # 1 for an exit
    chance: Floats  # given the action

    @classmethod
    def of(cls, model: Description, period: int) -> "Outcomes":
        entries, states = model.transitions.entries(period), model.states.size
        exits = _exit_chances(model, period).ravel()
        ending, leaving = np.flatnonzero(np.repeat(model.terminating, states)), np.flatnonzero(exits)
        row = np.concatenate((entries.row, ending, leaving))
        moving = entries.chances(entries.pool(model.transitions.parts, {}))
        chance = np.concatenate((moving, np.ones(len(ending)), exits[leaving], [0.0]))
        slots = right_aligned(np.bincount(row % states, minlength=states))
        outcome = np.where(slots < 0, len(row), np.argsort(row % states, kind="stable")[slots])
        entry, left = np.minimum(outcome, len(entries.row)), outcome >= len(entries.row) + len(ending)
        action, following = np.append(row // states, 0)[outcome], np.append(entries.target, -1)[entry]
        return cls(action, entry, following, left.astype(np.int8), chance[outcome])

    def steps(self, period: int, last: bool) -> Steps:
        state = np.repeat(np.arange(len(self.action)), self.action.shape[1])
        following = np.full(len(state), -1) if last else self.following.ravel()
        return Steps(np.full(len(state), period), state, self.action.ravel(), following, self.left.ravel())


@dataclass(frozen=True)
class Flows:
    """The sampler of counts for one type. `outcomes` and `chances` are by period, or have one for all."""

    model: Description
    initial: Floats  # (state)
    outcomes: Sequence[Outcomes]
    chances: Sequence[Floats]  # (state, slot)

    @classmethod
    def of(cls, model: Description, p: Floats) -> "Flows":
        """From the choice probabilities (period, action, state)."""
        outcomes, chances = [Outcomes.of(model, t) for t in _distinct_periods(model)], []
        for t, own in enumerate(p):
            each = outcomes[min(t, len(outcomes) - 1)]
            joint = own[each.action, np.arange(model.states.size)[:, None]] * each.chance
            chances.append(on_grid(joint / joint.sum(axis=1, keepdims=True)))
        return cls(model, on_grid(model.initial[0]), outcomes, chances)

    @cached_property
    def _bins(self) -> list[tuple[Ints, Ints]]:
        """Of each outcome: its cell, and 1 + the next state."""
        state = np.arange(self.model.states.size)[:, None]
        return [((each.action * len(state) + state).ravel(), each.following.ravel() + 1) for each in self.outcomes]

    def _steps(self, flows: Sequence[np.ndarray]) -> list[tuple[Steps, Floats]]:
        return [
            (self.outcomes[min(t, len(self.outcomes) - 1)].steps(t, t == len(flows) - 1), flow)
            for t, flow in enumerate(flows)
        ]

    def _tables(self, n: int, flows: Sequence[np.ndarray]) -> Counts:
        model, (cell, _), shape = self.model, self._bins[0], shape_of(self.model)
        choices = np.zeros((shape[0], shape[1] * shape[2]))
        for t in range(model.first_choice, model.periods):
            choices[min(t, len(choices) - 1)] += np.bincount(cell, flows[t], choices.shape[1])
        moved, entries = sum(flows[model.first_observed : -1], np.zeros(len(cell))), model.transitions.entries()
        moves = sums_at(self.outcomes[0].entry.ravel(), moved, len(entries.row) + 1)[:-1]
        return Counts(n=n, choices=choices.reshape(shape), moves=moves)

    def draw(self, n: int, rng: np.random.Generator) -> Counts | Visits:
        model, flows = self.model, []
        with dividing(rng) as divided:
            present = divided(np.array([n], np.int64), self.initial[None])[0]
            for t in range(model.periods):
                flows.append(divided(present, self.chances[min(t, len(self.chances) - 1)]).ravel())
                following = self._bins[min(t, len(self._bins) - 1)][1]
                present = np.bincount(following, flows[-1], len(present) + 1)[1:].astype(np.int64)
        sample: Counts | Visits
        if model.transitions.by_period or model.transitions.has_exit:
            sample = replace(visits_in_steps(model, self._steps(flows)), n=n)
        else:
            sample = self._tables(n, flows)
        sample.deal = lambda: expand_counts(model, self._steps(flows), rng)
        sample.resampler = partial(self._resample, flows)
        return sample

    def _resample(self, flows: Sequence[np.ndarray], rng: np.random.Generator) -> Counts | Visits:
        """A sample from the chain of the observed frequencies, from which the panel's individuals are drawn too."""
        seen = [flow.reshape(len(self.initial), -1) for flow in flows]
        chances = []
        for counts in seen:
            visits = counts.sum(axis=1, keepdims=True)
            chances.append(on_grid(np.where(visits > 0, counts / np.maximum(visits, 1), 1 / counts.shape[1])))
        n = seen[0].sum()
        return replace(self, initial=on_grid(seen[0].sum(axis=1) / n), chances=chances).draw(n, rng)


class TypeHistories:
    """The sampler of counts for a mixture. In its chain an exit is an action of its own: a + actions."""

    def __init__(self, model: Description, values: Values, p: Floats) -> None:
        """`p` is (type, period, action, state)."""
        self.model, (state, entering) = model, model.entering(values)
        initial, choice = np.zeros((model.states.size, len(p))), np.moveaxis(p, 0, -1)
        initial[state], moves, exits = entering.T, [], []
        for t in _distinct_periods(model):
            entries = model.transitions.entries(t)
            slots = right_aligned(np.diff(entries.start)).reshape(*p.shape[2:], -1)
            if model.transitions.has_exit:
                slots = np.concatenate((slots, np.full(slots.shape, -1)))
                exits.append(_exit_chances(model, t)[..., None])
            chances = entries.chances(entries.pool(model.transitions.parts, {}))
            moves.append((np.append(entries.target, -1)[slots], np.append(chances, 0.0)[slots]))
        if exits:
            choice = np.concatenate((choice * (1 - np.array(exits)), choice * np.array(exits)), axis=1)
        self.chain = HiddenChain(initial, choice, moves, model.periods)

    def _posterior(self, cells: Ints) -> Floats:
        """(history, type)."""
        choice, states = self.chain.choice, self.model.states.size
        with np.errstate(divide="ignore"):
            logs = np.log(self.chain.initial[cells[:, 0] % states])
            for t, column in enumerate(cells.T):
                action, state = np.divmod(column[column >= 0], states)
                logs[column >= 0] += np.log(choice[min(t, len(choice) - 1), action, state])
        return np.exp(log_softmax(logs))

    def _panel(self, cells: Ints, by_history: dict[str, np.ndarray]) -> Panel:
        """Each history as one individual, with these further columns."""
        model = self.model
        who, period = np.nonzero(cells[:, model.first_observed :] >= 0)
        action, state = np.divmod(cells[who, period + model.first_observed], model.states.size)
        left, action = np.divmod(action, len(model.actions))
        extra = {name: column[who] for name, column in by_history.items()}
        if model.transitions.has_exit:
            extra[EXIT] = left
        ids = np.cumsum(np.diff(who, prepend=-1) > 0) - 1
        return Panel(ids, period + model.first_observed, state, action, extra)

    def _visits(self, cells: Ints, weights: Floats, kinds: Ints | None = None) -> Visits:
        columns = {WEIGHT: weights} if kinds is None else {WEIGHT: weights, KIND: kinds}
        found = visits_in(self.model, self._panel(cells, columns))
        return replace(found, n=float(weights.sum()), deal=no_panel)

    def _with_types(self, cells: Ints, by_type: Floats) -> Visits:
        history, kind = np.nonzero(by_type)
        return self._visits(cells[history], by_type[history, kind], kind)

    def _statistics(self, cells: Ints, weights: Floats) -> list[np.ndarray]:
        if self.model.transitions.by_period:
            return [cells, weights]
        panel = self._panel(cells, {WEIGHT: weights})
        rows, entry = entries_of_moves(self.model, panel)
        return [cells, weights, sums_at(entry, panel.extra[WEIGHT][rows], len(self.model.transitions.entries().row))]

    def _sample(self, cells: Ints, weights: Floats, shares: Callable[[], Floats], rng: np.random.Generator) -> Visits:
        """The types are drawn only if asked for, given the histories, and from a stream of their own."""
        state = rng.bit_generator.state

        @cache
        def by_type() -> Floats:
            stream = type(rng.bit_generator)()
            stream.state = state
            return redrawn(weights, shares(), generator(stream.random_raw(4)))

        def expand() -> Panel:
            individuals = rng.permutation(np.repeat(np.arange(by_type().size), by_type().ravel().astype(int)))
            history, kind = np.divmod(individuals, len(self.model.types))
            return self._panel(cells[history], {KIND: kind})

        def resample(again: np.random.Generator) -> Visits:
            counts = redrawn(weights.sum(), weights, again)
            return self._sample(cells[counts > 0], counts[counts > 0], lambda: by_type()[counts > 0], again)

        sample = self._visits(cells, weights)
        sample.deal, sample.resampler, sample.as_drawn = expand, resample, partial(self._statistics, cells, weights)
        sample.with_types = cache(lambda: self._with_types(cells, by_type()))
        return sample

    def draw(self, n: int, rng: np.random.Generator) -> Visits:
        cells, weights = self.chain.grow(n, rng)
        return self._sample(cells, weights, partial(self._posterior, cells), rng)

    def expected(self, n: float) -> Visits:
        """Every history, with its expected count."""
        cells, weights = self.chain.grow(n, None)
        sample = self._visits(cells, weights)
        sample.with_types = cache(lambda: self._with_types(cells, in_proportion(weights, self._posterior(cells))))
        return sample
