"""Write a panel in the columns that `fit` reads."""

import gzip
import io
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdmc.errors import InputError
from hdmc.files.columns import Columns, state_columns
from hdmc.files.definitions import AS_DEFINED, definitions_of, in_use
from hdmc.files.outcomes import column_to_write
from hdmc.files.output import as_text, replacing
from hdmc.files.typed import RENAMED
from hdmc.files.values import truth_of
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.model.states import Variable
from hdmc.samples.base import Panel, outcome_column

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".gz", ".txt", ".dta", ".parquet", ".xlsx")
_SHEET_ROWS = 1_048_575


def _values(variable: Variable, positions: np.ndarray, labelled: bool) -> Any:
    """Numbers as they are; names by their position, unless a name could be mistaken for one."""
    if not any(isinstance(value, str) for value in variable.values):
        numbers = variable.numbers
        return (numbers if (numbers % 1).any() else numbers.astype(np.int64))[positions]
    names = [str(value) for value in variable.values]
    numeric = pd.to_numeric(pd.Series(names), errors="coerce").notna().any()
    if (labelled or numeric or truth_of(variable)) and names != [str(k) for k in range(len(names))]:
        return pd.Categorical.from_codes(positions, names)
    return positions


def panel_frame(panel: Panel, model: Model, columns: Columns, labelled: bool = False) -> pd.DataFrame:
    origin = columns.first_period if isinstance(columns.first_period, int) else 1
    data: dict[str, Any] = {columns.id: panel.id + 1, columns.period: origin + columns.period_step * panel.period}
    states = state_columns(model, columns)
    combination, state = np.divmod(panel.state, model.states.own.size)
    positions = np.unravel_index(state, [len(variable.values) for variable in states.values()]) if states else ()
    data |= {name: _values(states[name], each, labelled) for name, each in zip(states, positions, strict=True)}
    data[columns.action] = _values(Variable("action", model.actions), panel.action, labelled)
    for variable, own in model.states.covariates:
        data[columns.covariates.get(variable.name, variable.name)] = _values(variable, own[combination], True)
    rules = panel_rules_of(model)
    optional = {name: values for name, values in rules.optional_covariates().items() if name not in data}
    for name, values in (rules.covariates() | optional).items():
        column = panel.extra[name]
        data[columns.covariates.get(name, name)] = (
            _values(Variable(name, values), column.astype(int), labelled) if values else column
        )
    for name in rules.outcomes():
        data[column_to_write(name, columns.outcomes.get(name))] = panel.extra[outcome_column(name)]
    definitions = definitions_of(columns.define)
    remade = [name for name in definitions if data.keys() >= {name, *in_use(definitions, [name], columns.action)[1]}]
    return pd.DataFrame(data).rename(columns={name: name + AS_DEFINED for name in remade})


def for_spreadsheets(frame: pd.DataFrame) -> pd.DataFrame:
    """So that a spreadsheet takes no name for a formula. The reader ignores the apostrophe that this adds."""

    def safe(name: str) -> str:
        return name if re.fullmatch(r"[-+]?[\d.]+", name) else as_text(name)

    named = frame.select_dtypes("category")
    return frame.assign(**{name: frame[name].cat.rename_categories(safe) for name in named}).rename(columns=as_text)


def check_suffix(path: Path) -> None:
    if not path.name.lower().endswith(SUFFIXES):
        raise InputError(f"{path}: the format goes by the name; end it in .csv, .tsv, .csv.gz, .dta, .parquet or .xlsx")


def _write_stata(path: Path, frame: pd.DataFrame) -> None:
    """A column whose name Stata forbids gets another, and a label by which the reader knows it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.InvalidColumnName)
        frame.head(1).to_stata(buffer := io.BytesIO(), write_index=False, version=118)
    names = dict(zip(frame, pd.read_stata(io.BytesIO(buffer.getvalue())), strict=True))
    labels = {new: (RENAMED + old)[:80] for old, new in names.items() if new != old}
    frame.rename(columns=names).to_stata(path, write_index=False, version=118, variable_labels=labels)


def write_delimited(path: Path, frame: pd.DataFrame, name: str) -> None:
    """In the form that suits the file's final name."""
    with path.open("wb") as file, ExitStack() as stack:
        packed = stack.enter_context(gzip.GzipFile(name, "wb", 4, file)) if name.lower().endswith(".gz") else file
        for_spreadsheets(frame).to_csv(packed, index=False, sep="\t" if ".tsv" in name.lower() else ",")


def write_panel(path: Path, panel: Panel, model: Model, columns: Columns) -> None:
    name = path.name.lower()
    if name.endswith(".xlsx") and len(panel) > _SHEET_ROWS:
        raise InputError(f"{path}: {len(panel):,} rows do not fit in a sheet; use .csv or .parquet")
    frame = panel_frame(panel, model, columns, labelled=name.endswith(".dta"))
    with replacing(path) as temporary:
        if name.endswith(".dta"):
            _write_stata(temporary, frame)
        elif name.endswith(".parquet"):
            frame.to_parquet(temporary, index=False)
        elif name.endswith(".xlsx"):
            with pd.ExcelWriter(temporary, engine="openpyxl") as writer:
                frame.to_excel(writer, index=False)
                for cell in (cell for row in writer.book.active.iter_rows() for cell in row if cell.data_type == "f"):
                    cell.data_type = "s"  # a name that begins with = is not a formula
        else:
            write_delimited(temporary, frame, path.name)
