"""Each way in which hdmc is held against the brute-force reference. The tests and a benchmark both run these."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from random_models import people_of, random_model
from reference import slopes

import hdmc
from hdmc.config.schema import Scenario
from hdmc.effects.fitted import FittedModel
from hdmc.effects.outputs import TOTALS, EffectFunctions
from hdmc.effects.scenarios import Exercise
from hdmc.model.quadrature import Draws, draws_of
from hdmc.model.variant import Variant
from hdmc.samples.base import WEIGHT


def design_of(config, **more):
    return hdmc.load_study(config | more).designs[0]


def check_solution(seed, **features):
    case = random_model(seed, **features)
    design = design_of(case.config)
    wanted = case.reference.probabilities(design.values)
    found, reached = design.model.probabilities(design.values), case.reference.flows(design.values, wanted) > 0
    assert not np.isnan(found[:, : reached.shape[1]][reached[:, : found.shape[1]]]).any()
    np.testing.assert_allclose(np.where(np.isnan(found), wanted, found), wanted, atol=1e-10)
    by_period = case.reference.flows(design.values, wanted).sum(axis=(0, 3))
    for (period, action), rate in design.model.outcomes(design.values).items():
        choices = by_period.sum(axis=0) if period is None else by_period[period - 1]
        assert abs(rate - choices["abc".index(action)] / choices.sum()) < 1e-10


def check_effects(seed, **features):
    """Rates, a mean and welfare, before and after a change."""
    case = random_model(seed, **features)
    values = design_of(case.config).values
    found = hdmc.counterfactual(case.config, add={"slope": 0.3}, mean="x * (action == 'b')", welfare=True)
    found, x = found[found.period.isna()].set_index("outcome"), [state["x"] for state in case.reference.states]
    for column, own in (("baseline", values), ("counterfactual", values | {"slope": values["slope"] + 0.3})):
        flows = case.reference.flows(own).sum(axis=(0, 1))
        wanted = [*(flows.sum(axis=1) / flows.sum()), flows[1] @ x / flows.sum(), case.reference.welfare(own)]
        np.testing.assert_allclose(found[column], wanted, atol=1e-9)


def check_slopes_of_effects(seed, **features):
    """The exact derivatives of the changes in the rates, a mean and welfare in money."""
    case = random_model(seed, **features)
    scenario = {"add": {"slope": 0.3}, "means": {"mean": "x * (action == 'b')"}, "money": "base"}
    design, reference = design_of(case.config), case.reference
    names, x = design.model.names, np.array([state["x"] for state in reference.states])
    exercise = Exercise("more", Scenario(**scenario), design, Variant())
    effects = EffectFunctions([exercise], FittedModel.of_truth(design), TOTALS)
    point = np.array([design.values[name] for name in names])
    exact = effects.exactly(lambda at: design.values | dict(zip(names, at.tolist(), strict=True)), point)
    assert exact

    def levels(values):
        flows = reference.flows(values).sum(axis=(0, 1))
        return np.array([*flows.sum(axis=1), flows[1] @ x]) / flows.sum()

    def changes(values):
        values = design.values | values
        other, money = values | {"slope": values["slope"] + 0.3}, lambda kind: abs(kind.value(values, "base"))
        return np.append(
            levels(other) - levels(values), reference.welfare(other, money) - reference.welfare(values, money)
        )

    direction, found = np.random.default_rng(seed).normal(size=len(names)), exact.at(point)
    along = slopes(lambda step: changes(dict(zip(names, point + step["size"] * direction, strict=True))), {"size": 0.0})
    np.testing.assert_allclose(found.values, changes({}), atol=1e-9)
    np.testing.assert_allclose([found.gradient(j) @ direction for j in range(len(along[0]))], along[0], atol=1e-6)


def check_frequencies(seed, n=20_000, features=None, **design_keys):
    """Every period's choices, by type where the panel records it, are within six standard errors."""
    case = random_model(seed, **features or {})
    design = design_of(case.config, design=case.config["design"] | design_keys)
    panel, wanted = design.sampler(n, np.random.default_rng(seed)).panel, n * case.reference.flows(design.values)
    wanted[:, : case.reference.first_observed] = 0
    if "type" not in panel.extra:
        wanted = wanted.sum(axis=0, keepdims=True)
    found = np.zeros(wanted.shape)
    kind = panel.extra.get("type", np.zeros(len(panel))).astype(int)
    np.add.at(found, (kind, panel.period, panel.action, panel.state), 1)
    assert (abs(found - wanted) <= 6 * np.sqrt(wanted) + 3 * (wanted > 0)).all()


