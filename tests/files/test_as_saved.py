"""A panel as Stata, R, Excel or a person wrote it is read as its clean twin is, or refused with the cause."""

import bz2
import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import call, machine, write
from hypothesis import given
from hypothesis import strategies as st

import hdmc
from hdmc.files.delimited import rows_of
from hdmc.files.panel_reader import read_panel

RNG = np.random.default_rng(1)
CLEAN = pd.DataFrame(
    {
        "id": np.repeat(np.arange(1, 31), 4),
        "period": np.tile([1, 2, 3, 4], 30),
        "state": RNG.integers(3, size=120),
        "action": RNG.integers(2, size=120),
    }
)
MONTHS = pd.to_datetime(["2019-11-01", "2019-12-01", "2020-01-01", "2020-02-01"])


def read(source, states=3, actions=("keep", "replace"), horizon="infinite", **data):
    design = {
        "horizon": horizon,
        "states": states,
        "actions": {name: {"utility": {"u": k}} for k, name in enumerate(actions)},
    }
    study = hdmc.load_study({"dgp": "custom", "design": design, "data": data})
    return read_panel(Path(source) if isinstance(source, str) else source, study.designs[0].model, study.config.data)


def assert_clean(source, **options):
    panel, notes = read(source, **options)
    found = np.column_stack((panel.id + 1, panel.period + 1, panel.state, panel.action))
    np.testing.assert_array_equal(found, CLEAN.to_numpy())
    return " ".join(notes)


def refused(source, **options):
    with pytest.raises(hdmc.InputError) as error:
        read(source, **options)
    return str(error.value)


def saved(data=CLEAN, name="saved.csv", sep=",", **columns):
    data.assign(**columns).to_csv(name, index=False, sep=sep)
    return name


def stata(labels, **columns):
    CLEAN.assign(**columns).to_stata("saved.dta", write_index=False, value_labels=labels, version=118)
    return "saved.dta"


@pytest.mark.parametrize("form", ["{}. {}", "[{}] {}", "{} - {}", "({}) {}", "{}: {}", "{}={}", "{} {}"])
def test_numbered_labels(form):
    labels = {0: form.format(0, "Replace"), 1: form.format(1, "Keep")}
    assert_clean(stata({"action": labels}, action=1 - CLEAN.action))


def test_factors_from_r():
    labels = {"state": {1: "0", 2: "1", 3: "2"}, "period": {4: "2001", 3: "2002", 2: "2003", 1: "2004"}}
    assert_clean(stata(labels, state=CLEAN.state + 1, period=5 - CLEAN.period))
    assert "the label '10'" in refused(stata({"state": {0: "5", 1: "10", 2: "15"}}))


def test_a_label_that_matches_nothing_is_never_passed_over_in_silence(caplog):
    assert_clean(stata({"action": {0: "behalten", 1: "ersetzen"}}))
    assert "'behalten' as keep" in caplog.text
    for labels in ({0: "renew", 1: "keep"}, {0: "Replaced engine", 1: "Kept"}):
        assert "data.values" in refused(stata({"action": labels}, action=1 - CLEAN.action))
    assert_clean("saved.dta", values={"action": {"Replaced engine": "replace", "kept": "keep"}})
    assert_clean(stata({"action": {0: "replace", 1: "keep"}}), labels=False)


def test_true_and_false_go_by_their_meaning(caplog):
    assert_clean(saved(action=CLEAN.action == 0), actions=("yes", "no"))
    assert_clean(saved(action=CLEAN.action.map({0: "T", 1: "F"})), actions=("yes", "no"))
    assert_clean(saved(action=CLEAN.action == 1))
    assert_clean(saved(CLEAN.drop(columns="action"), sell=CLEAN.action == 0), actions=("sell", "hold"), action="sell")
    assert not caplog.text
    assert_clean(saved(), actions=("yes", "no"))
    assert "0 was read as 'yes'" in caplog.text
    assert "data.values" in refused(saved(action=CLEAN.action.map({0: "no", 1: "yes"})))


def test_states_counted_from_1(caplog):
    assert "data.first_state: 1" in refused(saved(state=CLEAN.state + 1))
    read("saved.csv", states=4)
    assert "state 0 never occurs" in caplog.text and "data.first_state" in caplog.text
    assert_clean(saved(state=CLEAN.state + 1, action=CLEAN.action + 1), first_state=1, first_action=1)


