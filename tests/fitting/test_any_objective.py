"""`fitting/` on objectives that come from no model."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize_scalar

from hdmc.fitting.confidence import profile_sets
from hdmc.fitting.functions import CostlyExactFunction, Function
from hdmc.fitting.inference import Wanted, infer
from hdmc.fitting.maxima import maximise
from hdmc.fitting.objective import Objective
from hdmc.fitting.profile import Profiled
from hdmc.fitting.sets import cutoff_at, holds
from hdmc.fitting.space import Axis, Space

TIMES, NOISE = np.linspace(0, 4, 12), 0.3


def decay(t, level, rate):
    return level * np.exp(-rate * t)


class Squares(Objective):
    kind = "distance"

    def __init__(self, observed):
        self.observed = observed

    def evaluate(self, x, gradient, information):
        residuals = (self.observed - decay(TIMES, *x)) / NOISE
        slopes = np.array([decay(TIMES, 1, x[1]), -TIMES * decay(TIMES, *x)]) / NOISE
        gradient[:], information[:] = slopes @ residuals, slopes @ slopes.T
        return -residuals @ residuals / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_by_least_squares_has_scipys_errors_and_a_profile_set(seed):
    objective = Squares(decay(TIMES, 2, 0.8) + NOISE * np.random.default_rng(seed).normal(size=len(TIMES)))
    maxima = maximise(objective, Space([Axis("level", start=1), Axis("rate", 0, 10, start=1)]))
    found = infer(maxima, Wanted(sets=True), lambda values: {"half_life": np.log(2) / max(values["rate"], 1e-9)})
    best, covariance = curve_fit(decay, TIMES, objective.observed, sigma=np.full(12, NOISE), absolute_sigma=True)
    assert [found.estimates[name] for name in ("level", "rate")] == pytest.approx(best, rel=1e-4)
    assert [found.errors.se[name] for name in ("level", "rate")] == pytest.approx(covariance.diagonal() ** 0.5, 1e-3)
    ((low, high),) = found.sets["rate"]
    for end in (low, high):
        refit = minimize_scalar(lambda level, rate=end: -objective.height(np.array([level, rate])))
        assert maxima.top.height + refit.fun == pytest.approx(cutoff_at(0.05), abs=0.005)
    assert found.sets["half_life"][0] == pytest.approx((np.log(2) / high, np.log(2) / low), rel=0.01)


class TwoHills(Objective):
    """The second, at (4, -3), is lower by 1. Only `a` has starts near it."""

    def evaluate(self, x, gradient, information):
        gaps = x - np.array([[0, 0], [4, -3]])
        heights = np.array([0, -1]) - 8 * (gaps**2).sum(axis=1)
        gradient[:], information[:] = -16 * gaps[heights.argmax()], 16 * np.eye(2)
        return heights.max()


def test_a_point_that_any_search_accepts_is_in_every_set():
    space = Space([Axis("a", -1, 8, spread=(-1, 8), is_multimodal=True), Axis("b")])
    found = infer(maximise(TwoHills(), space), Wanted(sets=True), lambda values: {"sum": values["a"] + values["b"]})
    for name, (first, between, second) in {"a": (0, 2, 4), "b": (0, -1.5, -3)}.items():
        assert [holds(found.sets[name], value) for value in (first, between, second)] == [True, False, True]
    assert holds(found.sets["sum"], 0) and holds(found.sets["sum"], 1.4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("most_rate", [10, 0.85], ids=["free", "bounded"])
def test_the_direct_ends_of_a_function_are_a_grids_and_a_bound_leaves_them_to_the_profile(seed, most_rate):
    objective = Squares(decay(TIMES, 6, 0.8) + NOISE * np.random.default_rng(seed).normal(size=len(TIMES)))
    space, points = Space([Axis("level", start=1), Axis("rate", 0.01, most_rate, start=0.5)]), set()
    maxima = maximise(objective, space)

    def area(x):
        return x[0] / x[1]

    def slopes(x):
        points.add(x.tobytes())
        return np.array([1 / x[1], -x[0] / x[1] ** 2])

    def pieces(kind):
        points.clear()
        grown = profile_sets(maxima, lambda _: {"area": Profiled(kind(space, area, slopes), 1.0)}, 0.05)
        return grown.profiles["area"].pieces, len(points)

    rates, levels = np.linspace(0.5, min(most_rate, 1.1), 601)[:, None], np.linspace(5, 7, 1001)
    squares = sum((seen - decay(t, levels, rates)) ** 2 for t, seen in zip(TIMES, objective.observed, strict=True))
    accepted = (levels / rates)[maxima.top.height + squares / (2 * NOISE**2) < cutoff_at(0.05)]
    ((direct,), few), (_, many) = pieces(CostlyExactFunction), pieces(Function)
    low, high = accepted.min(), accepted.max()
    assert direct == pytest.approx((low, high), abs=0.003 * (high - low))
    assert few < many / 2 or most_rate < 1
