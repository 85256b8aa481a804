"""Standard errors against simulation."""

import numpy as np
import pytest
from helpers import call, frame, machine, write


@pytest.mark.parametrize("se", ["information", "opg", "sandwich", "bootstrap"])
def test_standard_errors_match_the_spread_of_the_estimates(se):
    options = {"name": "mle", "fixed": ["beta", "beta_tilde", "delta"], "se": se, "bootstrap": 8}
    table = frame("run", write("m.yaml", machine(estimators=[options], sample_sizes=[300])), "-j1", "--measures")
    np.testing.assert_allclose(table.mean_se, table.sd, rtol=0.15)


def test_the_delta_method_matches_the_spread_of_the_estimates():
    call("run", "wwx-table6", "-j1", "--set", "estimators.ols.se=delta", "--set", "sample_sizes=1e9")
    table = frame("table", "--measures")
    np.testing.assert_allclose(table.mean_se, table.sd, rtol=0.2)
