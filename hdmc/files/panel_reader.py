"""From a file's columns to a model's panel. A row is used, or counted as dropped, or refused by its number."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdmc.arrays import Bools, Floats, Ints
from hdmc.errors import InputError, suggest, warn
from hdmc.files.cells import Column, Table, normal
from hdmc.files.columns import Columns
from hdmc.files.numbers import cleaned
from hdmc.files.panel_periods import periods_of
from hdmc.files.rows import Rows
from hdmc.files.tables import Wanted, read_table
from hdmc.files.values import Decoder
from hdmc.files.wide import Wide
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.model.states import Variable
from hdmc.samples.base import WEIGHT, Panel
from hdmc.settings import MOST_ROWS

if TYPE_CHECKING:
    import pandas as pd

_MISSING = r"^(|\.[a-z]?|na|n/a|#n/a|nan|nat|null|<na>|#null!)$"


def state_columns(model: Model, columns: Columns, header: Sequence[str] | None = None) -> dict[str, Variable]:
    """The file's columns for the state, each with the values that it may hold."""
    variables, given = model.states.variables, columns.state
    names = [variable.name for variable in variables]
    if isinstance(given, str):
        alone = variables[0]
        if len(names) == 1 and (
            normal(alone.name) in ("state", normal(given)) or alone.edges or isinstance(alone.values[0], str)
        ):
            usual = given == "state" and header is not None and given not in header
            return {alone.name if usual else given: alone}
        if header is None or normal(given) in header or not all(normal(name) in header for name in names):
            return {given: Variable("state", tuple(range(model.states.size)))}
        given = names
    if len(given) != len(names) or (isinstance(given, dict) and set(given) != set(names)):
        raise InputError(f"data.state: give one column for each of the state's variables: {', '.join(names)}")
    return dict(zip([given[name] for name in names] if isinstance(given, dict) else given, variables, strict=True))


class _Layout:
    """Which of a file's columns a model needs. It follows the last header that it was shown."""

    def __init__(self, model: Model, columns: Columns) -> None:
        self.model, self.columns, self.rules = model, columns, panel_rules_of(model)

    def choose(self, header: Sequence[str]) -> list[str]:
        columns, rules = self.columns, self.rules
        stems = [
            *header,
            *(each.name for each in self.model.states.variables if Wide.find(header, [each.name], each.name)),
        ]
        self.states = state_columns(
            self.model, columns, [*map(normal, stems), *(["state"] if "state1" in header else [])]
        )
        self.extra = {columns.covariates.get(role, role): role for role in rules.covariates()}
        self.optional = {
            name: role
            for role in rules.optional_covariates()
            if (name := columns.covariates.get(role, role)) not in self.states
            and (role in columns.covariates or normal(name) in header or Wide.find(header, [name], name))
        }
        names = [columns.id, *self.states, columns.action, *self.extra, *self.optional, *filter(None, [columns.weight])]
        self.wide = None if normal(columns.period) in header else Wide.find(header, names, columns.action)
        return self.wide.columns if self.wide else [names[0], columns.period, *names[1:]]

    def variables(self) -> dict[str, Variable]:
        """By column."""
        names = self.rules.covariates() | self.rules.optional_covariates()
        others = {
            name: Variable(role, own) for name, role in (self.extra | self.optional).items() if (own := names[role])
        }
        return self.states | {self.columns.action: Variable("action", self.model.actions)} | others


def _missing(column: Column, names: Sequence[str], also: Sequence[str]) -> Bools:
    """By row. A name that the model uses is not a missing value."""

    def among(texts: Sequence[str]) -> Any:
        return pc.is_in(plain, cleaned(pa.array(texts, pa.string())))

    plain = cleaned(column.values)
    absent = pc.or_(pc.match_substring_regex(plain, _MISSING), among([*also, *(f"{text}.0" for text in also)]))
    return pc.and_not(absent, among(names)).to_numpy(False)[column.codes]


