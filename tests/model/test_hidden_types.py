"""Mixtures in any Markov model."""

import numpy as np
import pytest
from helpers import call, design_of, errors, exact_fit, machine, write

import hdmc
from benchmarks import plain


def mixture(types, estimator, **design):
    config = machine(parameters={"delta": 0.9, "wear": 0.8, "cost": 2.0}, estimators=[estimator])
    config["design"] |= {"periods": 4, "types": types, **design}
    return hdmc.load_study(config).designs[0]


COSTS = {"dear": {"share": 0.3, "parameters": {"cost": 3}}, "cheap": {"share": 0.7, "parameters": {"cost": 0.5}}}
BETAS = {"patient": {"share": 0.6, "parameters": {"beta": 0.9}}, "hasty": {"share": 0.4, "parameters": {"beta": 0.2}}}


def test_the_mixture_likelihood_agrees_with_a_sum_over_individuals():
    design = mixture(COSTS, "mle")
    sample, actions = design.sampler(200, np.random.default_rng(1)), machine()["design"]["actions"]
    q, panel = np.array([actions["keep"]["beliefs"], actions["replace"]["transition"]], float), sample.panel
    log_p = [plain.stationary(np.array([[0, -0.8, -1.6], [-cost] * 3]), q, (1, 1, 0.9)) for cost in (3, 0.5)]
    each = np.exp([np.bincount(panel.id, table[panel.action, panel.state]) for table in log_p])
    likelihood = design.form.likelihood((), design.values)
    likelihood.load(sample)
    assert likelihood.at(np.zeros(0))[0] == pytest.approx(np.log([0.3, 0.7] @ each).sum(), abs=1e-9)


@pytest.mark.parametrize("types", [COSTS, dict(reversed(COSTS.items())), BETAS])
def test_a_mixture_is_recovered_under_its_own_labels(types):
    design = mixture(types, {"name": "mle", "fixed": ["delta"]})
    assert max(errors(design, exact_fit(design, n=1e12)).values()) < 1e-3


def test_types_with_their_own_beliefs_are_recovered():
    beliefs = ([[0.9, 0.1], [0.1, 0.9]], [[0.2, 0.8], [0.7, 0.3]])
    types = [
        {"share": 0.5, "beliefs": {"0": each}, "parameters": {"u1_x1": u}}
        for each, u in zip(beliefs, (-1, 1), strict=True)
    ]
    design = design_of("an-hu-xiao-infinite", {"name": "mle", "fixed": ["delta"]}, types=types, periods=3)
    found = errors(design, exact_fit(design, n=1e12))
    assert "s0_11_type2" in found and max(found.values()) < 0.01


@pytest.mark.parametrize(
    ("dgp", "design"), [("an-hu-xiao-finite", {"initial": None, "horizon": 5}), ("an-hu-xiao-infinite", {"periods": 3})]
)
def test_theorem_4_is_exact(dgp, design):
    names = ["u1", "u2", "u3"] if "horizon" in design else ["u1_x1", "u1_x2"]
    types = [{"share": share, "parameters": dict.fromkeys(names, u)} for share, u in ((0.35, 1.0), (0.65, -1.0))]
    design = design_of(dgp, "type-probabilities", types=types, **design)
    assert max(errors(design, exact_fit(design)).values()) < 1e-8


@pytest.mark.parametrize(("order", "warned"), [("abc", True), ("acb", False)])
def test_a_near_tie_in_what_labels_the_types_is_warned_of(order, warned):
    utilities = {"a": {"taste": 1}, "b": {"taste": -1}, "c": {"cost": -1}}
    actions = {name: {"utility": utilities[name], "transition": [[1]]} for name in order}
    types = {"one": {"share": 0.5, "parameters": {"taste": -1.01}}, "other": {"share": 0.5}}
    config = machine(parameters={"delta": 0.5, "taste": 1, "cost": 1}, replications=1)
    config |= {"design": {"states": 1, "actions": actions, "types": types}, "estimators": ["mle"]}
    assert ("nearly the same mean probability" in call("run", write("c.yaml", config), "-j1").stderr) == warned
