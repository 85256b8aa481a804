from pathlib import Path

import pytest
from helpers import call, frame, machine, refusal, write

GRID = {"parameters.cost": [1.5, 2.5], "design.periods": [2, 4]}


def test_every_combination_is_a_panel_with_its_columns():
    panels = {"A": {}, "B": {"parameters": {"wear": 0.4, "cost": 9}}}
    write("m.yaml", machine(grid=GRID, panels=panels, replications=20))
    table = frame("run", "m.yaml", "-j1").query("parameter == 'cost'")
    assert len(table) == 8 and (table["true"] == table["parameters.cost"]).all()
    assert table.groupby("design.periods").sd.mean().is_monotonic_decreasing
    assert all(list(frame(*words))[-2:] == list(GRID) for words in (["table"], ["export"], ["identify", "m.yaml"]))
    call("check", "-j1")
    call("report", "--figures", "figures", "--measure", "sd")
    assert {path.stem for path in Path("figures").glob("machine-*")} == {f"machine-sd-by-{key}" for key in GRID}


def test_adding_a_level_keeps_the_fits_and_the_draws():
    call("run", write("m.yaml", machine(grid=GRID, replications=3)), "-j1")
    before, stored = frame("export"), {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.npz")}
    call("run", "m.yaml", "-j1", "--set", "grid.parameters.cost=[1, 2.5, 1.5]")
    assert all(path.stat().st_mtime_ns == time for path, time in stored.items())
    assert len(frame("export").merge(before)) == len(before) == len(frame("export")) * 2 // 3
    write("one.yaml", machine(grid={"design": {"periods": 4.0}, "parameters.cost": 2.5}, replications=3))
    call("run", "one.yaml", "-j1", "--out", "one")
    assert set(frame("export", "one").estimate) < set(before.estimate)
    assert "no longer among its panels" in refusal("run", "m.yaml")


def test_an_estimators_option_is_a_factor():
    write("m.yaml", machine(grid={"estimators.mle.transitions": ["known", "estimated"]}))
    assert (
        frame("run", "m.yaml", "-r2", "-j1").assumptions.str.contains("estimated").tolist() == [False] * 2 + [True] * 2
    )


@pytest.mark.parametrize(
    ("grid", "remedy"),
    [
        ({"parameters.beta": [0.5, 2]}, "grid.parameters.beta: 2 is outside"),
        ({"parameters.cots": [1]}, "did you mean 'cost'"),
        ({"parameters.cost": [1, 1.0]}, "repeated"),
        ({"parameters.cost": ["high"]}, "use a number"),
        ({"seed": [1, 2]}, "use a key under"),
        ({"parameters.cost": list(range(40)), "parameters.wear": list(range(40))}, "past the limit"),
    ],
)
def test_a_bad_grid_is_refused_with_its_line(grid, remedy):
    message = refusal("run", write("m.yaml", machine(grid=grid)))
    assert remedy in message and "m.yaml, line" in message and "grid" in message
