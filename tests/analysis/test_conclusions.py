"""From a fit to effects, predictions and a saved study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import call, frame, refusal, write
from random_models import random_model

import hdmc

RISING = {"increments": [0.4, 0.6]}
TYPES = {"cheap": {"share": 0.4, "parameters": {"cost": 1}}, "dear": {"share": 0.6, "parameters": {"cost": 4}}}


def machines(*estimators, parameters=None, **design):
    actions = {
        "keep": {"utility": {"wear": "-x"}, "transition": RISING},
        "replace": {"utility": {"cost": -1}, "transition": RISING | {"origin": 0}},
    }
    return {
        "dgp": "custom",
        "parameters": {"delta": 0.9, "wear": 0.6, "cost": 3} | (parameters or {}),
        "design": {"periods": 6, "states": {"x": 5}, "actions": actions, **design},
        "estimators": [{"name": "mle", "fixed": {"delta": 0.9}} | each for each in estimators or [{}]],
        "counterfactuals": {"subsidy": {"add": {"cost": -1}, "welfare": True}},
    }


def totals(config, **options):
    found = hdmc.counterfactual(config, jobs=1, **options)
    return found[found.period.isna()].set_index("outcome")


def test_the_population_is_the_datas_first_rows_unless_the_config_states_one():
    data = hdmc.simulate(machines(initial={"x": 0}), 3000)
    found = hdmc.counterfactual(machines(), data=data, mean="x", interval="none")
    assert (
        found.query("period == 1 and outcome == 'x'").baseline.item() == 0
        and "data's first rows" in found.attrs["notes"][0]
    )
    stated = hdmc.counterfactual(machines(initial={"x": 4}), data=data, mean="x", interval="none")
    assert stated.query("period == 1 and outcome == 'x'").baseline.item() == pytest.approx(4)


def test_individuals_who_enter_late_join_in_their_own_period():
    data = hdmc.simulate(machines(horizon=6), 4000)
    data = data[data.period > data.id % 3]
    found = hdmc.counterfactual(machines(horizon=6), data=data, mean="x", interval="none").query("outcome == 'x'")
    assert found.baseline.to_numpy() == pytest.approx(
        [*data.groupby("period").state.mean(), data.state.mean()], abs=0.04
    )


@pytest.mark.parametrize(
    ("first_step", "weight"), [(RISING, None), ({"each": {"x": {"given": ["x"]}}}, None), (RISING, "w")]
)
def test_standard_errors_with_a_first_step_agree_with_the_bootstrap(first_step, weight):
    config = machines({"transitions": "estimated"}, initial={"x": 2}) | {"data": {"weight": weight}}
    data = hdmc.simulate(config, 1500).assign(w=lambda rows: 1 + rows.id % 3)
    config["design"]["actions"]["keep"]["transition"] = first_step
    options = {
        "data": data,
        "change": "design.actions.replace.transition={increments: [1], origin: 0}",
        "mean": "x",
        "welfare": True,
    }
    wald, drawn = totals(config, interval="wald", **options), totals(config, bootstrap=150, **options)
    assert wald.se.to_numpy() == pytest.approx(drawn.se.to_numpy(), rel=0.2)


def test_a_profile_set_is_wald_s_in_a_large_sample_and_so_with_a_costly_model(monkeypatch):
    found = totals(machines(), n=100_000)
    assert (found.interval == "profile").all()
    assert (found.upper - found.lower).to_numpy() == pytest.approx(2 * 1.96 * found.se.to_numpy(), rel=0.01)
    small = totals(machines(), n=60)
    monkeypatch.setattr("hdmc.discrete.model.is_costly", lambda model: True)
    ends = ["lower", "upper"]
    assert abs(totals(machines(), n=60)[ends] - small[ends]).div(small.se, axis=0).max(axis=None) < 0.1


def test_no_end_is_sought_directly_where_beta_tilde_is_at_its_bound(monkeypatch):
    config = random_model(250, types=False).config | {"data": {"weight": "w"}}
    config["estimators"] = [{"name": "mle", "fixed": ["delta"], "calibration": "asymptotic"}]
    options = {"data": hdmc.simulate(config, 1500).assign(w=lambda rows: 1 + rows.id % 3), "add": {"slope": 0.4}}
    thorough = totals(config, **options).loc["a"]
    monkeypatch.setattr("hdmc.discrete.model.is_costly", lambda model: True)
    found, width = totals(config, **options).loc["a"], thorough.upper - thorough.lower
    assert (found.lower, found.upper) == pytest.approx((thorough.lower, thorough.upper), abs=0.01 * width)


def test_an_effect_says_whether_it_is_identified():
    config = machines(parameters={"fuel": 0.1})
    config["design"]["actions"]["keep"]["utility"]["fuel"] = "-2 * x"
    data = hdmc.simulate(config, 1000)
    with pytest.warns(hdmc.IdentificationWarning) as caught:
        known, lost = (
            totals(config, data=data, **change).loc["replace"]
            for change in ({"add": {"cost": 1}}, {"change": "wear=0"})
        )
    assert 0 < known.upper - known.lower < 5 * known.se
    assert np.isnan(lost.se) and lost.upper - lost.lower > 0.5
    assert sum("the effect on" in str(each.message) for each in caught) == 1


def test_a_change_to_one_action_leaves_the_others_their_first_step():
    config = machines({"transitions": "estimated"}, transition={"each": {"x": RISING}}, initial={"x": 0})
    for action in config["design"]["actions"].values():
        del action["transition"]
    faster = config | {"design": config["design"] | {"transition": {"each": {"x": {"increments": [0.1, 0.9]}}}}}
    change = "design.actions.replace.transition={each: {x: {to: 0}}}"
    found = totals(config, data=hdmc.simulate(faster, 20_000), change=change, interval="none", mean="x")
    assert found.counterfactual["x"] == pytest.approx(
        totals(faster, change=change, mean="x").counterfactual["x"], abs=0.03
    )


def test_shares_in_a_late_state_are_not_applied_to_the_first():
    config = machines({"shares": ["x == 1", "x == 2", "x == 3", "x == 4"]}, types=TYPES, first_observed=4)
    fitted, true = (hdmc.counterfactual(config, estimator=label) for label in ("mle", None))
    assert fitted.counterfactual.to_numpy() == pytest.approx(true.counterfactual.to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    "key",
    [
        "agent=naive",
        "types.cheap.parameters.cost=2",
        "types={cheap: {share: 0.9}, dear: {share: 0.1}}",
        "actions.keep.beliefs=same",
        "actions.repair={utility: {cost: -0.5}, transition: same}",
        "periods=9",
    ],
)
@pytest.mark.parametrize("label", [None, "mle"])
def test_a_change_to_the_design_gives_the_rates_of_that_design(key, label):
    from hdmc.config.redesign import merged_design

    config = machines(
        {"agent": "sophisticated", "beliefs": "rational"}, parameters={"beta": 0.6}, types=TYPES, horizon=9
    )
    path, value = key.split("=", 1)
    change = yaml.safe_load(value)
    for name in reversed(path.split(".")):
        change = {name: change}
    design = hdmc.load_study(config | {"design": merged_design(config["design"], change)}).designs[0]
    found = hdmc.counterfactual(config, change=f"design.{key}", estimator=label)
    rates = list(design.model.outcomes(design.values).values())
    if key == "periods=9":  # the rows of all periods are over those that the baseline has too
        rates[-2:] = found.baseline[-2:]
    assert found.counterfactual.to_numpy() == pytest.approx(rates, abs=1e-4)
    assert abs(found.change).max() > 1e-3 or found.baseline.isna().any()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--change", "design.first_choice=2"], "changes the sample"),
        (["--change", "agent=naive"], "needs a value for beta"),
        (["--change", "design.actions.keep.utility.fuel=x"], "needs a value for fuel"),
        (["--money", "price"], "no parameter of utility"),
        (["--mean", "y"], "no variable 'y'"),
        (["--interval", "wald"], "need a sample"),
    ],
)
def test_what_cannot_take_effect_is_refused(flags, cause):
    assert cause in refusal("counterfactual", write("m.yaml", machines()), *flags)


def test_welfare_in_money_and_the_plot():
    plain, money = totals(machines()), totals(machines(), money="wear", plot="paths.png")
    assert (
        money.change["welfare"] == pytest.approx(plain.change["welfare"] / 0.6)
        and Path("paths.png").stat().st_size > 5000
    )


ASSUMING = machines(
    {"label": "right", "counterfactuals": "subsidy"},
    {"label": "one-type", "assume": {"types": None}, "counterfactuals": "subsidy"},
    {"label": "short", "assume": {"horizon": 6, "types": None}, "transitions": "estimated"},
    {"label": "no-wear", "assume": {"actions": {"keep": {"utility": {"wear": None}}}}},
    types=TYPES,
) | {"sample_sizes": [2000], "replications": 6}


def test_estimators_with_their_own_assumptions_go_to_their_limits_on_the_same_draws():
    call("run", write("m.yaml", ASSUMING), "-j2")
    table = frame("table", "--measures").set_index(["estimator", "parameter"])
    assert np.isnan(table.true["one-type", "cost"]) and ("no-wear", "wear") not in table.index
    assert table.true["one-type", "subsidy.welfare"] == pytest.approx(totals(ASSUMING).change["welfare"])
    for label in ("right", "one-type", "short"):
        limit = frame("identify", "m.yaml", "--estimator", label, "--starts", 0).set_index("parameter").limit
        assert (abs(table["mean"][label] - limit) < 5 * table.mcse_mean[label]).all()
    errors = frame("export").query("parameter == 'wear'").pivot(index="replication", columns="estimator").estimate - 0.6
    ratio = np.sqrt((errors["one-type"] ** 2).mean() / (errors["right"] ** 2).mean())
    assert (
        table.rmse_ratio["one-type", "wear"] == pytest.approx(ratio) and table.mcse_rmse_ratio["one-type", "wear"] > 0
    )
    assert "counterfactuals.subsidy" in refusal("run", "m.yaml", "--set", "counterfactuals.subsidy.add.cost=-2")


def test_the_paired_error_of_a_ratio_is_its_spread():
    from hdmc.analysis.ratios import paired_ratio

    draws = np.random.default_rng(0).normal(size=(500, 2, 200))
    ratios, errors = np.transpose([paired_ratio(shared + 0.5 * own, shared) for shared, own in draws])
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.1)


@pytest.mark.parametrize(("assume", "cause"), [({"states": {"x": 6}}, "stay the design's"), ({"horizn": 3}, "horizon")])
def test_an_assumption_that_cannot_be_is_refused(assume, cause):
    assert cause in refusal("solve", write("m.yaml", machines({"assume": assume})))


def test_several_fits_side_by_side_and_by_name_in_python():
    config = ASSUMING | {"estimators": ASSUMING["estimators"][:2]}
    found = hdmc.fit_panel(config, hdmc.simulate(config, 500), interval="wald")
    one = found["one-type"]
    assert list(one.params.index[:2]) == ["wear", "cost"] and one.cov.loc["wear", "cost"] > 0
    assert (one.conf_int().upper - one.params).to_numpy() == pytest.approx(1.959964 * np.sqrt(np.diag(one.cov)))
    lines = {line.split(" & ")[0]: line for line in found.table("latex").splitlines()}
    assert f"{4 - 2 * one.fit.objective:.3f}" in lines["AIC"] and "500 & 500" in lines["N"]
    assert f"{2 * np.log(500) - 2 * one.fit.objective:.3f}" in lines["BIC"]


@pytest.mark.parametrize("design", [{}, {"types": TYPES, "horizon": 6}])
def test_predictions_give_the_likelihood_and_match_a_large_sample(design):
    name = write("m.yaml", machines(**design))
    call("simulate", name, "--n", 5000, "-o", "p.csv")
    found = frame("predict", name, "p.csv", "--by", "period,x", "--rows", "rows.csv", "--plot", "fit.svg")
    assert list(found) == ["period", "x", "action", "rows", "observed", "predicted"]
    assert (abs(found.observed - found.predicted) < 2.2 / np.sqrt(found.rows)).all()
    rows = pd.read_csv("rows.csv")
    chosen = np.where(rows.action == "keep", rows.p_keep, rows.p_replace)
    assert np.log(chosen).sum() == pytest.approx(hdmc.predict(name, "p.csv").attrs["log_likelihood"])
    if design:
        assert rows.type_cheap.mean() == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_a_saved_fit_has_the_fits_likelihood_and_runs(seed):
    config = random_model(seed, late=False).config
    config["estimators"] = [{"name": "mle", "fixed": ["delta"], "transitions": "estimated", "starts": 1}]
    data = hdmc.simulate(config, 1500)
    found = hdmc.fit_panel(config, data, interval="none", calibration="asymptotic")
    found.save("fitted.yaml")
    assert hdmc.predict("fitted.yaml", data).attrs["log_likelihood"] == pytest.approx(found.fits[0].fit.objective)
    table = frame("run", "fitted.yaml", "-r1", "-j1").set_index("parameter")
    assert (
        table.true["slope"] == pytest.approx(found.params["slope"])
        and (table.n == 1500).all()
        and not table.failed.any()
    )


def test_a_saved_fit_keeps_its_warnings_and_estimates_only_what_the_fit_did():
    config = machines(parameters={"fuel": 0.1}, exit="0.05 + 0.02 * x")
    config["design"]["actions"]["keep"]["utility"]["fuel"] = "-2 * x"
    call("simulate", write("m.yaml", config), "--n", 500, "-o", "p.csv")
    config["design"]["actions"]["keep"]["transition"] = {"each": {"x": {"given": ["x"]}}}
    call("fit", write("m.yaml", config), "p.csv", "--save", "fitted.yaml", "--interval", "none")
    model = hdmc.load_study("fitted.yaml").designs[0].model
    assert [model.transitions.parts[k].name for k in model.estimated] == ["x under 'keep'"]
    assert "wear is not identified" in call("predict", "fitted.yaml", "p.csv").stderr
    assert "reads that file" in refusal("fit", "m.yaml", "p.csv", "--save", "m.yaml")
