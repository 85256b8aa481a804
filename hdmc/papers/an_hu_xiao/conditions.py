"""Assumptions 4, 5, 10, 12 and 13, at a design's exact probabilities."""

from collections.abc import Iterator

import numpy as np

from hdmc.analysis.conditions import ZERO, beliefs_in_question, distinct, is_small_markov, rank_condition
from hdmc.arrays import Floats, Values
from hdmc.config.paper import Condition
from hdmc.discrete.model import DiscreteModel
from hdmc.estimators import type_probabilities
from hdmc.estimators.decomposition import windows
from hdmc.model.base import Model
from hdmc.model.beliefs import MOST_BELIEF_ROWS
from hdmc.papers.an_hu_xiao import closed_form
from hdmc.samples.visits import Visits


def _beliefs(model: DiscreteModel, values: Values) -> Iterator[Condition]:
    held, paper = model.marginals(model.believed[0], values)[0], "An, Hu and Xiao, Assumption"
    log_p = np.log(model.probabilities(values)[0])
    if not model.horizon:
        matrix = closed_form.stationary_system(model, log_p[0], values["delta"])[0]
        yield rank_condition(f"{paper} 10: w moves values as utility cannot (were action 0's beliefs known)", matrix)
        return
    log_p, known = log_p[model.first_choice : model.periods], len(held) - 1
    yield rank_condition(f"{paper} 4: beliefs differ between actions", (held[0] - held[known])[:-1, :-1])
    if len(log_p) < 3:
        return
    xi = closed_form.liveliest(closed_form.variation(log_p, known, False)[0])
    yield rank_condition(f"{paper} 5A: one row known", np.hstack((xi[1:], xi[:-1])))
    yield rank_condition(
        f"{paper} 5B: one action known",
        closed_form.known_action_system(xi, closed_form.tilde(held[known]), values["delta"] or 1),
    )
    if "final-periods" in model.features:
        eta = closed_form.liveliest(closed_form.variation(log_p, known, True)[0])
        yield rank_condition(f"{paper} 5C: one row known, with the last period", np.hstack((eta[1:], eta[:-1])))
        yield rank_condition(f"{paper} 5D: one action known, with the last period", eta)


def _choose_differently(chosen: Floats, pair: Floats, types: int) -> Condition:
    """The eigenvalues are the types' chances of one action, given a state and the next."""
    roots = np.linalg.eigvals(chosen @ np.linalg.pinv(pair.sum(axis=0), rcond=ZERO))
    name = "An, Hu and Xiao, Assumption 13: the types choose differently, given a state and the next"
    return distinct(name, roots[np.argsort(-abs(roots))[:types]])


def _mixture(model: DiscreteModel, exact: Visits) -> Iterator[Condition]:
    reach, types = type_probabilities.reach_of(model), len(model.types)
    joint = type_probabilities.neighbour_counts(
        *windows(
            exact.cells[:, : model.first_choice + 2 * reach + 2][:, -2 * reach - 1 :], exact.weights, 2 * reach + 1
        ),
        model,
    )
    pairs = joint.reshape(-1, *joint.shape[2:])
    pairs = pairs[np.argsort(-np.linalg.svd(pairs.sum(axis=1), compute_uv=False)[:, types - 1], kind="stable")]
    revealing = "An, Hu and Xiao, Assumption 12: past and future choices reveal the types (best states)"
    yield rank_condition(revealing, pairs[0].sum(axis=0), types)
    # Where only one action leads from a state to the next, every type has taken it. Other states may tell them apart.
    usable = (pair for pair in pairs if rank_condition(revealing, pair.sum(axis=0), types).holds)
    tried = (_choose_differently(chosen, pair, types) for pair in usable for chosen in pair[::-1])
    first = _choose_differently(pairs[0][-1], pairs[0], types)
    yield first if first.holds else next((each for each in tried if each.holds), first)


def conditions(model: Model, values: Values) -> Iterator[Condition]:
    if not is_small_markov(model) or model.belief_rows > MOST_BELIEF_ROWS:
        return
    if beliefs_in_question(model):
        yield from _beliefs(model, values)
    elif "hidden-types" in model.features and len(model.initial) == 1:  # first states say nothing of the type
        exact = model.expected(values, 1.0)
        assert isinstance(exact, Visits)
        yield from _mixture(model, exact)
