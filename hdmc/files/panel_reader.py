"""From a file's columns to a model's panel. A row is used, or counted as dropped, or refused by its number."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdmc.arrays import Bools, Floats, Ints
from hdmc.errors import InputError, suggest
from hdmc.files.columns import Columns
from hdmc.files.tables import Column, normal, read_table
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.model.states import Variable
from hdmc.samples.base import Panel
from hdmc.settings import MOST_ROWS

_MISSING = r"^(|\.[a-z]?|na|n/a|#n/a|nan|null|<na>|#null!)$"
_NUMBER = r"^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$"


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


def _cleaned(values: Any) -> Any:
    return pc.utf8_lower(pc.utf8_trim_whitespace(values))


def _numbers(texts: Any) -> Floats:
    texts = pc.replace_substring(texts, "\u2212", "-")
    numeric = pc.if_else(pc.match_substring_regex(texts, _NUMBER), pc.replace_substring(texts, ",", "."), "nan")
    return numeric.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _positions(texts: Any, variable: Variable) -> Ints:
    """Each text's position among the variable's values, or -1. A name may also be given by its position."""
    numbers, size = _numbers(texts), len(variable.values)
    if variable.edges:
        inside = (numbers >= variable.edges[0]) & (numbers <= variable.edges[-1])
        return np.where(inside, np.searchsorted(variable.edges[1:-1], numbers, side="right"), -1)
    names = _cleaned(pa.array([str(value) for value in variable.values]))
    found = pc.index_in(texts, names).fill_null(-1).to_numpy()
    own = _numbers(names)
    if np.isnan(own).all():
        own = np.arange(size, dtype=float)
    if size == 2:
        numbers[pc.equal(texts, "true").to_numpy(False)], numbers[pc.equal(texts, "false").to_numpy(False)] = 1, 0
    for k, value in enumerate(own):  # Stata's floats keep about seven digits
        found = np.where((found < 0) & (abs(numbers - value) <= 1e-7 * abs(value) * (value % 1 != 0)), k, found)
    return found


@dataclass
class _Rows:
    """The rows of the file that are in use."""

    path: Path
    number: Ints  # of each, as the user sees it
    kept: Bools

    def refuse(self, bad: Bools, cause: str) -> None:
        if bad.any():
            others = f" ({bad.sum() - 1:,} more like it)" if bad.sum() > 1 else ""
            raise InputError(f"{self.path}, row {self.number[self.first(bad)]}: {cause}{others}")

    def first(self, bad: Bools) -> int:
        where = np.flatnonzero(bad)
        return int(where[self.number[where].argmin()])

    def decode(
        self, name: str, column: Column, parsed: np.ndarray, valid: Bools, wanted: str | list[str]
    ) -> np.ndarray:
        codes = column.codes[self.kept]
        if (bad := ~valid[codes]).any():
            text = column.values[codes[self.first(bad)]].as_py().strip()[:40]
            remedy = wanted if isinstance(wanted, str) else suggest(text, wanted)
            self.refuse(bad, f"column '{name}' has the unknown value '{text}'; {remedy}")
        return parsed[codes]

    def choice(self, name: str, column: Column, variable: Variable) -> Ints:
        found = _positions(_cleaned(column.values), variable)
        if column.labels:
            labelled = _positions(
                _cleaned(pa.array([column.labels.get(v, "") for v in column.values.to_pylist()])), variable
            )
            if isinstance(variable.values[0], str) and (labelled[np.unique(column.codes[self.kept])] >= 0).all():
                found = labelled
        values = [value if isinstance(value, str) else f"{value:g}" for value in variable.values]
        wanted: str | list[str] = values
        if variable.edges:
            wanted = f"the bins of {variable.name} cover {variable.edges[0]:g} to {variable.edges[-1]:g}: widen them"
        elif variable.values == tuple(range(len(values))):
            wanted = f"the {variable.name} is a number from 0 to {len(values) - 1}"
        elif all(value.replace(".", "").isdigit() for value in values):
            wanted = f"the {variable.name} is one of {', '.join(values[:30])}"
        return self.decode(name, column, found.astype(np.int32), found >= 0, wanted)


def _individuals(column: Column) -> Ints:
    """Each text's rank, so that the order of the rows changes nothing. 7 and 7.0 are one individual."""
    texts = pc.replace_substring_regex(pc.utf8_trim_whitespace(column.values), r"^(-?\d+)[.,]0*$", r"\1")
    if pc.all(pc.match_substring_regex(texts, r"^(-?[1-9]\d{0,17}|0|)$")).as_py():
        texts = pc.if_else(pc.equal(texts, ""), "0", texts).cast(pa.int64())
    return pc.rank(texts, tiebreaker="dense").to_numpy().astype(np.int32)


