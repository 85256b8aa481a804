"""Estimators and DGPs that are defined in a cell, and so have no file."""

import threading

import pytest

import hdmc
from hdmc.config.dgp import DGPS
from hdmc.estimators.base import ESTIMATORS

CELL = """
import hdmc

def helper():
    return SCALE * {factor}

@hdmc.register_estimator
class InCell(hdmc.Estimator):
    name = "in-cell"
    shift: float = {shift}

    def outputs(self, model):
        return ["value"]

    def fit(self, model, sample):
        return hdmc.Fit(dict(value=helper() + self.shift))
"""
DGP_CELL = """
import hdmc

@hdmc.register_dgp
class CellDgp(hdmc.Dgp):
    name = "cell-dgp"

    def values(self, given):
        return dict(delta=0.5, cost={cost})

    def model(self):
        return hdmc.markov_model(transitions=dict(a=[[1]], b=[[1]]), regressors=dict(cost=[[0], [-1]]), horizon=2)
"""
CONFIG = {"dgp": "wang-weiergraeber-xiao", "sample_sizes": [100], "replications": 4, "estimators": ["in-cell"]}


@pytest.fixture(params=[{}, {"__name__": "__main__"}], ids=["bare", "main"])
def cells(request):
    yield {"SCALE": 1, **request.param}
    ESTIMATORS.pop("in-cell", None), DGPS.pop("cell-dgp", None)


def mean(study=None, **options):
    return hdmc.run(study or hdmc.load_study(CONFIG), **{"jobs": 1} | options).summary[0]["mean"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edit_gives_new_results(cells, jobs):
    exec(CELL.format(factor=2, shift=0), cells)
    study = hdmc.load_study(CONFIG)
    assert mean(study, jobs=jobs) == 2
    exec("\n\n" + CELL.format(factor=2, shift=0), cells)
    assert mean(jobs=jobs) == 2  # the same code resumes
    for edit, wanted in ((CELL.format(factor=3, shift=0), 3), (CELL.format(factor=3, shift=1), 4), ("SCALE = 10", 31)):
        exec(edit, cells)
        with pytest.raises(hdmc.InputError, match="the code of the plug-in class InCell"):
            mean(jobs=jobs)
        assert mean(study, jobs=jobs, overwrite=True) == wanted


def test_an_edited_dgp(cells):
    config = {
        "dgp": "cell-dgp",
        "sample_sizes": [10**8],
        "replications": 4,
        "estimators": {"name": "mle", "fixed": "delta"},
    }
    for cost in (1, 2):
        exec(DGP_CELL.format(cost=cost), cells)
        assert mean(hdmc.load_study(config), jobs=2, overwrite=True) == pytest.approx(cost, abs=0.01)


def test_code_with_no_fingerprint_is_never_reused(cells, caplog):
    cells["lock"] = threading.Lock()
    exec(CELL.format(factor="(2 + lock.locked())", shift=0), cells)
    assert mean(jobs=2) == 2 and "one job is used" in caplog.text
    with cells["lock"]:
        assert mean() == 3 and "nothing stored is reused" in caplog.text
