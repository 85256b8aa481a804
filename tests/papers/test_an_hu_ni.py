import itertools

import numpy as np
import pytest
from helpers import call, errors, exact_fit, frame

import hdmc
from benchmarks import plain


def test_the_forward_algorithm_agrees_with_enumeration_also_across_gaps():
    study = hdmc.load_study("ahn-interactions", ["design.periods=4"])
    design, sample = study.designs[0], study.sample(25)
    sample.cells[::3, 1] = -1
    p, q, first = plain.hidden_law(design.values, np.zeros((2, 4)))
    total = 0.0
    for cells, weight in zip(sample.cells, sample.weights, strict=True):
        chance, seen = 0.0, [range(4) if cell < 0 else [cell] for cell in cells]
        for kind, path, hidden in itertools.product(range(2), itertools.product(*seen), np.ndindex(2, 2, 2, 2)):
            y, state = np.array(path) // 2, 2 * (np.array(path) % 2) + hidden
            chance += first[kind, state[0]] * p[kind, y, state].prod() * q[kind, y[:-1], state[:-1], state[1:]].prod()
        total += weight * np.log(chance)
    likelihood = design.form.likelihood((), design.values)
    likelihood.load(sample)
    assert likelihood.at(np.zeros(0))[0] == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize(("name", "k"), [("ahn-interactions", 0), ("ahn-interactions", 1), ("ahn-as-printed", 1)])
def test_exact_probabilities_give_the_truth(name, k):
    design = hdmc.load_study(name).designs[0]
    assert max(errors(design, exact_fit(design, k, 1e12)).values()) < 1e-3


def test_the_spectral_stage_reports_that_assumption_6_fails():
    text = call("run", "ahn-as-printed", "-j1", "-r2", "--set", "estimators=spectral").stdout
    assert "Assumption 6 fails" in text and (frame("table").failed == 2).all()
