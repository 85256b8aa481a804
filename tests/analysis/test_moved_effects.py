"""A first step's noise needs the effects under many nearby transitions, for which one back end is used again."""

import numpy as np
from agreement import design_of
from hypothesis import given
from hypothesis import strategies as st
from random_models import random_model

from hdmc.config.schema import Scenario
from hdmc.effects.fitted import FittedModel
from hdmc.effects.outputs import TOTALS, EffectFunctions
from hdmc.effects.scenarios import Exercise
from hdmc.model.variant import Variant


def shaken(part, rng):
    table = part.known
    weights = table.probability * rng.uniform(0.5, 1.5, len(table.probability))
    return part.with_probabilities(weights / np.bincount(table.row, weights)[table.row])


@given(
    st.integers(0, 10**6), st.sampled_from([{"add": {"slope": 0.3}}, {"set": {"slope": 0.1}, "beliefs": "rational"}])
)
def test_effects_under_other_transitions_are_those_of_a_new_model(seed, change):
    design, rng = design_of(random_model(seed, timed=False).config), np.random.default_rng(seed)
    exercises = [Exercise("more", Scenario(**change, welfare=True), design, Variant())]
    fitted = FittedModel.of_truth(design)
    effects = EffectFunctions(exercises, fitted, TOTALS)
    for _ in range(3):
        parts = tuple(shaken(part, rng) for part in design.model.transitions.parts)
        anew = EffectFunctions(exercises, fitted.with_model(design.model.with_parts(parts)), TOTALS)
        np.testing.assert_allclose(effects.with_parts(parts), anew.at_estimate, atol=1e-11)
    np.testing.assert_array_equal(effects([design.values])[0], effects.at_estimate)
