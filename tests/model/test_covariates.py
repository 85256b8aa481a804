"""Covariates, random effects, continuations and derived outputs, against plain NumPy and other programs."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SHARED, call, frame, needs_shared, refusal, write
from scipy.special import logsumexp, softmax

import hdmc

VALUES = {"beta": 0.7, "beta_tilde": 0.85, "delta": 0.9, "wear": 0.3, "cost": 3.0, "rich": 0.4, "rent": 0.1}
INCOME = {"draw": {"lognormal": [3, 0.5]}}
REGION = {"draw": {"values": ["north", "south"], "shares": [0.3, 0.7]}}
DESIGN = {
    "horizon": 5,
    "states": {"miles": 4},
    "covariates": {"income": INCOME, "region": REGION},
    "covariate_points": 8,
    "actions": {
        "keep": {"utility": "-wear * miles", "transition": {"increments": [0.5, 0.5]}},
        "replace": {"utility": "-cost + rich * log(income) + 0.5 * (region == 'north')", "transition": {"to": 0}},
        "sell": {"terminating": True, "utility": -2, "continuation": "rent * log(income) / (1 - delta) / 4"},
    },
}
EFFECT = {"random_effects": {"normal": {"taste": "sd"}}, "utility": "taste * (action == 'keep')"}
TYPES = [{"name": "a", "share": 0.4, "parameters": {"cost": 1}}, {"name": "b", "share": 0.6, "parameters": {"cost": 4}}]
HELD = ["beta", "beta_tilde", "delta", "rent"]


def config(estimator=None, values=None, top=None, **design):
    values = VALUES | ({"sd": 0.8} if "random_effects" in design else {}) | (values or {})
    found = {"dgp": "custom", "parameters": values, "design": copy.deepcopy(DESIGN | design)}
    return found | {"estimators": [{"name": "mle", "fixed": HELD} | (estimator or {})]} | (top or {})


def plain(values, income, north, taste=0.0, horizon=5):
    """The choice probabilities (period, action, state) and the first period's welfare, for one individual."""
    beta, tilde, delta, miles = values["beta"], values["beta_tilde"], values["delta"], np.arange(4)
    keep = 0.5 * (np.eye(4) + np.eye(4)[np.minimum(miles + 1, 3)])
    replace = -values["cost"] + values["rich"] * np.log(income) + 0.5 * north
    u = np.array([taste - values["wear"] * miles, replace + 0 * miles, -2.0 + 0 * miles])
    ending, (v, w), found = values["rent"] * np.log(income) / (1 - delta) / 4, np.zeros((2, 4)), []
    for _ in range(horizon or 400):
        ev, ew = (np.array([keep @ each, each[0] + 0 * miles, ending + 0 * miles]) for each in (v, w))
        found.insert(0, p := softmax(u + beta * delta * ev, axis=0))
        z = u + tilde * delta * ev
        v = logsumexp(z, axis=0) + (1 - tilde) * delta * (softmax(z, axis=0) * ev).sum(axis=0)
        w = (p * (u - np.log(p) + delta * ew)).sum(axis=0)
    return np.array(found[: horizon or 1]), w


@pytest.mark.parametrize("horizon", [5, None])
def test_each_combination_is_solved_as_if_alone_and_has_its_welfare(horizon):
    found = config(horizon=horizon or "infinite")
    design = hdmc.load_study(found).design()
    columns = hdmc.Blocks(design.model).variables()
    own = [
        plain(VALUES, income, region == 0, horizon=horizon)
        for income, region in zip(columns["income"][::4], columns["region"][::4], strict=True)
    ]
    p = design.model.probabilities(design.values)
    np.testing.assert_allclose(p[0], np.concatenate([each for each, _ in own], axis=2), atol=1e-9)
    np.testing.assert_allclose(hdmc.Blocks(design.model).response(design.values, p).p, p, atol=1e-9)
    welfare = hdmc.counterfactual(found, add={"cost": 1}, welfare=True).query("outcome == 'welfare'").baseline.item()
    shares = np.where(columns["region"][::4] == 0, 0.3, 0.7) / 8
    assert welfare == pytest.approx(shares @ [each.mean() for _, each in own])


def test_the_likelihood_integrates_over_a_random_effect():
    panel = hdmc.simulate(found := config(**EFFECT), 30)
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    total = 0.0
    for _, rows in panel.groupby("id"):
        by_point = (plain(VALUES, rows.income.iloc[0], rows.region.iloc[0] == "north", 0.8 * z)[0] for z in points)
        total += np.log(
            weights @ [p[rows.period - 1, rows.action, rows.state].prod() for p in by_point] / weights.sum()
        )
    assert hdmc.predict(found, panel).attrs["log_likelihood"] == pytest.approx(total, abs=1e-5)


