"""Models kept in their structure, against the same models written out."""

from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from helpers import machine
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model
from scipy.special import expit

import hdmc
from benchmarks import plain
from benchmarks.structures import SHAPES
from hdmc.model.structured import chain, sampling, systems
from hdmc.model.structured.chain import clock_of, solving_order
from hdmc.model.structured.model import StructuredModel, _chains

seeds = st.integers(0, 10**6)


def design_of(config, **more):
    return hdmc.load_study(config | more).designs[0]


@contextmanager
def as_if_large(long_row=64):
    """With no compiled solver, and no matrices written out."""
    _chains.cache_clear()
    with patch.object(StructuredModel, "small", False), patch.multiple(chain, WRITTEN_OUT=0, LONG_ROW=long_row):
        yield


@given(seeds)
def test_choices_are_those_of_the_expanded_matrices(seed):
    expanded = random_model(seed)
    design, wanted = design_of(expanded.config), expanded.probabilities()
    np.testing.assert_allclose(design.model.probabilities(design.values), wanted, atol=1e-10)
    for long_row in (2, 64):
        with as_if_large(long_row):
            np.testing.assert_allclose(design.model.probabilities(design.values), wanted, atol=1e-10)


@given(seeds)
def test_every_method_solves_the_linear_system(seed):
    expanded, rng = random_model(seed, finite=False), np.random.default_rng(seed)
    model = design_of(expanded.config).model
    axes = solving_order(model.grid, model.laws, model.moves)
    moves = model.chains(model.laws, model.moves, axes)(0)
    order = np.arange(model.states.size).reshape(model.states.shape).transpose(axes).ravel()
    weight, right = 0.99 * rng.dirichlet(np.ones(len(model.actions)), len(order)).T, rng.normal(size=(3, len(order)))
    weight *= np.isfinite(expanded.u[0, 0][:, order])
    matrix = np.eye(len(order)) - (weight[..., None] * expanded.true[0][:, order][:, :, order]).sum(axis=0)
    with patch.object(systems, "WIDEST_BAND", 2):
        methods = [each(moves) for each in (systems.Dense, systems.Banded, systems.Sparse, systems.Krylov)]
    if (clock := clock_of(model.laws, model.moves)) is not None:
        methods.append(systems.Layered(moves, clock))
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
    with as_if_large():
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


@pytest.mark.parametrize("step", [0.0, 1e-7, 1e-3, 0.5])
def test_a_score_does_not_depend_on_the_evaluation_before_it(step):
    design = design_of(SHAPES["product"](1000, 0.9999).config)
    sample, x = design.sampler(2000, np.random.default_rng(0)), np.array([1.2, 1.7])
    fresh, used = (design.model.likelihood(["wear", "cost"], design.values) for _ in range(2))
    fresh.load(sample)
    used.load(sample)
    used.at(x + step)
    assert isinstance(used.solvers[0].system, systems.Krylov)
    for ours, theirs in zip(used.at(x), fresh.at(x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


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
    case = SHAPES[shape](1000 if shape == "product" else 420, delta)
    design = design_of(case.config)
    np.testing.assert_allclose(design.model.probabilities(design.values)[0, 0], case.probabilities(), atol=1e-8)


@pytest.mark.parametrize("horizon", [4, "infinite"])
@pytest.mark.parametrize("types", [[], [{"share": 0.4, "parameters": {"cost": 1}}, {"share": 0.6}]])
def test_plain_matrices_have_one_likelihood_on_both_solvers(horizon, types):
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


def test_the_mammography_model_against_its_formulas_written_out():
    """One block of 280 states, the last of 64, so that its rows lie far into every table."""
    design = hdmc.load_study("fw-mammography").designs[0]
    age, bad, income = np.indices((14, 2, 10)).reshape(3, -1) + np.array([[51], [0], [1]])
    log_income, q = 8.15 + 0.4 * income, []
    moves = np.exp(-abs(income - (0.8 * income + 0.6 + 0.6 + 0.3 - 0.6 * bad)[:, None]))
    for screened in (0, 1):
        traits = -0.067 - 0.148 - 0.122 + 0.116 - 0.239
        death = expit(-6.891 - 0.435 * screened + 1.696 * bad - 0.173 * log_income + traits + 0.073 * age)
        ill = expit(-0.4 - 0.5 * screened + 2.6 * bad - 0.15 * income - 0.3 - 0.2)[:, None]
        law = (age == np.minimum(age + 1, 64)[:, None]) * np.where(bad, ill, 1 - ill) * moves
        q.append(law / law.sum(axis=1, keepdims=True) * (1 - death[:, None]))
    u = np.array([0 * age, -2.732 - 0.138 * bad + 1.346 * log_income / 3.55])
    wanted = np.exp(plain.stationary(u, np.array(q), (0.679, 0.984, 0.741)))
    np.testing.assert_allclose(design.model.probabilities(design.values)[0, 0, :, 63::64], wanted, atol=1e-10)


def test_the_bus_model_against_its_formulas_written_out():
    design, miles = hdmc.load_study("am-buses").designs[0], np.arange(201) / 8
    found = design.model.probabilities(design.values)
    for route in (0, 100):
        beyond = np.exp(-(0.25 + route / 100) * np.maximum(miles - miles[:, None], 0))  # P(next >= each value)
        keep = -np.diff(beyond, append=0, axis=1)
        for kind in (0, 1):
            u, q = np.array([0 * miles, 2 - 0.15 * miles + kind]), np.array([keep[[0] * 201], keep])
            np.testing.assert_allclose(
                found[kind, :, :, route::101], np.exp(plain.backwards(u, q, (1, 1, 0.9), 30)), atol=1e-10
            )
