"""Nelder-Mead's coordinates, and random starts."""

import numpy as np
import pandas as pd
import pytest
from helpers import call, fitter, frame, process
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import hdmc
from hdmc.kernels import nelder_mead
from hdmc.search.scales import scale_of, to_scale


def beliefs(**options):
    settings = [f"estimators.subjective.{key}={value}" for key, value in ({"method": "nelder-mead"} | options).items()]
    study = hdmc.load_study("ahx-table4", settings)
    return study, fitter(study.designs[0])


@given(st.integers(0, 999), st.sampled_from(["logit", "sine", "none"]))
def test_a_point_survives_its_coordinates(seed, transform):
    space = fitter(hdmc.load_study("ahx-table2", ["estimators.subjective.fixed={s0_11: 0.3}"]).designs[0]).space
    x, scale = space.random_starts(1, np.random.default_rng(seed))[0], scale_of(space, transform)
    nelder_mead.from_scale(to_scale(x, scale), scale, back := np.zeros(len(x)))
    assert back == pytest.approx(x, abs=1e-5) and space.inside(x) == pytest.approx(x)


def test_the_search_on_log_odds_follows_scipys():
    study, found = beliefs(start="truth", max_evaluations=150, tolerance=1e-4)
    fit, free = found(study.sample(1000)), found.space.free
    rows = [[free.index(name) for name in group] for group in found.model.simplexes]

    def parameters(z):
        x = z.copy()
        for row in rows:
            x[row] = np.exp(z[row]) / (1 + np.exp(z[row]).sum())
        return x

    start = np.array([study.designs[0].truth[name] for name in free])
    for row in rows:
        start[row] = np.log(start[row] / (1 - start[row].sum())).round(13)
    theirs = minimize(
        lambda z: -found.likelihood.at(parameters(z))[0], start, method="Nelder-Mead", options={"maxfev": 150}
    )
    assert fit.objective == pytest.approx(-theirs.fun, abs=0.01)


def test_only_the_papers_quirk_freezes_a_coordinate():
    for name, frozen in (("mle", False), ("ahx-rounded-log-odds", True)):
        study, found = beliefs(start="truth", name=name)
        row = found(study.sample(1000)).estimates
        assert (abs(row["s0_21"] - (1 - row["s0_22"]) / 2) < 1e-6) == frozen


def test_random_starts_differ_by_replication_and_not_by_jobs():
    options = "estimators={name: mle, start: random, starts: 1, max_evaluations: 1}"
    call("run", "wwx-table8", "-r6", "-j1", "--set", options, "--out", "one")
    process("run", "wwx-table8", "-r6", "-j2", "--set", options, "--out", "two")
    first = frame("export", "one")
    pd.testing.assert_frame_equal(first, frame("export", "two"))
    assert first.query("parameter == 'beta'").estimate.nunique() == 18