TWO = {"normal": {"taste": "sd", "slope": 0.3}, "correlation": [[1, "rho"], ["rho", 1]], "draws": 19}
SCORED = {
    "finite": config(),
    "infinite": config(horizon="infinite"),
    "an effect": config(**EFFECT | {"random_effects": {"normal": {"taste": "sd"}, "draws": 8}}),
    "two effects": config(
        values={"rho": 0.4}, random_effects=TWO, utility="(taste + slope * miles) * (action == 'keep')"
    ),
    "a normal shock": config(shocks={"normal": {"e": 0.5}, "draws": 8}, utility="e * (action == 'sell')"),
}


@pytest.mark.parametrize("case", SCORED)
def test_the_score_is_the_slope(case):
    study = hdmc.load_study(SCORED[case])
    model, values = study.design().model, study.design().values
    objective, x = (
        model.likelihood(model.names, {}).bind(study.sample(200)),
        np.array([values[name] for name in model.names]),
    )
    slopes = [(objective.at(x + step)[0] - objective.at(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(objective.at(x)[1], slopes, rtol=1e-4, atol=1e-4)


def test_two_effects_have_their_correlation():
    effects = hdmc.load_study(SCORED["two effects"]).design().model.random_effects
    scope = {each.name: each.numbers for each, _ in effects.draws} | {"sd": np.array(0.8), "rho": np.array(0.4)}
    values = np.array([each.numbers(scope) for each in effects.definitions().values()])
    weights = [kind.weight for kind in hdmc.load_study(SCORED["two effects"]).design().model.types]
    np.testing.assert_allclose(values * weights @ values.T, [[0.64, 0.096], [0.096, 0.09]])


LOGIT_EXIT = {"exit": {"logit": {"1": -1.0, "log(income)": -0.5}}}
WAGE = {"outcomes": {"pay": {"mean": "level * log(income)", "sd": 0.3}}}
RECOVERED = {
    "mle": config(top={"derived": {"ratio": "cost / wear"}}),
    "hotz-miller": config({"name": "hotz-miller", "degree": 3}),
    "least-squares": config({"name": "least-squares", "first_step": "frequency"}),
    "moments": config({"name": "moments"}),
    "a first step": config({"transitions": "estimated"}, **LOGIT_EXIT),
    "types": config({"starts": 2, "shares": ["log(income)"]}, types=TYPES),
    "an outcome": config(values={"level": 0.7}, **WAGE),
    "an effect": config({"starts": 1}, **EFFECT | {"random_effects": {"normal": {"taste": "sd"}, "draws": 12}}),
    "an infinite horizon": config(horizon="infinite", periods=4),
}


@pytest.mark.filterwarnings("ignore::hdmc.HdmcWarning")
@pytest.mark.parametrize("case", RECOVERED)
def test_a_fit_to_a_file_finds_the_truth_and_is_saved(case):
    write("m.yaml", RECOVERED[case])
    call("simulate", "m.yaml", "--n", 6000, "-o", "d.csv")
    truth = hdmc.load_study("m.yaml").design().truth
    rows = frame("fit", "m.yaml", "d.csv", "--interval", "wald", "--save", "saved.yaml").query("parameter in @truth")
    assert len(rows) >= 3 and (abs(rows.estimate - rows.parameter.map(truth)) < 4 * rows.se).all()
    change = "--change", "population.income=2 * income", "--cumulative"
    from_data = frame("counterfactual", "m.yaml", "--data", "d.csv", "--interval", "none", *change)
    np.testing.assert_allclose(frame("counterfactual", "saved.yaml", *change).change, from_data.change, atol=1e-6)
    np.testing.assert_allclose(frame("counterfactual", "m.yaml", *change).change, from_data.change, atol=0.03)


def test_a_run_has_true_values_and_sets_for_derived_outputs_and_can_leave_an_effect_out():
    top = {"derived": {"ratio": "cost / wear"}, "sample_sizes": [500], "replications": 2}
    found = config(
        {"interval": "profile"}, top=top, **EFFECT | {"random_effects": {"normal": {"taste": "sd"}, "draws": 4}}
    )
    found["estimators"].append(
        {"name": "mle", "label": "none", "fixed": HELD, "assume": {"random_effects": None, "utility": 0}}
    )
    assert set(frame("run", write("m.yaml", found), "-j1").query("parameter == 'ratio'").true) == {10}
    fits = frame("export").query("estimator == 'mle' and replication == 0").set_index("parameter")
    assert fits.lower.ratio < fits.estimate.ratio == pytest.approx(fits.estimate.cost / fits.estimate.wear)
    call("check", "-j1")


def test_a_scenario_sets_a_covariate_or_a_first_state():
    north = config(covariates={"income": INCOME, "region": {"draw": REGION["draw"] | {"shares": [1, 0]}}})
    for change, other in (
        ("population.region=north", north),
        ("population.miles=min(miles, 0)", config(initial={"miles": 0})),
    ):
        ours = hdmc.counterfactual(config(), change=[change]).counterfactual
        np.testing.assert_allclose(ours, hdmc.counterfactual(other, add={"cost": 1}).baseline)


def test_the_cumulative_share_is_that_of_a_large_sample():
    rows = hdmc.counterfactual(config(), add={"cost": 1}, cumulative=True).query("outcome == 'sell by then'")
    panel = hdmc.simulate(config(), 50_000)
    sold = (panel.action == 2).groupby(panel.period).sum().cumsum() / 50_000
    np.testing.assert_allclose(rows.baseline, [*sold, sold.iloc[-1]], atol=0.008)


def test_predictions_by_a_covariate_come_in_quantiles():
    found = config(covariate_points=40)
    rows = hdmc.predict(found, hdmc.simulate(found, 4000), by="income")
    assert rows.income.nunique() == 5 and (abs(rows.observed - rows.predicted) < 0.03).all()


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ({"covariates": {"income": INCOME, "region": REGION, "miles": {}}}, "also a state variable"),
        ({"covariates": {"income": INCOME, "region": REGION, "cost": {}}}, "also a parameter"),
        ({"covariate_points": 2_000_000}, "past the limit"),
        ({"covariates": {"income": {}, "region": REGION}, "covariate_points": None}, "has no distribution"),
        ({"transition": {"each": {"income": "same"}}}, "does not move"),
        ({"random_effects": EFFECT["random_effects"]}, "nothing uses this effect"),
        (EFFECT | {"types": TYPES}, "random effects or hidden types"),
    ],
)
def test_a_bad_design_is_refused(design, said):
    assert said in refusal("solve", write("m.yaml", config(**design)))


def test_estimators_that_cannot_take_them_say_so():
    assert "without covariates" in refusal("solve", write("m.yaml", config({"name": "pml"})))
    assert "random effect" in refusal("solve", write("m.yaml", config({"name": "hotz-miller"}, **EFFECT)))


@pytest.mark.parametrize(
    ("value", "rows", "said"),
    [
        ("", [4], "row 6: the covariate in column 'income' is missing"),
        ("x", [4], "row 6: column 'income' has the value 'x'"),
        ("7", slice(None), "in every row"),
        ("-1", [4], "income=-1"),
    ],
)
def test_a_bad_covariate_is_refused(value, rows, said):
    panel = hdmc.simulate(config(), 50).astype({"income": str})
    panel.loc[rows, "income"] = value
    panel.to_csv("d.csv", index=False)
    assert said in refusal("fit", write("m.yaml", config()), "d.csv")


@needs_shared
def test_mrozs_logit():
    study, data = ROOT / "examples/mroz.yaml", SHARED / "data/mroz_1987.csv"
    fit = hdmc.fit_panel(study, data, interval="wald")["mle"]
    assert fit.fit.objective == pytest.approx(-401.7652, abs=1e-4)
    assert [fit.params.income, fit.std_errors.income, fit.params.young] == pytest.approx(
        [-0.02135, 0.00842, -1.44335], abs=1e-5
    )
    row = hdmc.counterfactual(study, data=data, interval="none").iloc[-1]
    assert [row.baseline, row.counterfactual] == pytest.approx([0.56839, 0.56065], abs=1e-5)


@needs_shared
@pytest.mark.filterwarnings("ignore::hdmc.HdmcWarning")
def test_vella_and_verbeeks_logits():
    fits = hdmc.fit_panel(
        ROOT / "examples/unions.yaml", pd.read_csv(SHARED / "data/vella_verbeek_1998.csv"), interval="wald"
    )
    assert [fits[label].fit.objective for label in ("pooled", "mle")] == pytest.approx([-1404.135, -1299.468], abs=1e-3)
    assert fits["mle"].params.tolist() == pytest.approx([-3.3931, 0.2499, 1.5042, 2.6622, 1.9864], abs=1e-4)
    assert fits["mle"].std_errors[["stay", "sd"]].tolist() == pytest.approx([0.1579, 0.1652], abs=2e-4)


@pytest.mark.filterwarnings("ignore::hdmc.HdmcWarning")
def test_a_saved_fit_heeds_or_refuses_a_change_as_the_data_do():
    actions = {name: DESIGN["actions"][name] for name in ("keep", "sell")}
    found = config(
        {"transitions": "estimated"},
        actions=actions,
        utility="(rich + cost * (region == 'north')) * (action == 'keep')",
        exit=0.1,
    )
    call("simulate", write("m.yaml", found), "--n", 500, "-o", "d.csv")
    call("fit", "m.yaml", "d.csv", "--interval", "wald", "--save", "saved.yaml")
    routes = ("saved.yaml",), ("m.yaml", "--data", "d.csv", "--interval", "none")
    saved, direct = (frame("counterfactual", *route, "--change", "design.exit=0.5").change for route in routes)
    assert saved.any() and saved.tolist() == pytest.approx(direct.tolist(), abs=1e-6)
    for route in routes:
        assert "population" in refusal(
            "counterfactual", *route, "--change", "design.covariates.income.draw.lognormal=[4, 1]"
        )