def _from_first(period: Ints, ids: Ints, model: Model, columns: Columns, rows: _Rows, notes: list[str]) -> Ints:
    """Periods counted from 0."""
    origin: Any = columns.first_period
    if origin == "individual" or model.horizon is None:
        origin = period[np.flatnonzero(np.diff(ids, prepend=-1))][ids]
    elif origin is None:
        origin = 1 if 1 <= period.min() <= period.max() <= model.horizon else int(period.min())
        if origin != 1:
            notes.append(f"{origin} was taken as period 1; data.first_period sets another")
    period, remainder = np.divmod(period - origin, columns.period_step)
    rows.refuse(
        remainder != 0, f"the period is not a whole number of steps of {columns.period_step}; correct data.period_step"
    )
    if model.horizon:
        remedy = "correct design.horizon or data.first_period"
        rows.refuse(
            (period < 0) | (period >= model.horizon), f"the period is outside the horizon of {model.horizon}; {remedy}"
        )
    elif "hidden-types" in model.features:
        rows.refuse(
            period * int(ids[-1] + 1) > 2 * MOST_ROWS, "this history is too long for so many individuals; split it"
        )
    return period.astype(np.int32)


def read_panel(path: Path, model: Model, columns: Columns) -> tuple[Panel, list[str]]:
    """The panel, and notes on what was dropped or assumed."""
    states: dict[str, Variable] = {}
    extra = {columns.covariates.get(name, name): name for name in panel_rules_of(model).covariates()}

    def choose(header: Sequence[str]) -> list[str]:
        states.clear()
        states.update(state_columns(model, columns, header))
        return [columns.id, columns.period, *states, columns.action, *extra]

    table = read_table(path, choose, columns.sheet)
    found, notes = table.columns, table.notes
    absent = {
        name: pc.match_substring_regex(_cleaned(c.values), _MISSING).to_numpy(False)[c.codes]
        for name, c in found.items()
    }
    kept, blank = ~np.logical_or.reduce(list(absent.values())), np.logical_and.reduce(list(absent.values()))
    if blank.any():
        notes.append(f"skipped {blank.sum():,} empty row(s)")
    counted = blank
    for name, lacks in absent.items():
        if (new := lacks & ~counted).any():
            notes.append(
                f"dropped {new.sum():,} row(s) with no '{name}', the first in row {new.argmax() + table.first_row}"
            )
        counted = counted | lacks
    if not kept.any():
        raise InputError(
            f"{path}: no complete row of data; " + "; ".join([*notes, "check the columns named under 'data:'"])
        )
    rows = _Rows(path, np.flatnonzero(kept).astype(np.int32) + table.first_row, kept)

    ids = _individuals(found[columns.id])[found[columns.id].codes[kept]]
    numbers = _numbers(_cleaned(found[columns.period].values))
    whole = (abs(numbers) < 2**30) & (numbers == np.round(numbers))
    period = rows.decode(
        columns.period,
        found[columns.period],
        np.where(whole, numbers, 0).astype(np.int32),
        whole,
        "use whole numbers, such as years",
    )
    state = np.zeros(len(ids), np.int32)
    for name, variable in states.items():
        state = state * len(variable.values) + rows.choice(name, found[name], variable)
    action = rows.choice(columns.action, found[columns.action], Variable("action", model.actions))
    others: dict[str, Any] = {}
    for name, role in extra.items():
        if values := panel_rules_of(model).covariates()[role]:
            others[role] = rows.choice(name, found[name], Variable(role, values))
        else:
            numbers = _numbers(_cleaned(found[name].values))
            others[role] = rows.decode(
                name, found[name], numbers, (numbers >= 0) & (numbers <= 1), "use a probability from 0 to 1"
            )
    found.clear()

    order = np.lexsort((period, ids))
    ids, period, rows.number = ids[order], period[order], rows.number[order]
    same = np.append(False, ids[1:] == ids[:-1])
    if (twice := same & (period == np.roll(period, 1))).any():
        rows.refuse(twice, f"duplicate id and period, as in row {rows.number[rows.first(twice) - 1]}; keep one of them")
    ids = np.cumsum(~same, dtype=np.int32) - 1
    period = _from_first(period, ids, model, columns, rows, notes)
    panel = Panel(ids, period, state[order], action[order], {role: column[order] for role, column in others.items()})
    if (late := same & np.roll(np.array(model.terminating)[panel.action], 1)).any():
        ending = rows.first(late) - 1
        name = model.actions[panel.action[ending]]
        rows.refuse(late, f"a choice after the terminating action '{name}' in row {rows.number[ending]}; remove it")
    for bad, cause in panel_rules_of(model).impossible_rows(panel):
        rows.refuse(bad, f"{cause}; correct or remove the row")
    if gaps := int(same[1:].sum() - panel.continues.sum()):
        hint = "" if panel.continues.any() else "; if the waves are years apart, set data.period_step"
        notes.append(f"{gaps:,} gap(s) in individuals' periods: no move is counted across one{hint}")
    return panel, notes