def _complete_rows(table: Table, layout: _Layout, numbers: Ints) -> tuple[Bools, dict[str, Bools]]:
    """Those that have every column that is needed, and where each optional column is empty."""
    columns, found, variables = layout.columns, table.columns, layout.variables()

    def names(column: str) -> list[str]:
        own = variables[column].names if column in variables and variables[column].named else ()
        return [*own, *columns.values.get(column, ())]

    absent = {name: _missing(column, names(name), columns.missing) for name, column in found.items()}
    optional = {name: absent.pop(name) for name in layout.optional}
    varying = [name for name in absent if not layout.wide or isinstance(layout.wide.sources.get(name), dict)]
    dropped = np.logical_and.reduce([absent[name] for name in varying])
    if dropped.any():
        table.notes.append(f"skipped {dropped.sum():,} empty {'wave' if layout.wide else 'row'}(s)")
    headers = [
        pc.equal(cleaned(found[name].values), name.lower()).to_numpy(False)[found[name].codes] for name in absent
    ]
    reasons = {f"with no '{name}'": lacks for name, lacks in absent.items()} | {
        "that repeat the header": np.logical_and.reduce(headers)
    }
    for reason, bad in reasons.items():
        if (new := bad & ~dropped).any():
            table.notes.append(f"dropped {new.sum():,} row(s) {reason}, the first in row {numbers[new].min()}")
        dropped = dropped | bad
    if dropped.all():
        raise InputError(
            f"{table.name}: no complete row of data; "
            + "; ".join([*table.notes, "check the columns named under 'data:'"])
        )
    return ~dropped, {name: lacks[~dropped] for name, lacks in optional.items()}


def _individuals(column: Column) -> Ints:
    """By row, the rank of its text, so that the order of the rows changes nothing. 7 and 7.0 are one individual."""
    texts = pc.utf8_trim_whitespace(column.values)
    texts = pc.replace_substring_regex(texts, r"^(-?\d+)[.,](0{0,2}|0{4,})$", r"\1")  # 7.000 may be thousands
    if pc.all(pc.match_substring_regex(texts, r"^(-?[1-9]\d{0,17}|0)$")).as_py():
        texts = texts.cast(pa.int64())
    return (pc.rank(texts, tiebreaker="dense").to_numpy().astype(np.int32) - 1)[column.codes]


def _amounts(name: str, column: Column, rows: Rows, most: float, remedy: str) -> Floats:
    def usable(numbers: Floats) -> Floats:
        return np.where((numbers >= 0) & (numbers <= most), numbers, np.nan)

    def meaning(numbers: Floats) -> Floats:
        return usable(numbers) / (1.0 if most == 1 else np.nanmax(numbers))  # the scale of weights does not matter

    found = usable(rows.numbers(name, column, meaning))
    rows.refuse_values(
        column, np.isnan(found), lambda text: f"column '{name}' has the unknown value '{text}'; {remedy}"
    )
    return found[column.codes]


def _decoded(found: dict[str, Column], layout: _Layout, empty: dict[str, Bools], rows: Rows) -> dict[str, Any]:
    """By column."""
    columns, variables, decoded = layout.columns, layout.variables(), dict[str, Any]()
    for name in set(columns.values) - set(variables):
        raise InputError(f"data.values.{name}: no such column of states or actions is read; {suggest(name, variables)}")
    for name, variable in variables.items():
        first, key = 0, ""
        if name in layout.states:
            first = (
                columns.first_state.get(variable.name, 0)
                if isinstance(columns.first_state, dict)
                else columns.first_state
            )
            key = "data.first_state" + (f".{variable.name}" if len(layout.states) > 1 else "")
        elif name == columns.action:
            first, key = columns.first_action, "data.first_action"
        known = ~empty[name] if name in empty else np.ones(len(rows.number), bool)
        own = rows if name not in empty else Rows(rows.name, rows.number[known], rows.decimal, rows.doubt, rows.notes)
        decoded[name] = np.full(len(rows.number), -1, np.int32)
        if len(own.number):
            decoder = Decoder(name, variable, own, first, key, columns.values.get(name), columns.labels)
            decoded[name][known] = decoder.positions(found[name].only(known) if name in empty else found[name])
    for name in layout.extra.keys() - variables.keys():
        decoded[name] = _amounts(name, found[name], rows, 1.0, "use a probability from 0 to 1")
    return decoded


