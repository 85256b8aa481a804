"""Every back end, forced in turn, gives what the reference gives and what the others give."""

from dataclasses import replace
from typing import get_args
from unittest.mock import patch

import numpy as np
import pytest
from agreement import check_likelihood, check_solution, design_of
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_models import random_model
from reference import slopes

from hdmc.estimators.choice_steps import Frequencies, Policy
from hdmc.samples.visits import Visits
from hdmc.solving.backends import factors, systems
from hdmc.solving.backends.forcing import Backend, forced
from hdmc.solving.choosing import solver_for
from hdmc.solving.compiled import CompiledSolver

BACKENDS = [each for each in get_args(Backend) if each not in ("life-cycle", "side-by-side")]  # finite only
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(6))
def test_each_back_end_agrees_with_the_reference(backend, seed):
    with forced(backend):
        check_solution(seed, finite=seed == 0, timed=False)
        check_likelihood(seed, finite=seed == 0, timed=False)
        design = design_of(random_model(seed, finite=False).config)
        solver = solver_for(design.model, 0, (), design.values)
        assert isinstance(solver, CompiledSolver) or type(solver.system).__name__.lower() == backend
        assert isinstance(solver, CompiledSolver) == (backend == "compiled")


@given(seeds, st.sampled_from([2, 64]))
def test_transitions_kept_as_factors_give_the_same_choices(seed, long_row):
    with forced("dense"), patch.multiple(factors, WRITTEN_OUT=0, LONG_ROW=long_row):
        check_solution(seed)


@given(seeds)
def test_every_method_solves_the_linear_system(seed):
    case, rng = random_model(seed, finite=False, limited=False), np.random.default_rng(seed)
    model = design_of(case.config).model
    parts, moves = model.transitions.parts, model.transitions.moves
    axes = factors.solving_order(model.grid, parts, moves)
    chain = factors.chains_of(model.transitions, axes)(0)
    order = np.arange(model.states.size).reshape(model.states.shape).transpose(axes).ravel()
    weight, right = 0.99 * rng.dirichlet(np.ones(len(model.actions)), len(order)).T, rng.normal(size=(3, len(order)))
    matrix = np.eye(len(order)) - (weight[..., None] * case.reference.matrices()[0][:, order][:, :, order]).sum(axis=0)
    with patch.object(systems, "WIDEST_BAND", 2):
        methods = [each(chain) for each in (systems.Dense, systems.Banded, systems.Sparse, systems.Krylov)]
    if chain.blocks == 1:
        methods.append(systems.Mixing(chain))
        with patch.object(systems, "MIXING_TRIAL", 2):
            methods.append(systems.Mixing(chain))
    if (clock := factors.clock_of(parts, moves)) is not None:
        methods.append(systems.Layered(chain, clock))
    for system in methods:
        system.factor(weight)
        np.testing.assert_allclose(system.solve(right, 1e-12) @ matrix.T, right, atol=1e-8, err_msg=str(system))
        np.testing.assert_allclose(system.solve(right, 1e-12, True) @ matrix, right, atol=1e-8, err_msg=str(system))


def small_model(seed, **features):
    """The next random model with at most nine states."""
    cases = (random_model(seed + k, **features) for k in range(100))
    return next(case for case in cases if len(case.reference.initial) <= 9)


