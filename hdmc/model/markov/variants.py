"""The Markov model that an estimator fits: another agent, a first step, or other beliefs."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hdmc.errors import SettingsError
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_rows
from hdmc.model.variant import Variant

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


def variant_of(design: "MarkovModel", variant: Variant) -> "MarkovModel":
    variant.allow("agent", "transitions", "beliefs", "known_action", "known_state")
    model, normalised = design, variant.known_action is not None or variant.known_state is not None
    if variant.agent:
        model = replace(model, types=tuple(replace(kind, agent=variant.agent) for kind in model.types))
    if variant.transitions == "known" and any(block.kind == "unknown" for block in design.transitions.blocks):
        raise SettingsError((("transitions",), "the design does not give them all; use 'estimated'"))
    if variant.transitions:
        model = replace(model, estimate_transitions=variant.transitions == "estimated")
    if model.estimate_transitions:
        model = replace(model, transitions=model.transitions.at(model.transitions.uniform))
    beliefs = variant.beliefs or ("stated" if design.beliefs_known and not normalised else "subjective")
    if beliefs == "stated" and not design.beliefs_known:
        raise SettingsError((("beliefs",), "this model's beliefs are unknown; use 'subjective' or 'rational'"))
    if beliefs != "subjective" and normalised:
        raise SettingsError((("beliefs",), "known_action and known_state need 'beliefs: subjective'"))
    if beliefs == "stated":
        return model
    types = tuple(replace(kind, beliefs=()) for kind in model.types)
    free = _free_rows(design, variant) if beliefs == "subjective" else frozenset()
    return replace(model, types=types, free_rows=free, beliefs_known=True)


def _free_rows(model: "MarkovModel", variant: Variant) -> frozenset[tuple[int, int]]:
    rows, moving = belief_rows(model.transitions), [a for a, ends in enumerate(model.terminating) if not ends]
    known = moving[-1] if variant.known_action is None else model.action_index(variant.known_action, "known_action")
    if rows > MOST_BELIEF_ROWS:
        raise SettingsError(
            (("beliefs",), f"subjective beliefs need at most {MOST_BELIEF_ROWS} states; use 'rational'")
        )
    if variant.known_state is not None and not 0 <= variant.known_state < rows:
        raise SettingsError((("known_state",), f"use a state from 0 to {rows - 1}"))
    every = ((a, x) for a in moving for x in range(rows))
    return frozenset((a, x) for a, x in every if a != known or variant.known_state not in (None, x))
