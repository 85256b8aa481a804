"""A scenario's baseline and counterfactual outcomes, as functions of a fit's parameters."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.discrete.model import DiscreteModel, with_more_draws
from hdmc.effects.fitted import FittedModel
from hdmc.effects.scenarios import Exercise, Situation
from hdmc.errors import InputError, suggest
from hdmc.model.base import Model
from hdmc.model.expressions import Expression, ExpressionError
from hdmc.simulating.aggregates import Aggregates, Point, Wanted
from hdmc.simulating.means import mean_of


class Row(NamedTuple):
    """What an effect is on. A period of None stands for all periods."""

    type: str
    period: int | None
    state: int | None
    outcome: str

    @property
    def is_total(self) -> bool:
        return self.period is None and self.state is None

    def name_in(self, scenario: str) -> str:
        """As an output of a fit."""
        return f"{scenario}.{self.outcome}" + ("" if self.is_total else f"[{self.type}, {self.period}, {self.state}]")


class Levels(NamedTuple):
    """Each is (point, row)."""

    baseline: Floats
    counterfactual: Floats
    change: Floats


def choices(model: Model, values: Values) -> dict[Row, float]:
    """The probability of each action that is on offer."""
    p, found = model.probabilities(values), {}
    for k, t, s, a in np.argwhere(~np.isnan(p.swapaxes(2, 3))).tolist():
        found[Row(model.type_names[k], t + 1 if model.horizon else None, s, model.actions[a])] = float(p[k, t, a, s])
    return found


def _wanted(exercise: Exercise, model: DiscreteModel, actions: Collection[str], periods: int) -> Wanted:
    """`actions` are those of either side."""
    scenario, means = exercise.scenario, {}
    welfare = "long-run welfare" if "welfare" in actions else "welfare"
    for name, text in scenario.means.items():
        if name in (*actions, welfare):
            raise InputError(f"the mean '{name}' has the name of another row; name it, as in means: {{mean: {text}}}")
        try:
            means[name] = mean_of(model, Expression(text))
        except ExpressionError as error:
            raise InputError(f"the counterfactual's mean: {error}") from None
    if scenario.cumulative and not any(model.terminating):
        raise InputError("--cumulative counts those who have taken a terminating action, and the model has none")
    return Wanted(means, welfare if scenario.welfare or scenario.money else None, periods, scenario.cumulative)


class Sides(NamedTuple):
    situations: tuple[Situation, Situation]
    periods: int  # that both have
    aggregates: list[Aggregates]


def sides_of(exercise: Exercise, model: Model, by_state: bool, more_draws: int = 1) -> Sides:
    """The normal shocks get `more_draws` times as many draws as the model has."""
    baseline, other = (
        each._replace(model=with_more_draws(each.model, more_draws)) for each in exercise.situations(model)
    )
    actions, periods = {*baseline.model.actions, *other.model.actions}, min(baseline.model.periods, other.model.periods)
    aggregates = [
        Aggregates(each.model, each.model.choice_probabilities, _wanted(exercise, each.model, actions, periods))
        for each in (baseline, other)
        if isinstance(each.model, DiscreteModel) and not by_state
    ]
    return Sides((baseline, other), periods, aggregates)


class Contrasts:
    def __init__(
        self, exercise: Exercise, fitted: FittedModel, by_state: bool = False, sides: Sides | None = None
    ) -> None:
        """`sides` are those of the fit's model, if they have been made."""
        self.exercise, self.fitted, self.by_state, scenario = exercise, fitted, by_state, exercise.scenario
        self.situations, self.periods, self.aggregates = sides or sides_of(exercise, fitted.model, by_state)
        baseline, other = self.situations
        if baseline.model.states != other.model.states and (by_state or fitted.starts_as_the_data(other.design)):
            raise InputError("the counterfactual changes the states; give it design.initial, and leave out --by-state")
        for key in (key for key in fitted.model.population_keys if fitted.real and key in scenario.design):
            raise InputError(f"the counterfactual's design.{key} does not change the data's individuals; remove it")
        if not self.aggregates and (scenario.means or scenario.welfare or scenario.money or scenario.cumulative):
            why = "--by-state has none" if by_state else "this model has unobserved states or households of its own"
            raise InputError(f"means and welfare are of a population with finitely many observed states, and {why}")
        self.rows: list[Row] = []
        self.rough: set[Row] = set()  # a model's further contrasts, such as medians, whose slopes jump
        self.at_estimate = self([fitted.values])

    def move_to(self, fitted: FittedModel) -> None:
        """To a fit that differs only in the probabilities of its transitions. The last one's model is used up."""
        self.fitted, self.situations = fitted, self.exercise.situations(fitted.model)
        for side, old in enumerate(self.aggregates):
            model = self.situations[side].model
            assert isinstance(model, DiscreteModel)
            self.aggregates[side] = old.moved_to(model, model.choice_probabilities)
        self.at_estimate = self([fitted.values])

    def notes(self) -> Iterator[str]:
        """What a reader of the rows has to know."""
        baseline, other = self.situations
        populations = [] if self.by_state else [self.fitted.population_note(each.design) for each in self.situations]
        yield from populations[:1]
        if len(set(populations)) > 1:
            yield f"In the counterfactual: {populations[1]}"
        if other.first_values != baseline.first_values and not self.exercise.scenario.population:
            named = " and ".join(other.first_values or baseline.first_values)
            yield f"The counterfactual sets the first value of {named}. The other variables start as they did."
        if self.aggregates and baseline.model.periods != other.model.periods:
            yield f"The rows of all periods are over the first {self.periods}, which both sides have."
        for name, mean in self.aggregates[0].wanted.means.items() if self.aggregates else ():
            if mean.outcomes:
                whom = (
                    "everyone" if mean.among is None else f"those who have {' and '.join(mean.outcomes)}, by its 'when'"
                )
                yield f"The mean of {name} is over {whom}. An outcome counts with its error, and is not censored."
        yield from self.exercise.notes(self.fitted)

    def refuse_faulty_values(self) -> None:
        """Such as a beta that the scenario raises above 1."""
        model, values = self.situations[1].model, self.exercise.changed_values(*self.situations, self.fitted.values)
        for parameter in model.parameters:
            if fault := parameter.fault(values[parameter.name], model.horizon is not None):
                raise InputError(f"the counterfactual's {parameter.name}: {fault}")
        if isinstance(model, DiscreteModel) and (fault := model.undefined_at(values)):
            raise InputError(f"the counterfactual: {fault}")
        for group in model.simplexes:
            if sum(values[name] for name in group) > 1 + 1e-9:
                raise InputError(f"the counterfactual's {', '.join(group)} sum to more than 1; lower them")

    @property
    def names_of_money(self) -> list[str]:
        """The baseline's parameters that welfare is divided by: one for each type, or one for all, or none."""
        name, model = self.exercise.scenario.money, self.situations[0].model
        if name is None:
            return []
        assert isinstance(model, DiscreteModel)
        if name not in model.utility.names:
            raise InputError(f"money: '{name}' is no parameter of utility; {suggest(name, model.utility.names)}")
        return list(dict.fromkeys(kind.named(name) for kind in model.types))

    def _utility_of_money(self, values: Values) -> Floats | float:
        """A price may enter with either sign."""
        return np.abs([values[name] for name in names]) if (names := self.names_of_money) else 1.0

    def values_of(self, side: int, fitted: Values) -> Values:
        """Those of the baseline, which is side 0, or of the counterfactual."""
        return self.exercise.changed_values(*self.situations, fitted) if side else self.situations[0].values(fitted)

    def _side(self, side: int, points: Sequence[Values], money: Sequence[Floats | float]) -> tuple[list[Row], Floats]:
        situation: Situation = self.situations[side]
        model = situation.model
        if self.aggregates:
            assert isinstance(model, DiscreteModel)
            entrants = (
                self.fitted.entrants(situation.design, model, values, situation.first_values) for values in points
            )
            found = self.aggregates[side](list(map(Point, points, entrants, money)))
            return [Row("", period, None, name) for period, name in self.aggregates[side].outcomes], found
        if self.by_state:
            tables = [choices(model, values) for values in points]
        else:
            data = self.fitted.data
            outcomes = ((model.outcomes_among(at, data) if data else model.outcomes(at)).items() for at in points)
            tables = [{Row("", period, None, name): rate for (period, name), rate in each} for each in outcomes]
        return list(tables[0]), np.array([[table.get(row, np.nan) for row in tables[0]] for table in tables])

    def _arrange(self, rows: Sequence[list[Row]], levels: Sequence[Floats]) -> None:
        """An action that one side lacks has the rate 0 there. Any other row that it lacks is unknown."""
        known = [
            {row for row, level in zip(own, at[0], strict=True) if not np.isnan(level)}
            for own, at in zip(rows, levels, strict=True)
        ]
        self.rows = [row for row in dict.fromkeys([*rows[0], *rows[1]]) if row in known[0] or row in known[1]]
        if rows[0] != rows[1]:
            types = list(dict.fromkeys(row.type for row in self.rows))
            self.rows.sort(key=lambda row: (types.index(row.type), row.period or np.inf, row.state or 0))
        actions, self.places = {a for each in self.situations for a in each.model.actions}, []
        for own, present in zip(rows, known, strict=True):
            place, cells = {row: k for k, row in enumerate(own)}, {row[:3] for row in present}
            absent = (len(own) + (row.outcome in actions and row[:3] in cells) for row in self.rows)
            self.places.append([place.get(row, other) for row, other in zip(self.rows, absent, strict=True)])

    def __call__(self, points: Sequence[Values]) -> Levels:
        baseline, other = self.situations
        before, after = ([self.values_of(side, values) for values in points] for side in (0, 1))
        money = list(map(self._utility_of_money, before))
        sides = self._side(0, before, money), self._side(1, after, money)
        rows, levels = [own for own, _ in sides], [own for _, own in sides]
        is_first = not self.rows
        if is_first:
            self._arrange(rows, levels)
        padding = np.tile([np.nan, 0.0], (len(points), 1))
        old, new = (np.hstack((own, padding))[:, places] for own, places in zip(levels, self.places, strict=True))
        found = Levels(old, new, new - old)
        if self.by_state:
            return found
        data = self.fitted.data
        further = [
            baseline.model.contrasts(one, other.model, two, data) for one, two in zip(before, after, strict=True)
        ]
        if is_first:
            self.rows += [Row("", period, None, name) for period, name in further[0]]
            self.rough = set(self.rows[len(self.rows) - len(further[0]) :])
        table = np.array([list(each.values()) for each in further]).reshape(len(points), -1, 3)
        return Levels(*(np.hstack((own, table[..., j])) for j, own in enumerate(found)))