def test_fit_prints_how_the_values_were_mapped():
    write("m.yaml", machine())
    keeps, replaces = np.bincount(CLEAN.action)
    assert f"0 -> keep ({keeps}), 1 -> replace ({replaces})" in call("fit", "m.yaml", saved()).stdout


BINS = {"state": {"bins": [0, 10_000, 20_000, 2_000_000]}}


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (["950", "12,500", "1,031,000"], {}),
        (["950.5", "12,500", "31,000"], {}),
        (["950,5", "12.500", "31.000,25"], {}),
        (["4 200", "12\u00a0500", "31'000"], {}),
        (["4,200", "12,500", "31,000"], {"decimal": "."}),
        (["4.200", "12.500", "31.000"], {"decimal": ","}),
    ],
)
def test_thousands_and_decimal_commas(texts, options):
    assert_clean(saved(state=np.array(texts)[CLEAN.state], sep=";"), states=BINS, **options)


@pytest.mark.parametrize("texts", [["4,200", "12,500", "31,000"], ["950", "12.500", "31.000"]])
def test_an_ambiguous_column_names_the_key(texts):
    assert "data.decimal" in refused(saved(state=np.array(texts)[CLEAN.state]), states=BINS)
    values = [float(text.replace(",", "").replace(".", "")) for text in texts]
    assert_clean("saved.csv", states={"state": values})  # only one reading gives the model's values


def test_typed_numbers_are_not_ambiguous():
    data = CLEAN.assign(state=np.array([4.125, 12.125, 31.125])[CLEAN.state])
    data.to_excel("saved.xlsx")
    for source in (data, "saved.xlsx"):
        assert_clean(source, states={"state": {"bins": [0, 10, 20, 40_000]}})


def test_ids_with_thousands_stay_apart():
    assert read(saved(id=CLEAN.id.map(lambda k: "1.000" if k == 2 else str(k))))[0].individuals == 30


