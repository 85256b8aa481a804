"""Random models against the brute-force reference. `python -m benchmarks.reference` runs hundreds."""

import pytest
from agreement import check_effects, check_frequencies, check_likelihood, check_solution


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
