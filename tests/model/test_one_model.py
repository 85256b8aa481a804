"""How a model is spelled decides nothing but its default sampler."""

import pkgutil

import numpy as np
import pandas as pd
import pytest
from helpers import call, frame, refusal, write

import hdmc

MATRIX = [[0.6, 0.3, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]]
BACK = [[0.8, 0.1, 0.1], [0.7, 0.2, 0.1], [0.5, 0.3, 0.2]]
TYPES = {"low": {"share": 0.4, "parameters": {"cost": 2.5}}, "high": {"share": 0.6, "parameters": {"cost": 0}}}


def spelled(each, estimator, terminating=True, beta=0.7, **design):
    def moves(matrix):
        return {"transition": {"each": {"x": matrix}} if each else matrix}

    utility = {"cost": -1, "gain": "x" if each else [0, 1, 2]}
    actions = {
        "wait": moves(MATRIX),
        "act": {"utility": utility} | ({"terminating": True} if terminating else moves(BACK)),
    }
    return {
        "dgp": "custom",
        "parameters": {"delta": 0.9, "cost": 1.5, "gain": 0.8} | ({"beta": beta} if beta < 1 else {}),
        "design": {"horizon": 6, "states": {"x": 3}, "actions": actions} | design,
        "estimators": [estimator],
        "sample_sizes": [5000],
    }


@pytest.mark.parametrize(
    ("estimator", "design"),
    [
        ({"name": "ols"}, {}),
        ({"name": "mle", "se": "joint-opg", "fixed": ["delta"]}, {}),
        ({"name": "mle", "types": "observed", "fixed": ["delta", "beta"]}, {"types": TYPES}),
        ({"name": "closed-form", "fixed": ["delta"]}, {"terminating": False, "beta": 1, "horizon": 10}),
        ({"name": "pml", "restriction": "average", "fixed": ["delta"]}, {"terminating": False, "horizon": "infinite"}),
    ],
    ids=lambda each: each.get("name", ""),
)
def test_two_spellings_take_the_same_estimators_and_give_the_same_estimates(estimator, design):
    names = [write(f"{each}.yaml", spelled(each, estimator, **design)) for each in (False, True)]
    call("simulate", names[0], "--n", 5000, "-o", "panel.csv")
    flags = "panel.csv", "--interval", "wald", "--calibration", "asymptotic", "--bootstrap", 5, "-j1"
    one, other = (frame("fit", name, *flags) for name in names)
    assert one.estimate.notna().any()
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


@pytest.mark.parametrize("sampling", ["counts", "individuals"])
def test_the_sampler_can_be_chosen_and_then_spelling_does_not_change_the_draws(sampling):
    def drawn(each, **design):
        return hdmc.load_study(spelled(each, "mle", **design)).sample(500).choices

    assert np.array_equal(drawn(False, sampling=sampling), drawn(True, sampling=sampling))
    assert np.array_equal(drawn(False), drawn(False, sampling=sampling)) == (sampling == "counts")
    assert "did you mean 'counts'" in refusal("solve", write("c.yaml", spelled(True, "mle", sampling="count")))


def test_logit_shares_are_recovered_from_a_late_start():
    types = {"low": TYPES["low"] | {"share": {"logit": {"1": -1, "x": 0.8}}}, "high": {"parameters": {"cost": 0}}}
    config = spelled(True, {"name": "mle", "fixed": ["delta"]}, False, 1, types=types, first_observed=2, horizon=8)
    table = frame("run", write("c.yaml", config | {"sample_sizes": [30_000]}), "-r3", "-j1")
    assert (abs(table["mean"] - table.true) < 0.15).all() and "share_low_x" in set(table.parameter)


def test_a_refusal_names_the_fact_that_is_missing():
    config = spelled(True, "ols")
    config["design"]["actions"]["act"]["utility"]["gain"] = "x * period"
    assert "the same in every period" in refusal("solve", write("c.yaml", config))


def test_no_folder_hides_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(hdmc.__path__)} & set(hdmc.__all__)
