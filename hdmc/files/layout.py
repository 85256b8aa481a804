"""Which of a file's columns hold what a model needs."""

from collections.abc import Sequence

from hdmc.arrays import Bools
from hdmc.errors import InputError, suggest
from hdmc.files.columns import Columns, state_columns
from hdmc.files.definitions import AS_DEFINED, Definition, definitions_of, in_use
from hdmc.files.names import normal
from hdmc.files.outcomes import source_of
from hdmc.files.wide import Wide, columns_by_wave
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.model.states import Variable


class Layout:
    """It follows the last header that it was shown."""

    def __init__(self, model: Model, columns: Columns) -> None:
        self.model, self.columns, self.rules = model, columns, panel_rules_of(model)
        self.definitions = definitions_of(columns.define)
        #: By column.
        self.covariates = {columns.covariates.get(each.name, each.name): each for each, _ in model.states.covariates}
        self.waiting: Bools | None = None  # with durations: the rows before each one's last
        for name in self.definitions.keys() & {columns.id, columns.period, columns.duration}:
            raise InputError(f"data.define.{name}: the id, the period and the duration have to be columns of the file")

    def takes_names(self, column: str) -> bool:
        """Is a definition that copies another column to give its names, and not its numbers?"""
        variable, sources = (self.variables() | self.covariates).get(column), self.definitions[column].columns
        if variable is None or not variable.named:
            return column == self.columns.cluster
        return not {"action", self.columns.action} & {*sources} or set(self.model.actions) <= set(variable.names)

    def _sources(self, names: list[str], header: Sequence[str]) -> list[str]:
        """The file's columns that give these. One that `simulate` wrote stands in for a definition that it cannot
        meet."""

        def has(column: str) -> bool:
            return normal(column) in header or bool(columns_by_wave(header, column))

        def can_be_met(name: str) -> bool:
            return all(
                has(each) or each == self.columns.period
                for each in in_use(self.definitions, [name], self.columns.action)[1]
            )

        for name in (name for name in self.columns.define if has(name + AS_DEFINED)):
            self.definitions[name] = Definition.of(name + AS_DEFINED)
        self.given = [name for name in names if name in self.definitions and has(name) and not can_be_met(name)]
        kept = {name: each for name, each in self.definitions.items() if name not in self.given}
        self.defined, found = in_use(kept, names, self.columns.action)
        return [name for name in found if name != self.columns.period]

    def choose(self, header: Sequence[str]) -> list[str]:
        columns, rules = self.columns, self.rules
        in_file, header = header, [*header, *map(normal, self.definitions)]
        stems = [each.name for each in self.model.states.own.variables] + ["state"]
        by_wave = [normal(stem) for stem in stems if columns_by_wave(header, stem)]
        self.states = state_columns(self.model, columns, [*header, *by_wave])
        self.extra = {columns.covariates.get(role, role): role for role in rules.covariates()}
        self.optional = {
            name: role
            for role in rules.optional_covariates()
            if (name := columns.covariates.get(role, role)) not in self.states
            and (role in columns.covariates or normal(name) in header or columns_by_wave(header, name))
        }
        needed = [columns.id, columns.period, columns.action, *self.states, *self.covariates]
        self.outcomes = {name: source_of(name, columns.outcomes.get(name), header, needed) for name in rules.outcomes()}
        #: The columns that are read for the outcomes alone.
        self.measured = [each for source in self.outcomes.values() for each in source.columns if each not in needed]
        #: The config names these, so they have to exist, though the model has no use for them.
        self.unused = [
            name for name in columns.covariates.values() if name not in {*self.extra, *self.optional, *self.covariates}
        ]
        names = [columns.id, *self.states, columns.action, *self.covariates, *self.extra, *self.optional]
        names += dict.fromkeys(self.measured)
        names += filter(None, [columns.weight, columns.cluster, columns.count])
        self.wanted = [*names, columns.period]
        names = self._sources([*names, *self.unused], in_file)
        is_long = {normal(columns.id), normal(columns.period)} <= {*in_file} and normal(columns.duration) not in in_file
        self.duration = None if is_long else columns.duration  # `simulate` writes the long panel
        self.wide = None if self.duration else Wide.find(in_file, names, columns.action, columns.period)
        is_named = columns.id != "id" or columns.period != "period"
        self.is_cross_section = not (self.wide or is_named or {"id", "period"} & {*in_file})
        if self.wide:
            return self.wide.columns
        if self.duration or self.is_cross_section:
            return list(dict.fromkeys([*names[columns.id == "id" :], *filter(None, [self.duration])]))
        return [names[0], columns.period, *names[1:]]

    def variables(self) -> dict[str, Variable]:
        """By column."""
        names = self.rules.covariates() | self.rules.optional_covariates()
        others = {
            name: Variable(role, own) for name, role in (self.extra | self.optional).items() if (own := names[role])
        }
        return self.states | {self.columns.action: Variable("action", self.model.actions)} | others

    def refuse_unknown_keys(self, read: Sequence[str]) -> None:
        """`read` are the columns of the long panel."""
        columns = self.columns
        variables = [variable.name for variable in self.states.values()]
        binned = [variable.name for variable in self.states.values() if variable.edges]
        for key, given, known, what in (
            ("values", columns.values, [*self.variables(), *self.covariates], "column of states or actions is read"),
            ("missing", columns.missing, read, "column is read"),
            ("as_reported", dict.fromkeys(columns.as_reported), binned, "variable with bins is read"),
            ("first_state", columns.first_state, variables, "variable of the state is read"),
        ):
            for name in sorted(given.keys() - set(known)) if isinstance(given, dict) else ():
                raise InputError(f"data.{key}.{name}: no such {what}; {suggest(name, known)}")
