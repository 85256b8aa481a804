"""Columns that are made from others, cross-sections and durations."""

import numpy as np
import pandas as pd
import pytest
from helpers import call, refusal, write
from hypothesis import given
from hypothesis import strategies as st

import hdmc

pytestmark = pytest.mark.filterwarnings("ignore::hdmc.HdmcWarning")


def config(data, **design):
    actions = {"wait": {}, "go": {"utility": "base + slope * x", "terminating": "horizon" in design}}
    return {
        "dgp": "custom",
        "parameters": {"delta": 0.9, "base": -2, "slope": 0.5},
        "design": {"states": 1, "covariates": {"x": {"draw": {"values": [0, 1, 3]}}}, "actions": actions} | design,
        "estimators": [{"name": "mle", "fixed": ["delta"]}],
        "data": data,
    }


def predicted(text, table):
    """The covariate as it was read, from each row's log odds."""
    write("m.yaml", config({"define": {"x": text}}, actions={"wait": {}, "go": {"utility": "base + slope * x"}}))
    table.to_csv("d.csv", index=False)
    call("predict", "m.yaml", "d.csv", "--rows", "rows.csv")
    rows = pd.read_csv("rows.csv").set_index(["id", "period"])
    return (np.log(rows.p_go / rows.p_wait) + 2) / 0.5


DEFINED = {
    "lag(w)": lambda by: by.w.shift(),
    "lag(lag(w)) - w": lambda by: by.w.shift(2) - by.w.shift(0),
    "first(w) + period": lambda by: by.w.transform("first") + by.period.shift(0),
    "mean(w * action)": lambda by: by.wa.transform("mean"),
    "lag(action == 'go')": lambda by: by.action.shift(),
}


@given(st.integers(0, 10**6), st.sampled_from(list(DEFINED)))
def test_a_definition_is_what_pandas_gives_with_gaps_and_in_any_order(seed, text):
    rng = np.random.default_rng(seed)
    whole = pd.DataFrame({"id": np.repeat(np.arange(20), 6), "period": np.tile(np.arange(1, 7), 20)})
    whole = whole.assign(
        w=np.where(rng.random(120) < 0.1, np.nan, rng.integers(0, 9, 120) / 4), action=rng.integers(0, 2, 120)
    )
    kept = rng.random(120) < 0.85
    whole.loc[~kept, ["w"]], whole["action"] = np.nan, whole.action.where(kept)
    expected = whole.assign(x=DEFINED[text](whole.assign(wa=whole.w * whole.action).groupby("id")))[kept]
    found = predicted(text, whole[kept].sample(frac=1, random_state=seed))
    pd.testing.assert_series_equal(found, expected.set_index(["id", "period"]).x.dropna(), check_names=False, atol=1e-8)


def test_durations_give_the_fit_of_the_long_panel():
    panel = hdmc.simulate(config({}, horizon=6), 500)
    spells = panel.groupby("id").last().rename(columns={"period": "weeks"})
    long = hdmc.fit_panel(config({}, horizon=6), panel)["mle"]
    short = hdmc.fit_panel(config({"duration": "weeks"}, horizon=6), spells)["mle"]
    assert (spells.action == 0).sum() > 0 and short.params.tolist() == pytest.approx(long.params.tolist())
    for value in (0, 2.5, 7, "NA"):
        spells.astype({"weeks": object}).assign(weeks=[1, value] + [1] * 498).to_csv("d.csv", index=False)
        assert "row 3: column 'weeks'" in refusal(
            "fit", write("m.yaml", config({"duration": "weeks"}, horizon=6)), "d.csv"
        )


def test_a_panel_that_is_read_as_a_cross_section_is_warned_of():
    hdmc.simulate(config({}), 100).rename(columns={"id": "who", "period": "year"}).to_csv("d.csv", index=False)
    assert "if the file is a panel" in call("fit", write("m.yaml", config({})), "d.csv").stderr


def test_a_wide_file_has_lags():
    long = pd.DataFrame({"id": np.repeat([1, 2], 3), "period": [1, 2, 3] * 2, "w": [1, 2, 0, 4, 3, 1], "action": 0})
    wide = long.pivot(index="id", columns="period")
    wide.columns = [f"{name}{wave}" for name, wave in wide.columns]
    assert predicted("lag(w)", wide.reset_index()).tolist() == pytest.approx([1, 2, 4, 3])


@pytest.mark.parametrize(
    ("define", "said"),
    [
        ({"x": "log(w)"}, "row 2: data.define.x"),
        ({"x": "lag(w, 2)"}, "lag(lag(x))"),
        ({"x": "lag(v)"}, "no column 'v'"),
        ({"x": "lead(w)"}, "no function 'lead'"),
        ({"x": "2 * t"}, "row 3: column 't'"),
    ],
)
def test_a_bad_definition_is_refused(define, said):
    write("d.csv", "id,period,w,t,action\n1,1,0,1,0\n1,2,1,x,1\n")
    assert said in refusal("fit", write("m.yaml", config({"define": define})), "d.csv")


@pytest.mark.parametrize("text", ["lag(w)", "first(w)", "mean(w)"])
def test_a_file_with_no_rows_is_refused_before_its_definitions(text):
    write("d.csv", "id,period,w,action\n")
    assert "no complete row" in refusal("fit", write("m.yaml", config({"define": {"x": text}})), "d.csv")


@pytest.mark.parametrize(
    "data", [{"define": {"x": "x / 10"}}, {"define": {"x": "first(action)"}}, {"duration": "weeks"}]
)
def test_a_simulated_file_is_not_transformed_again(data):
    own, plain = (config(each, horizon=6) for each in (data, {}))
    fits = [hdmc.fit_panel(each, hdmc.simulate(each, 300))["mle"].params.tolist() for each in (own, plain)]
    assert fits[0] == pytest.approx(fits[1])