def check_outcomes(seed, n=20_000, **features):
    """The mean of each outcome and of its square, by action, is within five standard errors."""
    case = random_model(seed, measured=True, **features)
    design, reference = design_of(case.config), case.reference
    panel, flows = design.sampler(n, np.random.default_rng(seed)).panel, reference.flows(design.values).sum(axis=2)
    wanted = np.zeros((len(reference.outcomes), len(reference.actions), 3))
    for kind, masses in zip(reference.kinds, flows, strict=True):
        value, p = partial(kind.value, design.values), reference.solution(kind, design.values)[0]
        shocks, weights = reference.nodes(value)
        for (t, s), mass in np.ndenumerate(masses):
            for j, a in np.ndindex(wanted.shape[:2]) if t >= reference.first_observed else ():
                if normal := reference.outcomes[j](value, reference.states[s], t + 1, reference.actions[a], shocks):
                    chosen, (mean, sd) = mass * weights * p[min(t, len(p) - 1), a, s], normal
                    wanted[j, a] += [(chosen * each).sum() for each in (1, mean, mean**2 + sd**2)]
    columns = [column for name, column in panel.extra.items() if name.startswith("outcome ")]
    for j, a in np.ndindex(wanted.shape[:2]):
        seen = (panel.action == a) & ~np.isnan(columns[j])
        assert seen.any() == (wanted[j, a, 0] > 0) or n * wanted[j, a, 0] < 10
        for power in (1, 2) if seen.sum() > 200 else ():
            excess = np.bincount(panel.id[seen], columns[j][seen] ** power - wanted[j, a, power] / wanted[j, a, 0])
            assert abs(excess.sum()) < 5 * np.linalg.norm(excess)


@contextmanager
def exact_draws():
    """The usual points would leave an error that could hide a fault, so several shocks get a product rule. A random
    effect gets the few nodes that the reference has."""

    def product_rule(shocks, count, smooth):
        if shocks < 2:
            return draws_of(shocks, count, smooth)
        points, weights = np.polynomial.hermite_e.hermegauss(24)
        return Draws(
            np.array(np.meshgrid(points, points)).reshape(2, -1), np.outer(weights, weights).ravel() / (2 * np.pi)
        )

    def nodes(effects, count, smooth):
        points, weights = np.polynomial.hermite_e.hermegauss(count)
        return Draws(points[None], weights / weights.sum())

    with patch("hdmc.model.shocks.draws_of", product_rule), patch("hdmc.model.random_effects.draws_of", nodes):
        yield


def check_likelihood(seed, gaps=False, n=400, **features):
    """Of a panel, with or without weights, first steps and observed types; and its derivatives."""
    case, rng = random_model(seed, **features), np.random.default_rng([seed, 1])
    weighted, estimated, observed = rng.random(3) < [0.4, 0.5, 0.3 * ("types" in case.config["design"])]
    options = {"transitions": "estimated" if estimated else "known"} | ({"types": "observed"} if observed else {})
    design = design_of(case.config, estimators={"name": "mle", **options})
    panel = design.sampler(n, rng).panel
    for column in (column for name, column in panel.extra.items() if name.startswith("outcome ")):
        column[rng.random(len(panel)) < 0.3] = np.nan
    if gaps:
        kept = np.flatnonzero((rng.random(len(panel)) < 0.7) | np.isin(np.arange(len(panel)), panel.starts))
        panel = panel.take(kept, panel.id[kept])
    weights = rng.uniform(0.2, 1.8, panel.individuals) if weighted else None
    people = people_of(panel, weights)
    if weighted:
        panel = replace(panel, extra=panel.extra | {WEIGHT: weights[panel.id]})
    if not case.reference.horizon:  # as the reader of a file numbers them
        panel = replace(panel, period=panel.age)
    form = design.form.adapted(panel)
    model = design.methods[0].model(form)
    likelihood, values = model.likelihood(model.names, {}), {name: design.values[name] for name in model.names}
    notes = likelihood.load(form.collect(panel))
    if any("no finite estimate" in note for note in notes):
        return
    reference = case.reference.estimated(people) if estimated else case.reference
    function, tolerance = reference.log_likelihood(people, observed), 1e-4 if estimated else 1e-8
    objective, gradient, _ = likelihood.at(np.array(list(values.values())))
    assert abs(objective - function(values)) < tolerance
    np.testing.assert_allclose(gradient, slopes(function, values), atol=max(1e-5, 10 * tolerance))