def _weights(column: Column, name: str, rows: Rows) -> Floats:
    weights = _amounts(name, column, rows, 1e100, "a sampling weight is a number, 0 or more")
    if not weights.any():
        raise InputError(f"{rows.name}: every weight in column '{name}' is 0; correct data.weight")
    effective = weights.sum() ** 2 / (weights @ weights)
    rows.notes.append(f"column '{name}' has sampling weights, which make the rows worth {effective:,.0f} equal ones")
    return weights / weights.mean()


def _refuse_impossible(panel: Panel, model: Model, rows: Rows) -> None:
    same = np.append(False, panel.id[1:] == panel.id[:-1])
    if (twice := same & (panel.period == np.roll(panel.period, 1))).any():
        rows.refuse(twice, f"duplicate id and period, as in row {rows.number[rows.first(twice) - 1]}; keep one of them")
    if (late := same & np.roll(np.array(model.terminating)[panel.action], 1)).any():
        ending = rows.first(late) - 1
        name = model.actions[panel.action[ending]]
        rows.refuse(late, f"a choice after the terminating action '{name}' in row {rows.number[ending]}; remove it")
    if "hidden-types" in model.features and not model.horizon:
        too_long = panel.period.astype(np.int64) * panel.individuals > 2 * MOST_ROWS
        rows.refuse(too_long, "this history is too long for so many individuals; split it")
    if "hidden-types" in model.features and WEIGHT in panel.extra:
        changes = same & (panel.extra[WEIGHT] != np.roll(panel.extra[WEIGHT], 1))
        rows.refuse(changes, "the individual's weight changes; with hidden types, give each individual one weight")
    for bad, cause in panel_rules_of(model).impossible_rows(panel):
        rows.refuse(bad, f"{cause}; correct or remove the row")
    if gaps := int(same.sum() - panel.continues.sum()):
        note = f"{gaps:,} gap(s) in individuals' periods: no move is counted across one"
        if panel.continues.any():
            rows.notes.append(note)
        else:
            rows.warnings.append(f"{note}, which leaves none; if the waves are years apart, set data.period_step")


def read_panel(data: "Path | pd.DataFrame", model: Model, columns: Columns) -> tuple[Panel, list[str]]:
    """The panel, and notes on how its values were read and on what was dropped or assumed."""
    layout = _Layout(model, columns)
    table = read_table(
        data, Wanted(layout.choose, "name the column under 'data:' in the config", columns.sheet, columns.encoding)
    )
    numbers = np.arange(len(table.columns[columns.id].codes), dtype=np.int32) + table.first_row
    if layout.wide:
        table.columns, numbers = (
            layout.wide.stacked(table.columns, columns.period),
            np.tile(numbers, len(layout.wide.waves)),
        )
        table.notes.append(f"the panel is wide, with {len(layout.wide.waves)} waves")
    kept, empty = _complete_rows(table, layout, numbers)
    found = {name: table.columns.pop(name).only(kept) for name in list(table.columns)}
    rows = Rows(table.name, numbers[kept], columns.decimal, table.doubt, table.notes)

    ids = _individuals(found[columns.id])
    period = periods_of(found[columns.period], ids, model.horizon, columns, rows)
    decoded, state = _decoded(found, layout, empty, rows), np.zeros(len(ids), np.int32)
    for name, variable in layout.states.items():
        state = state * len(variable.values) + decoded[name]
    extra = {role: decoded[name] for name, role in (layout.extra | layout.optional).items()}
    if columns.weight:
        extra[WEIGHT] = _weights(found[columns.weight], columns.weight, rows)
    found.clear()

    order = np.lexsort((period, ids))
    rows.number = rows.number[order]
    panel = Panel(ids, period, state, decoded[columns.action], extra).take(order, ids[order])
    _refuse_impossible(panel, model, rows)
    for warning in rows.warnings:
        warn(f"{table.name}: {warning}")
    return panel, rows.notes
