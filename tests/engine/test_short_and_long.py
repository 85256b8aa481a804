"""A short run starts no worker, and a long one says how it could be shorter."""

import numpy as np
import pytest

import hdmc
from hdmc.engine import advice, runner
from hdmc.engine.plan import Cell
from hdmc.engine.pools import Pool
from hdmc.engine.store import Chunk

SMALL = {
    "name": "small",
    "dgp": "custom",
    "parameters": {"delta": 0.9, "effort": 1.2},
    "design": {
        "horizon": 3,
        "states": {"skill": 2},
        "transition": {"each": {"skill": "same"}},
        "actions": {"rest": {}, "work": {"utility": "-effort"}},
    },
    "sample_sizes": [500],
    "replications": 6,
    "estimators": [{"name": "mle", "fixed": ["delta"]}],
}


def test_a_short_run_stays_in_this_process_and_a_long_one_goes_on_in_workers(monkeypatch):
    sizes, usual = [], Pool.open
    monkeypatch.setattr(Pool, "open", lambda pool, run="": sizes.append(pool.size) or usual(pool, run))
    monkeypatch.setattr(runner, "SHORT_SECONDS", 1e6)
    short = hdmc.run(SMALL, out="short", jobs=2).to_frame()
    assert sizes == [1]
    monkeypatch.setattr(runner, "SHORT_SECONDS", 0.0)
    assert hdmc.run(SMALL, out="long", jobs=2).to_frame().equals(short)
    assert sizes == [1, 1, 2]


@pytest.mark.parametrize(
    ("sampling", "n", "fitting", "replications", "speaks"),
    [
        ("individuals", 500, 0.1, 1000, True),
        ("individuals", 500, 0.9, 1000, False),
        ("individuals", 500, 0.1, 10, False),
        ("individuals", 10, 0.1, 1000, False),
        ("counts", 500, 0.1, 1000, False),
    ],
)
def test_counts_are_advised_where_drawing_takes_most_of_a_long_run(
    monkeypatch, sampling, n, fitting, replications, speaks
):
    study = hdmc.load_study(SMALL | {"design": SMALL["design"] | {"sampling": sampling}, "sample_sizes": [n]})
    said, watch = [], advice.SamplingAdvice(study, replications)
    monkeypatch.setattr(advice, "warn", said.append)
    chunk = Chunk(np.zeros(1, int), np.zeros((1, 0)), [], costs=np.array([[0, 0, fitting, 1]]))
    for _ in range(9):
        watch(Cell(0, "", n, [], []), chunk, 1.0)
    assert len(said) == speaks and all("takes 90% of the time" in each for each in said)
