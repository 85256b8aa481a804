"""A panel's column of periods, counted from 0 in steps of one."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hdmc.arrays import Floats, Ints
from hdmc.errors import InputError
from hdmc.files.cells import Column
from hdmc.files.columns import Columns
from hdmc.files.numbers import Numbers, cleaned
from hdmc.files.periods import ORDERS, Periods, are_monthly, coarsened, from_numbers, from_texts
from hdmc.files.rows import Rows


def _parsed(column: Column, columns: Columns, rows: Rows) -> Periods:
    """Of each distinct value, and last of `first_period` if there is one."""
    origin = [] if columns.first_period in (None, "individual") else [str(columns.first_period)]

    def whole(numbers: Floats) -> Floats:
        return np.where((numbers % 1 == 0) & (abs(numbers) < 1e5), numbers, np.nan)

    numbers = rows.numbers(columns.period, column, whole)
    numbers = np.append(numbers, Numbers(pa.array(origin, pa.string())).under("."))
    texts = [*cleaned(column.values).to_pylist(), *(text.lower() for text in origin)] if np.isnan(numbers).any() else []
    if not texts:
        return from_numbers(numbers, column.per_day)
    if not np.isnan(numbers[: len(column.values)]).all():
        if origin and not np.isnan(numbers[:-1]).any():  # such as 201912 in the file and 2019-12 in the config
            own, first = from_numbers(numbers[:-1], column.per_day), from_texts(texts[-1:], columns.dates or ORDERS[0])
            return Periods(np.append(own.numbers, first.numbers if first.unit == own.unit else np.nan), own.unit)
        return Periods(whole(numbers), "")
    first, second = (from_texts(texts, columns.dates or order) for order in ORDERS)
    faults = [int(np.isnan(each.numbers).sum()) for each in (first, second)]
    if faults != [0, 0] or np.array_equal(first.numbers, second.numbers):
        return second if faults[1] < faults[0] else first
    if monthly := [each for each in (first, second) if are_monthly(each.numbers)]:
        return monthly[0]
    cause = "the date '{}' may have the day or the month first; set data.dates to day-first or month-first"
    rows.refuse_values(column, (first.numbers != second.numbers)[: len(column.values)], cause.format)
    return first


def _with_labels(column: Column) -> Column:
    """R saves a factor of years or dates as codes from 1, with the periods for labels."""
    labels = [column.labels.get(text, "") for text in column.values.to_pylist()]
    texts = pa.array(labels)
    numeric, dated = Numbers(texts).under("."), from_texts(cleaned(texts).to_pylist(), ORDERS[0]).numbers
    if (
        np.isnan(numeric).any()
        and np.isnan(dated).any()
        and np.isnan(from_texts(cleaned(texts).to_pylist(), ORDERS[1]).numbers).any()
    ):
        return column
    return replace(column, values=texts, typed=False, per_day=0.0)


def _gaps(period: Ints, ids: Ints) -> Ints:
    order = np.lexsort((period, ids))
    gaps = np.diff(period[order])[np.diff(ids[order]) == 0]
    return gaps[gaps > 0]


def periods_of(column: Column, ids: Ints, horizon: int | None, columns: Columns, rows: Rows) -> Ints:
    """With an infinite horizon, each individual's are counted from their first."""
    column = _with_labels(column) if column.labels and columns.labels else column
    (numbers, unit), count, step = _parsed(column, columns, rows), len(column.values), columns.period_step
    remedy = "use whole numbers, dates such as 2019-12-31, months such as 2019-12, or quarters such as 2019q4"
    rows.refuse_values(
        column,
        np.isnan(numbers[:count]),
        lambda text: f"column '{columns.period}' has the unknown value '{text}'; {remedy}",
    )
    if np.isnan(numbers).any():
        raise InputError(
            f"data.first_period: '{columns.first_period}' is not like the periods in {rows.name}; write it as they are"
        )
    if unit == "days" and not (column.per_day and step > 1):
        numbers, unit = coarsened(numbers, _gaps(numbers.astype(np.int64)[column.codes], ids))
    period = numbers.astype(np.int64)[column.codes]
    if unit:
        step = step if step > 1 else int(np.gcd.reduce(_gaps(period, ids))) or 1
        rows.notes.append(
            f"column '{columns.period}' was read as {unit}" + (f", in steps of {step}" if step > 1 else "")
        )
    origin: Ints | int = int(numbers[-1])
    if columns.first_period == "individual" or horizon is None:
        np.minimum.at(earliest := np.full(ids.max() + 1, period.max()), ids, period)
        origin = earliest[ids]
    elif columns.first_period is None:
        origin = 1 if not unit and 1 <= period.min() <= period.max() <= horizon else int(period.min())
        if origin != 1:
            shown = column.values[int(numbers.argmin())].as_py()
            rows.notes.append(f"{shown} was taken as period 1; data.first_period sets another")
    period, remainder = np.divmod(period - origin, step)
    rows.refuse(remainder != 0, f"the period is not a whole number of steps of {step}; correct data.period_step")
    if horizon:
        remedy = "correct design.horizon or data.first_period"
        rows.refuse((period < 0) | (period >= horizon), f"the period is outside the horizon of {horizon}; {remedy}")
    rows.refuse(period >= 2**30, "the period is too far from the individual's first; number the periods 1, 2, 3, ...")
    return period.astype(np.int32)
