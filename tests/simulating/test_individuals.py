"""The compiled sampler of individuals, against the one that moves any groups."""

from functools import partial

import numpy as np
from agreement import design_of
from hypothesis import given
from hypothesis import strategies as st
from random_models import random_model

from hdmc.samples.digests import sample_digest
from hdmc.samples.draws import generator
from hdmc.simulating.individuals import Individuals, one_by_one
from hdmc.simulating.shocked import Shocked
from hdmc.simulating.summaries import collect, visits_in


@given(st.integers(0, 10**6), st.booleans(), st.integers(0, 3))
def test_a_compiled_period_has_the_draws_of_the_general_one(seed, moving, t):
    design = design_of(random_model(seed, **{"moving": True, "whole": False} if moving else {}).config)
    solution, rng = design.model.solution(design.values), generator(seed)
    sampler, state = Individuals(solution), rng.integers(design.model.states.size, size=300)
    shocked = Shocked(solution, t, state, kind := rng.integers(len(design.model.types), size=300), rng)
    split = partial(one_by_one, generator(1))
    who, steps, _ = sampler._period(t, state, kind, shocked.probabilities(), np.ones(300), split)
    np.testing.assert_array_equal(sampler._lived(shocked, generator(1)), [who, *steps[2:]])


@given(st.integers(0, 10**6))
def test_tables_that_are_counted_as_they_are_drawn_are_those_of_the_panel(seed):
    case = random_model(seed, types=False, timed=False, limited=False, exit=False)
    design = design_of(case.config, design=case.config["design"] | {"sampling": "individuals"})
    sample = design.sampler(50, generator(seed))
    counted = collect(design.model, sample.panel)
    np.testing.assert_array_equal(sample.choices, counted.choices)
    np.testing.assert_array_equal(sample.moves, counted.moves)
    assert sample_digest(sample) == sample_digest(visits_in(design.model, sample.panel))
