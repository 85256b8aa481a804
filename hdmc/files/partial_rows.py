"""What a row without a choice still tells of the row before it: the state that followed, or a death."""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Ints
from hdmc.files.rows import Rows
from hdmc.samples.base import EXIT, FOLLOWING, Panel


class PartialRows(NamedTuple):
    """Each array has -1 for what is not known."""

    id: Ints  # as in the panel
    period: Ints
    wave: Ints  # the period on a scale that all individuals share
    state: Ints
    exit: Ints


def _row_before(panel: Panel, partial: PartialRows) -> Ints:
    """The panel's row of the same individual in the period before, or -1."""
    keys = (panel.id.astype(np.int64) << 31) + panel.period
    wanted = (partial.id.astype(np.int64) << 31) + partial.period - 1
    row = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where((keys[row] == wanted) & (partial.period > 0), row, -1)


def _add_deaths(panel: Panel, wave: Ints, partial: PartialRows, death: Bools, rows: Rows) -> None:
    """In this layout the column says who is found dead, so the exit is that of the row before."""
    exits, last_row = panel.extra[EXIT], np.append(panel.starts[1:], len(panel)) - 1
    before = np.where(partial.period < 0, last_row[partial.id], _row_before(panel, partial))
    final = wave == wave.max()
    if not (partial.wave > wave.max()).any() and not final[before[death & (before >= 0)]].any():
        exits[final] = np.where(exits[final] == 0, -1, exits[final])
        rows.notes.append("no row follows the last wave, so whether those in it exit afterwards is taken as unknown")
    placed = np.unique(before[death & (before >= 0)])
    exits[placed] = 1
    rows.notes.append(f"{len(placed):,} exit(s) on a row of their own were counted after the row before")
    if len(unplaced := np.setdiff1d(partial.id[death], panel.id[exits == 1])):
        exits[last_row[unplaced]] = -1
        rows.warnings.append(
            f"{len(unplaced):,} exit(s) come after a gap, so the period of each is unknown and they are not counted. "
            "That understates the chance of exit; fill in the periods between, or state the chance"
        )


def use_partial_rows(panel: Panel, wave: Ints, partial: PartialRows, ends: Bools, rows: Rows) -> Bools:
    """Change the panel's further columns, and say which partial rows were used. `ends` is by action."""
    death = partial.exit == 1
    if EXIT in panel.extra and (panel.extra[EXIT] == 1).any():  # then a row with a state is one whose choice is missing
        death &= partial.state < 0
    if death.any():
        _add_deaths(panel, wave, partial, death, rows)
    before = _row_before(panel, partial)
    shown = (before >= 0) & (partial.state >= 0) & ~death & ~ends[panel.action[before]]
    if EXIT in panel.extra:
        shown &= panel.extra[EXIT][before] != 1
    if shown.any():
        following = panel.extra[FOLLOWING] = np.full(len(panel), -1.0)
        following[before[shown]] = partial.state[shown]
        rows.notes.append(f"{shown.sum():,} row(s) have a state and no choice; the move to that state is counted")
    return death | shown