PERIODS = [
    *(MONTHS.strftime(form) for form in ("%Y-%m-%d", "%Y%m", "%Y%m%d", "%Y-%m", "%Ym%m", "%b %Y", "%b-%y", "%m/%Y")),
    *(
        MONTHS.strftime(form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ")
    ),
    (MONTHS + pd.offsets.MonthEnd()).strftime("%Y-%m-%d"),
    ["2019-11-29", "2019-12-31", "2020-01-31", "2020-02-28"],
    ["2019-06-30", "2019-09-30", "2019-12-31", "2020-03-31"],
    ["2016-07-01", "2018-07-01", "2020-07-01", "2022-07-01"],
    ["2019-12-23", "2019-12-30", "2020-01-06", "2020-01-13"],
    ["2019-12-30", "2019-12-31", "2020-01-01", "2020-01-02"],
    ["2019q3", "2019Q4", "2020-Q1", "Q2 2020"],
    ["3Q19", "4Q19", "1Q20", "2Q20"],
    ["2019h1", "2019h2", "2020h1", "2020h2"],
    ["2020-W52", "2020-W53", "2021-W01", "2021-W02"],
    [20193, 20194, 20201, 20202],
    [201909, 201912, 202003, 202006],
    [2019.5, 2019.75, 2020, 2020.25],
    [43770, 43800, 43831, 43862],
    ["wave 8", "wave 9", "wave 10", "wave 11"],
]


@pytest.mark.parametrize("periods", PERIODS, ids=lambda each: str(each[0]))
@pytest.mark.parametrize("horizon", ["infinite", 4])
def test_periods_in_their_usual_spellings(periods, horizon):
    assert_clean(saved(period=np.array(periods)[CLEAN.period - 1]), horizon=horizon)


def test_dates_keep_their_gaps_and_their_origin():
    dated = CLEAN.assign(period=MONTHS[CLEAN.period - 1])
    assert "1 gap(s)" in " ".join(read(saved(dated.drop(1)))[1])
    assert read(saved(dated), horizon=6, first_period="2019-09-01")[0].period.min() == 2
    mixed = np.array(["01/02/2019", "03/04/2019", "05/06/2019", "07/08/2019"])
    assert "data.dates" in refused(saved(period=mixed[CLEAN.period - 1]))
    assert_clean("saved.csv", dates="day-first")


def test_dates_in_the_formats_own_types():
    dated = CLEAN.assign(period=MONTHS[CLEAN.period - 1])
    for unit in ("td", "tc", "tm"):
        dated.to_stata("saved.dta", convert_dates={"period": unit})
        assert_clean("saved.dta")
    dated.to_excel("saved.xlsx")
    pyreadstat.write_sav(dated, "saved.sav")
    for source in ("saved.xlsx", "saved.sav", dated.set_index(["id", "period"])):
        assert_clean(source)
    for period in (dated.period.dt.date, dated.period.dt.to_period("M"), dated.period.dt.tz_localize("Asia/Tokyo")):
        dated.assign(period=period).to_parquet("saved.parquet")
        assert_clean("saved.parquet")


def test_a_name_of_the_model_is_not_missing():
    names = ["NA", "null", "nan"]
    assert_clean(saved(state=np.array(names)[CLEAN.state]), states=names)
    notes = read(saved(state=CLEAN.state.mask(CLEAN.index == 5, -9)), missing=[-9])[1]
    assert "dropped 1 row(s) with no 'state', the first in row 7" in notes


def test_row_names_spaces_and_repeated_headers():
    CLEAN.to_csv("saved.txt", sep=" ", index_label=False)
    assert_clean("saved.txt")
    assert_clean(write("aligned.txt", CLEAN.to_string()))
    assert "repeat the header" in assert_clean(write("twice.csv", CLEAN[:40].to_csv() + CLEAN[40:].to_csv()))


@pytest.mark.parametrize("form", ["{}{}", "{}_{}", "{}.200{}", "{}_t{}"])
def test_wide_panels(form):
    wide = CLEAN.pivot(index="id", columns="period")
    wide.set_axis([form.format(*column) for column in wide.columns], axis=1).iloc[:, ::-1].to_csv("wide.csv")
    assert "wide, with 4 waves" in assert_clean("wide.csv")


@given(
    st.lists(
        st.sampled_from(['"open', 'shut"', '5" pipe', '"', '""', "ok", '"a, b"', '"x" y', '"two\nlines"']), max_size=12
    )
)
def test_no_quote_loses_a_row(notes):
    text = "".join(f"{k},1,0,1,{note}\n" for k, note in enumerate(notes))
    assert [row[0] for row in rows_of(text.splitlines(True), ",", 5)] == list(map(str, range(len(notes))))


def test_archives():
    text = CLEAN.to_csv().encode()
    Path("saved.bz2").write_bytes(bz2.compress(text))
    assert_clean("saved.bz2")
    with zipfile.ZipFile("saved.zip", "w") as archive:
        archive.write(stata({}), "data/panel.dta")
        archive.writestr("__MACOSX/._panel.dta", "x")
    assert_clean("saved.zip")
    with zipfile.ZipFile("saved.zip", "a") as archive:
        archive.writestr("other.csv", text)
    assert "holds 2 files" in refused("saved.zip")


def test_spss_and_sas():
    swapped = CLEAN.assign(action=2 - CLEAN.action)
    pyreadstat.write_sav(swapped, "saved.sav", variable_value_labels={"action": {1: "replace", 2: "keep"}})
    pyreadstat.write_xport(CLEAN, "saved.xpt")
    pyreadstat.write_por(CLEAN, "saved.por")
    for name in ("saved.sav", "saved.xpt", "saved.por"):
        assert_clean(name)


@pytest.mark.parametrize(("start", "named"), [(b"X\n\0\0\0\3", "RDS"), (b"RDX3\nX\n", "RData"), (b"MATLAB 5.0", "MAT")])
def test_a_format_that_is_not_read_is_named(start, named):
    Path("saved").write_bytes(gzip.compress(start + bytes(50)))
    assert named in refused("saved") and "save" in refused("saved")


def test_another_encoding():
    names = ["\u043d\u043e\u0432\u044b\u0439", "\u0441\u0442\u0430\u0440\u044b\u0439", "x"]
    CLEAN.assign(state=np.array(names)[CLEAN.state]).to_csv("saved.csv", encoding="cp1251")
    assert "data.encoding" in refused("saved.csv", states=names)
    assert_clean("saved.csv", states=names, encoding="cp1251")
