"""The Markov model that an estimator fits: another agent, a first step, or other beliefs."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hdmc.errors import SettingsError
from hdmc.model.discrete import DiscreteModel
from hdmc.model.variant import Variant

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


def variant_of(design: "MarkovModel", variant: Variant) -> DiscreteModel:
    if variant.shares is not None and len(design.initial) == 1:
        return design.structure.variant(variant)
    variant.allow("agent", "transitions", "beliefs", "known_action", "known_state")
    model = design.with_agents(variant)
    if variant.transitions == "known" and any(block.kind == "unknown" for block in design.transitions.blocks):
        raise SettingsError((("transitions",), "the design does not give them all; use 'estimated'"))
    if variant.transitions:
        model = replace(model, estimate_transitions=variant.transitions == "estimated")
    if model.estimate_transitions:
        model = replace(model, transitions=model.transitions.at(model.transitions.uniform))
    return model
