"""Samples of a Markov model: counts for one type, and whole histories for a mixture."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.agents import type_shares
from hdmc.model.sampling import Sampler
from hdmc.samples.base import WEIGHT, Counts, Panel, Paths, Sample
from hdmc.samples.flows import Flows, right_aligned
from hdmc.samples.histories import HiddenChain, panel_of, paths_of, resampled

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


def _flows(model: "MarkovModel", p: Floats, initial: Floats) -> Flows:
    """The chain of one type, from its choice probabilities (period, action, state)."""
    transitions, states = model.transitions, model.states.size
    ends = np.flatnonzero(np.diff(transitions.start) == 0)
    row = np.concatenate((transitions.row, ends))
    order = np.argsort(row % states, kind="stable")
    slots = right_aligned(np.bincount(row % states, minlength=states))
    outcome = np.where(slots < 0, len(row), order[slots])
    entry, action = np.minimum(outcome, len(transitions.row)), np.append(row // states, 0)[outcome]
    chance = np.concatenate((transitions.values(), np.ones(len(ends)), [0.0]))[outcome]
    chances = p[:, action, np.arange(states)[:, None]] * chance
    chances /= chances.sum(axis=2, keepdims=True)
    target = np.append(transitions.target, states)[entry]
    return Flows(
        initial, chances, action, entry, target, p.shape, len(transitions.row), model.periods, model.first_choice
    )


def _observed_probabilities(model: "MarkovModel", values: Values) -> Floats:
    return model.probabilities(values, model.periods if model.horizon else 1)


def hidden_chain(model: "MarkovModel", values: Values) -> HiddenChain:
    transitions, shape = model.transitions, (len(model.actions), model.states.size, -1)
    slots = right_aligned(np.diff(transitions.start)).reshape(shape)
    move = np.append(transitions.values(), 0.0)[slots][..., None, None] * np.eye(len(model.types))
    initial = (model.initial * type_shares(model.types, values)[:, None]).T
    choice = np.moveaxis(_observed_probabilities(model, values), 0, -1)
    return HiddenChain(initial, choice, np.append(transitions.target, -1)[slots], move, model.periods)


def _paths(model: "MarkovModel", cells: Ints, weights: Floats) -> Paths:
    path, t = np.nonzero((cells[:, :-1] >= 0) & (cells[:, 1:] >= 0))
    moves, _ = model.transitions.count(cells[path, t], cells[path, t + 1] % model.states.size, weights[path])
    return Paths(n=float(weights.sum()), cells=cells, weights=weights, moves=moves)


def sampler(model: "MarkovModel", values: Values) -> Sampler:
    if len(model.types) == 1:
        return _flows(model, _observed_probabilities(model, values)[0], model.initial[0]).counts
    chain = hidden_chain(model, values)

    def drawn(cells: Ints, weights: Floats, rng: np.random.Generator) -> Sample:
        sample = _paths(model, cells, weights)
        sample.deal = partial(panel_of, cells, weights, model.states.size, rng)
        sample.resampler = lambda again: drawn(*resampled(cells, weights, again), again)
        return sample

    return lambda n, rng: drawn(*chain.grow(n, rng), rng)


def expected(model: "MarkovModel", values: Values, n: float) -> Sample:
    if len(model.types) == 1:
        return _flows(model, _observed_probabilities(model, values)[0], model.initial[0]).counts(n, None)
    return _paths(model, *hidden_chain(model, values).expected(n))


def outcomes(model: "MarkovModel", values: Values) -> dict[tuple[int | None, str], float]:
    whole = replace(model, first_choice=0)
    p = _observed_probabilities(model, values)
    p = np.broadcast_to(p, (len(p), model.periods, *p.shape[2:]))
    initial = np.broadcast_to(model.initial, (len(p), model.states.size))
    shares = type_shares(model.types, values)
    choices = np.sum([_flows(whole, p[k], initial[k]).counts(shares[k], None).choices for k in range(len(p))], axis=0)
    by_period = {t + 1: row for t, row in enumerate(choices.sum(axis=2))} | {None: choices.sum(axis=(0, 2))}
    rates = {t: row / row.sum() for t, row in by_period.items() if row.sum() > 0}
    return {(t, name): float(row[a]) for t, row in rates.items() for a, name in enumerate(model.actions)}


def used_cells(model: "MarkovModel", panel: Panel) -> tuple[np.ndarray, Ints]:
    """The rows whose choices are in the likelihood, and the position of each in the flattened counts."""
    cell = panel.action.astype(np.int64) * model.states.size + panel.state
    if model.horizon:
        cell += panel.period.astype(np.int64) * len(model.actions) * model.states.size
    used = (panel.period if model.horizon else panel.age) >= model.first_choice
    return used, cell[used]


def observed_moves(model: "MarkovModel", panel: Panel) -> tuple[Ints, Ints]:
    rows = np.flatnonzero(panel.continues)
    return panel.action[rows].astype(np.int64) * model.states.size + panel.state[rows], panel.state[rows + 1]


def collect(model: "MarkovModel", panel: Panel) -> Sample:
    sample: Sample
    weights = panel.extra.get(WEIGHT)
    if len(model.types) > 1:
        period = panel.period if model.horizon else panel.age
        sample = _paths(model, *paths_of(panel, period, model.states.size))
    else:
        shape = (model.periods if model.horizon else 1, len(model.actions), model.states.size)
        used, cell = used_cells(model, panel)
        choices = np.bincount(cell, None if weights is None else weights[used], np.prod(shape)).reshape(shape)
        moving = None if weights is None else weights[:-1][panel.continues]
        moves = model.transitions.count(*observed_moves(model, panel), moving)[0]
        sample = Counts(n=panel.individuals, choices=choices.astype(float), moves=moves)
    sample.deal = lambda: panel
    return sample
