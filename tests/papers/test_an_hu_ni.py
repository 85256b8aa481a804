import itertools

import numpy as np
import pytest
from helpers import call, errors, exact_fit, fitter, frame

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


ONE_TYPE, ONE_STATE = {"beta2": 1, "alpha4": 0, "alpha6": 0}, {"gamma2": 0, "alpha3": 0, "alpha5": 0}


@pytest.mark.parametrize(
    ("changes", "counts"),
    [({}, [4, 2, 2]), (ONE_TYPE, [2, 1, 2]), (ONE_STATE, [2, 2, 1]), (ONE_TYPE | ONE_STATE, [1, 1, 1])],
)
def test_ranks_count_types_and_states_and_never_too_many(changes, counts):
    study = hdmc.load_study("ahn-ranks", [f"parameters.{name}={value}" for name, value in changes.items()])
    found = fitter(study.designs[0])
    assert list(found(study.sample(10**12)).estimates.values()) == counts
    assert [study.designs[0].truth[name] for name in ("hidden_values", "types", "hidden_states")] == counts
    small = [found(study.sample(2000, r)).estimates for r in range(20)]
    assert all(list(each) == ["hidden_values"] and each["hidden_values"] <= counts[0] for each in small)


def test_equation_18_gives_the_utilities():
    design = hdmc.load_study("ahn-ranks").designs[0]
    found = exact_fit(design, 1, 1e12).estimates
    assert [found[f"u_x{x}_h{h}_type2"] for x, h in np.ndindex(2, 2)] == pytest.approx([-0.5, -3, 2, -0.5], abs=1e-3)
