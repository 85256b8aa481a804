"""Panels laid out as surveys have them give the estimates of the plain file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import call, frame, refusal, write

import hdmc

MOVES = {"home": [[0.85, 0.15], [0.3, 0.7]], "job": [[0.7, 0.3], [0.15, 0.85]]}


def careers(data=None, **design):
    actions = {name: {"transition": {"each": {"health": matrix}}} for name, matrix in MOVES.items()}
    actions["job"]["utility"] = {"base": 1, "slope": "health"} | ({"trend": "period"} if "horizon" in design else {})
    values = {"delta": 0.9, "base": 1.5, "slope": -1} | ({"trend": -0.2} if "horizon" in design else {})
    return {
        "dgp": "custom",
        "parameters": values,
        "design": {"periods": 4, "states": {"health": 2}, "actions": actions} | design,
        "estimators": [{"name": "mle", "fixed": ["delta"], "transitions": "estimated", "interval": "wald"}],
        "data": data or {},
    }


def simulated(config, n):
    return hdmc.simulate(config, n).rename(columns={"state": next(iter(config["design"]["states"]))})


def estimates(config, data):
    """With their errors."""
    found = hdmc.fit_panel(config, data, jobs=1).to_frame()
    assert found.se.notna().all()
    return [*found.estimate, *found.se]


def assert_same(config, data, plain_config, plain):
    assert estimates(config, data) == pytest.approx(estimates(plain_config, plain), rel=1e-6)


def test_ages_that_fit_the_horizon_are_refused_until_period_one_is_named():
    config = careers(horizon=40)
    data = simulated(config, 300)
    data.assign(period=data.period + 24).to_csv("ages.csv", index=False)
    assert "set data.first_period: 25" in refusal("fit", write("m.yaml", config), "ages.csv")
    assert_same(careers({"first_period": 25}, horizon=40), "ages.csv", config, data)


def test_a_late_panel_keeps_its_periods_and_period_one_is_always_printed():
    name = write("m.yaml", careers(horizon=12, periods=9, first_observed=5))
    call("simulate", name, "--n", 3000, "-o", "late.csv")
    assert "period 1 is 1 in column 'period'" in call("fit", name, "late.csv").stdout
    found = frame("fit", name, "late.csv").set_index("parameter")
    assert abs(found.estimate["base"] - 1.5) < 3 * found.se["base"] < 0.8
    assert "period 1 is each individual's first row" in call("fit", write("s.yaml", careers()), "late.csv").stdout


def test_the_move_into_a_last_wave_without_a_choice_is_counted():
    data = simulated(careers(periods=2), 2000)
    (found,) = hdmc.fit_panel(careers(), data.assign(action=data.action.where(data.period == 1))).fits
    sample = hdmc.fit_panel(careers(), data.assign(action=data.action.where(data.period == 1))).sample
    first, second = data[data.period == 1], data[data.period == 2]
    moves = pd.crosstab([first.action.to_numpy(), first.health.to_numpy()], second.health.to_numpy(), normalize="index")
    assert sample.choices.sum() == 2000
    assert found.model.fitted(sample).transitions.dense().reshape(4, 2) == pytest.approx(moves.to_numpy())


@pytest.mark.parametrize("shape", ["long", "wide", "no period"])
def test_a_death_on_a_row_of_its_own(shape):
    config = careers(exit="0.1 + 0.2 * health")
    data = simulated(config, 600)
    dead = data[data.exit == 1].assign(period=lambda rows: rows.period + 1, health=np.nan, action=np.nan)
    saved = pd.concat([data.assign(exit=0), dead.assign(period=np.nan) if shape == "no period" else dead])
    if shape == "wide":
        saved = saved.pivot(index="id", columns="period")
        saved.columns = [f"r{wave}{name}" for name, wave in saved.columns]
    assert_same(config, saved, config, data)


def test_deaths_after_the_last_wave_are_unknown_if_no_row_could_show_them():
    config = careers(exit="0.1 + 0.2 * health")
    data = simulated(config, 600)
    dead = data[(data.exit == 1) & (data.period < 4)].assign(period=lambda rows: rows.period + 1, action=np.nan)
    assert_same(
        config, pd.concat([data.assign(exit=0), dead]), config, data.assign(exit=data.exit.where(data.period < 4))
    )


@pytest.mark.parametrize("pattern", ["{name}{wave}", "r{wave}{name}", "w{wave}_{name}"])
@pytest.mark.parametrize("once", [False, True])
def test_a_wide_file_with_ages(pattern, once):
    config = careers({"period": "age"}, horizon=12)
    data = simulated(careers(horizon=12), 400).rename(columns={"period": "wave"})
    data["age"] = 54 + data.wave + data.id % 5
    wide = data.pivot(index="id", columns="wave")
    wide.columns = [pattern.format(name=name, wave=wave) for name, wave in wide.columns]
    wide["s1action"] = 0  # a spouse's
    if once:
        wide = wide.rename(columns={pattern.format(name="age", wave=1): "age"}).filter(regex="^age$|health|action")
    assert_same(config, wide, config, data)


@pytest.mark.parametrize(
    "key", ["period=nosuch", "state=nosuch", "covariates.exit=nosuch", "missing.nosuch=9", "first_state.nosuch=1"]
)
def test_a_key_that_names_no_column_is_an_error(key):
    wide = simulated(careers(), 50).pivot(index="id", columns="period")
    wide.columns = [f"{name}{wave}" for name, wave in wide.columns]
    wide.to_csv("wide.csv")
    assert "nosuch" in refusal("fit", write("m.yaml", careers()), "wide.csv", "--set", f"data.{key}")


def test_missing_codes_as_numbers_by_column_and_by_label():
    data = simulated(careers(horizon=12, periods=10), 60)
    lost = np.random.default_rng(0).random(len(data)) < 0.1
    plain = careers(horizon=12), data[~lost]
    data.assign(health=data.health.mask(lost, 9).map("{:.2f}".format)).to_csv("nine.csv", index=False)
    for missing in ([8, 9], {"health": 9}):
        assert_same(careers({"missing": missing}, horizon=12), "nine.csv", *plain)
    labels = {"health": {-9: "-9. Refused"}}
    data.assign(health=data.health.mask(lost, -9)).to_stata("labelled.dta", write_index=False, value_labels=labels)
    assert_same(careers({"missing": "refused"}, horizon=12), "labelled.dta", *plain)
    for name in ("nine.csv", "labelled.dta"):
        assert "data.missing" in refusal("fit", write("m.yaml", plain[0]), name)


def test_a_stata_float_at_the_edge_of_a_bin():
    data = simulated(careers(), 300)
    binned = careers(states={"health": {"bins": [0.6, 0.7, 0.8]}})
    data["health"] = np.array([0.6, 0.7])[data.health]
    data.astype({"health": "float32"}).astype({"health": float}).to_stata("floats.dta", write_index=False)
    assert_same(binned, "floats.dta", binned, data)


@pytest.mark.parametrize(
    ("written", "frequency"),
    [
        ("MOYR8", "MS"),
        ("QYR8", "QS"),
        ("WKYR10", "7D"),
        ("WEEKU6.", "W"),
        ("MONYY7.", "MS"),
        ("YYQ6.", "QS"),
        ("YEAR4.", "YS"),
    ],
)
def test_the_period_formats_of_spss_and_sas(written, frequency):
    data = simulated(careers(), 200)
    dates = pd.date_range("2019-12-17", periods=4, freq=frequency)
    if written == "WKYR10":  # its weeks start anew on 1 January
        dates = pd.to_datetime(["2019-12-17", "2019-12-24", "2020-01-01", "2020-01-08"])
    days = (dates - pd.Timestamp("1960-01-01")).days.to_numpy()[data.period - 1]
    if written.endswith("."):
        pyreadstat.write_xport(data.assign(period=1.0 * days), name := "p.xpt", variable_format={"period": written})
    else:
        saved = data.assign(period=86_400.0 * (days + 137_775))
        pyreadstat.write_sav(saved, name := "p.sav", variable_format={"period": written})
    assert_same(careers(), name, careers(), data)


def test_a_transport_file_in_windows_1252(here):
    data = simulated(careers(), 200)
    pyreadstat.write_xport(data, "p.xpt", column_labels={"health": "owner?s health"})
    (here / "p.xpt").write_bytes((here / "p.xpt").read_bytes().replace(b"owner?s", b"owner\x92s"))
    for keys in ({}, {"encoding": "cp1252"}):
        assert_same(careers(keys), "p.xpt", careers(), data)


def test_a_row_for_each_alternative_is_named_as_such():
    data = simulated(careers(), 50)
    pd.concat([data.assign(action=a, chosen=data.action == a) for a in (0, 1)]).to_csv("p.csv", index=False)
    assert "a row for each alternative" in refusal("fit", write("m.yaml", careers()), "p.csv")


def skills(size, home, work):
    actions = {
        "home": {"transition": {"each": {"skill": home}}},
        "work": {"utility": {"cost": 1, "wage": f"skill / {size}"}, "transition": {"each": {"skill": work}}},
    }
    design = {"horizon": 6, "states": {"skill": size}, "initial": {"skill": 0}, "actions": actions}
    values = {"delta": 0.9, "cost": -1.5, "wage": 3}
    return {
        "dgp": "custom",
        "parameters": values,
        "design": design,
        "estimators": [{"name": "mle", "fixed": ["delta"]}],
    }


def test_pooled_increments_are_named_and_can_be_kept_apart():
    data = simulated(skills(12, {"increments": [0.9, 0.1]}, {"increments": [0.2, 0.8]}), 5000)
    rising = {"increments": "estimated"}
    pooled, apart = (
        hdmc.fit_panel(skills(12, each, each), data).fits[0] for each in (rising, rising | {"pooled": False})
    )
    assert any("pooled over home and work" in note for note in pooled.notes) and "pooled" not in str(apart.notes)
    assert abs(apart.fit.estimates["cost"] + 1.5) < 3 * apart.fit.se["cost"] < abs(pooled.fit.estimates["cost"] + 1.5)


def test_a_mistyped_rise_is_named_and_takes_one_entry_a_state(caplog):
    rising = {"increments": [0.5, 0.5]}
    data = simulated(skills(2000, rising, rising), 200)
    data.loc[5, "skill"] = 1201
    found = hdmc.fit_panel(skills(2000, *[{"increments": "estimated"}] * 2), data, interval="none")
    assert "row 4: after this row skill" in caplog.text
    assert [len(part.keys) for part in found.fits[0].model.transitions.parts] == [3 * 2000] * 2


def test_a_name_like_a_formula_stays_text_and_is_read_back():
    config = careers(states={"health": ["=1+1", "2"]})
    config["design"]["actions"]["job"]["utility"]["slope"] = "health == '2'"
    call("simulate", write("m.yaml", config), "--n", 200, "-o", "p.csv")
    assert set(pd.read_csv("p.csv").state) == {"'=1+1", "2"}
    assert_same(config, "p.csv", careers(), simulated(careers(), 200))


def test_a_panel_that_would_not_fit_in_memory_is_refused_at_once():
    message = call("simulate", "wages-and-bias", "--n", "1e7", "-o", "p.csv", status=2).stderr
    assert "would need about 12.6 GB" in message and not list(Path().iterdir())