@settings(max_examples=15)
@given(seeds, st.booleans(), st.booleans())
def test_back_ends_agree_on_free_beliefs_first_steps_and_the_value_of_a_policy(seed, free_beliefs, valued):
    options = {"name": "mle", "transitions": "estimated"} | ({"known_state": 0} if free_beliefs else {})
    design = design_of(small_model(seed, timed=False, types=False).config, estimators=options)
    sample, model, found = design.sampler(500, np.random.default_rng(seed)), design.methods[0].model(design.form), []
    x = np.array([design.values.get(parameter.name, parameter.start) for parameter in model.parameters])
    for backend in BACKENDS:
        with forced(backend):
            likelihood = model.likelihood(model.names, {}).bind(sample)
            if valued:
                likelihood = likelihood.valuing(Frequencies(likelihood))
            noise = likelihood.score_noise(x) if valued else likelihood.first_step_noise(x)
            found.append([*likelihood.at(x), noise @ noise.T])
    for other in found[1:]:
        for compiled, general in zip(found[0], other, strict=True):
            np.testing.assert_allclose(general, compiled, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_free_beliefs_in_a_model_that_changes_with_the_period(seed):
    """At the true transitions they give the choices of correct beliefs, and the score is the likelihood's slope."""
    case = small_model(10 * seed, finite=True, whole=False, timed=True, types=False, mistaken=False)
    design = design_of(case.config, estimators={"name": "mle", "known_state": 1, "transitions": "estimated"})
    model = design.methods[0].model(design.form)
    likelihood = model.likelihood(model.names, {})
    likelihood.load(design.sampler(300, np.random.default_rng(seed)))
    values = {parameter.name: design.values.get(parameter.name, parameter.start) for parameter in model.parameters}
    wanted = slopes(lambda moved: likelihood.at(np.array(list(moved.values())))[0], values)
    np.testing.assert_allclose(likelihood.at(np.array(list(values.values())))[1], wanted, atol=1e-5)
    if not design.model.transitions.by_period:
        known = replace(model, transitions=design.model.transitions)
        np.testing.assert_allclose(
            known.probabilities(design.truth), case.reference.probabilities(design.values), atol=1e-10
        )


@settings(max_examples=25)
@given(seeds, st.sampled_from(["compiled", "dense"]))
def test_a_first_step_moves_the_choices_as_its_influence_says(seed, backend):
    """More moves of each kind, by finite differences through the estimate and the solution."""
    config, rng = random_model(seed, types=False, whole=False, exit=True).config, np.random.default_rng(seed)
    design = design_of(config, estimators={"name": "mle", "transitions": "estimated"})
    sample, x = design.model.expected(design.values, 1000.0), np.zeros(0)
    assert isinstance(sample, Visits)
    weights, moves = rng.normal(size=(1, *sample.counts.shape)) * (sample.counts > 0), sample.move_counts()
    changes = {k: rng.normal(size=len(each.counts)) * each.counts for k, each in moves.items()}

    def total(step):
        moved = {k: each._replace(counts=each.counts + step * changes[k]) for k, each in moves.items()}
        return np.vdot(weights, likelihood.bind(replace(sample, move_counts=moved.copy)).solved(x).choices[0].log_p)

    with forced(backend):
        likelihood = design.methods[0].model(design.form).likelihood((), design.values)
        up, down, objective = total(1e-4), total(-1e-4), likelihood.bind(sample)
        influence = objective.influence(*objective.through_choices(x, [weights]))[0, sample.counts.size :]
    assert influence @ np.concatenate(list(changes.values())) == pytest.approx((up - down) / 2e-4, abs=2e-5, rel=1e-3)


@settings(max_examples=25)
@given(seeds)
def test_the_reverse_pass_of_a_life_cycle_gives_the_score_that_the_forward_one_does(seed):
    with forced("life-cycle"):
        design = design_of(random_model(seed, finite=True, types=False).config)
        likelihood = design.model.likelihood(design.model.names, {})
        likelihood = likelihood.bind(design.sampler(200, np.random.default_rng(seed)))
        x = np.array([design.values[name] for name in design.model.names])
        objective, score, _ = likelihood.at(x)
    assume(likelihood.solvers()[0].has_reverse_score and not likelihood.observations)
    found = likelihood.solvers()[0].log_likelihood(x, likelihood.visits.counts)
    np.testing.assert_allclose(np.append(*found), np.append(objective, score), rtol=1e-9, atol=1e-8)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["consistent", "naive"]), st.sampled_from([0.0, 0.99]), st.booleans())
def test_a_dense_chain_is_solved_by_iteration_as_by_factors(seed, agent, staying, types):
    """A chain that seldom moves far mixes slowly, and is factored after all."""
    rng, size = np.random.default_rng(seed), 70
    q = (1 - staying) * rng.dirichlet(np.ones(size), (2, size)) + staying * np.roll(np.eye(size), 1, axis=1)
    actions = {
        "keep": {"utility": {"wear": np.linspace(0, -3, size).tolist()}, "transition": q[0].tolist()},
        "mend": {"utility": {"cost": -1}, "transition": q[1].tolist()},
        "scrap": {"utility": {"cost": -9}, "terminating": True, "available": "state > 60"},
    }
    config = {"dgp": "custom", "parameters": {"beta": 0.7, "delta": 0.97, "wear": 1, "cost": 2}}
    config["design"] = {"states": size, "periods": 3, "agent": agent, "actions": actions}
    if types:
        config["design"]["types"] = {"low": {"share": 0.4, "parameters": {"cost": 1}}, "high": {"share": 0.6}}
    design = design_of(config)
    sample, model, found = design.sampler(500, rng), design.form, []
    points = np.array([design.values[name] for name in model.names]) * rng.uniform(0.9, 1, (3, len(model.names)))
    for backend in ("dense", None):
        with forced(backend):
            likelihood = model.likelihood(model.names, {}).bind(sample)
            found.append([part for x in points for part in likelihood.at(x)])
    assert all(isinstance(each.system, systems.Mixing) for each in likelihood.solvers())
    for general, compiled in zip(*found, strict=True):
        np.testing.assert_allclose(compiled, general, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_back_end_values_a_policy_and_a_first_step_as_the_general_one_does(seed):
    """With curved utility, a terminal value, a continuation, periods or shocks: the two's scores and their noise."""
    features = {"finite": seed % 2 == 0, "ends": True, "continued": True, "curved": seed % 3 > 0, "types": False}
    config, found = small_model(1000 * seed, timed=False, shocked=seed >= 10, **features).config, []
    design = design_of(config, estimators={"name": "mle", "transitions": "estimated"})
    panel = design.sampler(300, np.random.default_rng(seed)).panel
    for backend in ("compiled", "dense"):
        with forced(backend):
            model = design.methods[0].model(design.form)
            objective = model.likelihood(model.names, {}).bind(model.collect(panel))
            x = np.array([design.values[name] for name in model.names])
            if not model.shocks:
                policy = Policy(0.9 * objective.responses(x) + 0.1 * objective.responses(x + 0.05))
                objective = objective.valuing(policy, reference=0 if seed % 4 < 2 else None)
            found.append([*objective.at(x), (noise := objective.first_step_noise(x)) @ noise.T])
    for compiled, general in zip(*found, strict=True):
        np.testing.assert_allclose(compiled, general, rtol=1e-7, atol=1e-7)
