"""Random models against the brute-force reference. `python -m benchmarks.reference` runs hundreds."""

import pytest
from agreement import (
    check_effects,
    check_frequencies,
    check_likelihood,
    check_slopes_of_effects,
    check_solution,
    exact_draws,
)
from random_models import random_model

from hdmc.solving.backends.forcing import forced


@pytest.mark.parametrize("seed", range(40))
def test_choices_and_rates(seed):
    check_solution(seed)


@pytest.mark.parametrize("seed", range(40, 70))
@pytest.mark.parametrize("sampling", ["counts", "individuals"])
def test_simulated_frequencies(seed, sampling):
    check_frequencies(seed, sampling=sampling)


@pytest.mark.parametrize("seed", range(70, 110))
def test_likelihoods_and_their_derivatives(seed):
    check_likelihood(seed)


@pytest.mark.parametrize("seed", range(110, 130))
def test_mixtures_with_gaps_in_their_histories(seed):
    check_likelihood(seed, gaps=True, types=True)


@pytest.mark.parametrize("seed", range(130, 160))
def test_effects_and_welfare(seed):
    check_effects(seed)


def with_differences(seed):
    """A covariate, and by turns a continuation, a random effect and curved utility."""
    features = {"covariate": True, "whole": False, "continued": seed % 2 == 0, "curved": seed % 5 == 0}
    features |= {"ends": True} if features["continued"] else {}
    return features | ({"effect": True, "types": False} if seed % 3 == 0 else {})


def few_states(seed, **features):
    """The next seed whose model has them. The reference is slow otherwise."""
    return next(k for k in range(seed, seed + 999) if len(random_model(k, **features).reference.initial) <= 18)


@pytest.mark.parametrize("case", range(18))
def test_covariates_random_effects_and_continuations(case):
    backend = ("side-by-side", "compiled", "side-by-side", "dense")[case % 4]
    features = with_differences(case) | ({"finite": True} if backend == "side-by-side" else {})
    features |= {"measured": case % 7 == 0, "shocked": case in (1, 11)}
    seed = few_states(1000 * case, **features)
    with forced(backend), exact_draws():
        check_solution(seed, **features)
        check_likelihood(seed, n=100, gaps=case % 6 == 4, **features)
        check_effects(seed, **features)
        check_frequencies(seed, features=features)


@pytest.mark.parametrize("case", range(21))
def test_the_exact_derivatives_of_effects(case):
    backend = ("compiled", "life-cycle", "side-by-side")[case % 3]
    features = with_differences(case // 3) if case % 2 or backend == "side-by-side" else {"curved": case % 4 == 0}
    features |= {"timed": False} if backend == "compiled" else {"finite": True}
    with forced(backend), exact_draws():
        check_slopes_of_effects(few_states(1000 * case, **features), **features)
