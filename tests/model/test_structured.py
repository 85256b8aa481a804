"""Models kept in their structure, against the same models written out."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model

import hdmc
from hdmc.model.structured import sampling, systems
from hdmc.model.structured.chain import clock_of, solving_order
from hdmc.model.structured.model import StructuredModel

seeds = st.integers(0, 10**6)


def design_of(config, **more):
    return hdmc.load_study(config | more).designs[0]


def never_compiled():
    return patch.object(StructuredModel, "small", False)


@given(seeds)
def test_choices_are_those_of_the_expanded_matrices(seed):
    expanded = random_model(seed)
    design, wanted = design_of(expanded.config), expanded.probabilities()
    np.testing.assert_allclose(design.model.probabilities(design.values), wanted, atol=1e-10)
    with never_compiled():
        np.testing.assert_allclose(design.model.probabilities(design.values), wanted, atol=1e-10)


@given(seeds)
def test_every_method_solves_the_linear_system(seed):
    expanded, rng = random_model(seed, finite=False), np.random.default_rng(seed)
    model = design_of(expanded.config).model
    axes = solving_order(model.grid, model.laws, model.moves)
    chain = model.chains(model.laws, model.moves, axes)(0)
    order = np.arange(model.states.size).reshape(model.states.shape).transpose(axes).ravel()
    weight, right = 0.99 * rng.dirichlet(np.ones(len(model.actions)), len(order)).T, rng.normal(size=(3, len(order)))
    weight *= np.isfinite(expanded.u[0, 0][:, order])
    matrix = np.eye(len(order)) - (weight[..., None] * expanded.true[0][:, order][:, :, order]).sum(axis=0)
    with patch.object(systems, "WIDEST_BAND", 2):
        methods = [each(chain) for each in (systems.Dense, systems.Banded, systems.Sparse, systems.Krylov)]
    if (clock := clock_of(model.laws, model.moves)) is not None:
        methods.append(systems.Layered(chain, clock))
    for system in methods:
        system.factor(weight)
        np.testing.assert_allclose(system.solve(right, 1e-12) @ matrix.T, right, atol=1e-8, err_msg=str(system))
        np.testing.assert_allclose(system.solve(right, 1e-12, True) @ matrix, right, atol=1e-8, err_msg=str(system))


@given(seeds)
def test_the_score_is_the_slope_of_the_likelihood(seed):
    config = random_model(seed).config
    config["parameters"]["beta_tilde"] = 0.9
    design = design_of(config)
    x, sample = np.array(list(design.values.values())), design.sampler(300, np.random.default_rng(seed))
    with never_compiled():
        likelihood = design.model.likelihood(design.model.names, {})
        likelihood.load(sample)
        slopes = [(likelihood.at(x + step)[0] - likelihood.at(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
        np.testing.assert_allclose(likelihood.at(x)[1], slopes, atol=1e-5)


@settings(max_examples=25)
@given(seeds, st.booleans())
def test_draws_follow_the_expanded_matrices(seed, as_counts):
    expanded, n = random_model(seed, types=False), 10**9 if as_counts else 20_000
    design, p = design_of(expanded.config), expanded.probabilities()[0]
    sample, mass, wanted = design.sampler(n, np.random.default_rng(seed)), np.full(p.shape[2], 1 / p.shape[2]), 0 * p
    for t in (min(t, len(p) - 1) for t in range(4)):
        wanted[t] += mass * p[t]
        mass = np.einsum("as,asn->n", mass * p[t], expanded.true[t])
    found, exact = np.zeros((2, *p.shape))
    found[sample.period, :, sample.state] = sample.counts
    assert (abs(found - n * wanted) <= 6 * np.sqrt(4 * n * wanted) + 3 * (wanted > 0)).all()
    expected = design.model.expected(design.values, 1.0)
    exact[expected.period, :, expected.state] = expected.counts
    np.testing.assert_allclose(exact, wanted, atol=1e-10)


@settings(max_examples=25)
@given(seeds)
def test_a_first_step_moves_the_choices_as_its_influence_says(seed):
    """One more move of each kind, by finite differences through the estimate and the solution."""
    design, rng = (
        design_of(random_model(seed, types=False).config, estimators={"name": "mle", "transitions": "estimated"}),
        np.random.default_rng(seed),
    )
    model = design.methods[0].model(design.form)
    likelihood, sample = model.likelihood((), design.values), design.model.expected(design.values, 1000.0)
    weights, x = rng.normal(size=(1, *sample.counts.shape)) * (sample.counts > 0), np.zeros(0)

    def total(tallies):
        likelihood.load(replace(sample, tallies=tallies))
        likelihood.at(x)
        return np.vdot(weights, likelihood.choices[0].log_p)

    changes = {k: rng.normal(size=len(each.counts)) * each.counts for k, each in sample.tallies.items()}
    up, down = (
        total({k: each._replace(counts=each.counts + h * changes[k]) for k, each in sample.tallies.items()})
        for h in (1e-4, -1e-4)
    )
    total(sample.tallies)
    influence, start, forecast = likelihood.influence_on_choices(x, [weights])[0], sample.counts.size, 0.0
    for k in model.estimated:
        law = likelihood.current.laws[k]
        forecast += influence[start + law.entry_of(sample.tallies[k].keys)] @ changes[k]
        start += len(law.known.outcome)
    assert forecast == pytest.approx((up - down) / 2e-4, abs=2e-5, rel=1e-3)


def test_every_history_of_a_small_mixture_has_its_probability():
    design = design_of(random_model(3, types=True, finite=True).config)
    exact = design.model.expected(design.values, 1.0)
    likelihood = design.model.likelihood(design.model.names, {})
    likelihood.load(exact)
    assert exact.histories.weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(likelihood.at(np.array(list(design.values.values())))[1], 0, atol=1e-10)


def test_many_visits_are_thinned_and_the_truth_is_still_the_maximum():
    design = design_of(random_model(5, types=False, finite=True).config)
    with patch.object(sampling, "MOST_VISITS", 8):
        exact = design.model.expected(design.values, 1.0)
    likelihood = design.model.likelihood(design.model.names, {})
    likelihood.load(exact)
    assert len(exact.state) <= 2
    np.testing.assert_allclose(likelihood.at(np.array(list(design.values.values())))[1], 0, atol=1e-10)


@pytest.mark.parametrize("delta", [0.95, 0.9999])
@pytest.mark.parametrize("shape", ["dense", "banded", "product"])
def test_large_models_solve_their_bellman_equation(shape, delta):
    from benchmarks.structures import SHAPES

    case = SHAPES[shape](1000 if shape == "product" else 420, delta)
    design = design_of(case.config)
    np.testing.assert_allclose(design.model.probabilities(design.values)[0, 0], case.probabilities(), atol=1e-8)


@pytest.mark.parametrize("horizon", [4, "infinite"])
@pytest.mark.parametrize("types", [[], [{"share": 0.4, "parameters": {"cost": 1}}, {"share": 0.6}]])
def test_plain_matrices_have_one_likelihood_on_both_solvers(horizon, types):
    from helpers import machine

    config = machine(estimators={"name": "mle", "transitions": "estimated"})
    config["design"] |= {"horizon": horizon, "periods": 4, "types": types}
    config["design"]["actions"]["replace"]["transition"] = {"increments": [0.7, 0.3], "origin": 0}
    design = design_of(config)
    model, sample = design.methods[0].model(design.form), design.sampler(500, np.random.default_rng(1))
    x, found = np.array(list(design.values.values())), []
    for each in (model, model.structure):
        likelihood = each.likelihood(model.names, {})
        likelihood.load(sample)
        noise = likelihood.first_step_noise(x)
        found.append([*likelihood.at(x), noise @ noise.T])
    for compiled, structured in zip(*found, strict=True):
        np.testing.assert_allclose(structured, compiled, rtol=1e-6, atol=1e-9)
