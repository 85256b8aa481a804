import numpy as np
import pytest

import hdmc
from hdmc.estimators.decomposition import decompose, outside_unit


@pytest.mark.parametrize(("a", "fault"), [([[0, -1], [1, 0]], "complex"), ([[2, 0], [0, 2]], "tied")])
def test_bad_eigenvalues_are_reported(a, fault):
    with pytest.raises(hdmc.EstimationError, match=fault):
        decompose(np.array(a, float), np.eye(2), 2)


def test_probabilities_outside_the_unit_interval_are_counted():
    assert outside_unit(np.array([-0.1, 0.0, 1.0]), np.array([1.2])) == {"probabilities outside [0, 1]": 2}
