"""Laws estimated from the moves in a sample, and how each move bears on whatever depends on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hdmc.arrays import Floats, Ints, sums_at, sums_by
from hdmc.errors import EstimationError
from hdmc.model.grid import Grid
from hdmc.model.likelihood import Notes
from hdmc.model.logits import Logit
from hdmc.model.structured.laws import Law, Table
from hdmc.samples.visits import Tally

UNVISITED = "unvisited rows of transitions"


def row_totals(law: Law, tally: Tally, grid: Grid) -> Floats:
    return np.bincount(tally.keys // law.outcomes, tally.counts, grid.size(law.given)).astype(float)


def _frequencies(law: Law, tally: Tally, grid: Grid) -> tuple[Law, int]:
    """A row never visited gets equal probabilities over its stated moves. With none stated, the value is kept."""
    totals = row_totals(law, tally, grid)
    idle = np.flatnonzero(totals == 0)
    if law.table is not None:
        which, entry = law.table.entries(idle)
        keys, chances = idle[which] * law.outcomes + law.table.outcome[entry], 1.0 / law.table.widths[idle][which]
    elif set(law.moved) <= set(law.given):
        keys, chances = (
            idle * law.outcomes + grid.number(grid.positions(idle, law.given), law.moved),
            np.ones(len(idle)),
        )
    else:
        keys = (idle[:, None] * law.outcomes + np.arange(law.outcomes)).ravel()
        chances = np.full(len(keys), 1 / law.outcomes)
    keys, chances = np.append(tally.keys, keys), np.append(tally.counts / totals[tally.keys // law.outcomes], chances)
    order = np.argsort(keys)
    row, outcome = np.divmod(keys[order], law.outcomes)
    return replace(law, table=Table.of_entries(len(totals), row, outcome, chances[order])), len(idle)


def _bases(law: Law, rows: Ints) -> Ints:
    return rows if law.origin is None else np.full(len(rows), law.origin)


def _rises(laws: Sequence[Law], tallies: Sequence[Tally]) -> Floats:
    """Moves from a value that could reach past the last one hide their size, so they are not counted."""
    base = np.concatenate([_bases(law, each.keys // law.outcomes) for law, each in zip(laws, tallies, strict=True)])
    size, stated = laws[0].outcomes, laws[0].rises
    rise = np.concatenate([each.keys % size for each in tallies]) - base
    length = int(rise.max(initial=0)) + 1 if stated is None else len(stated)
    counted = (rise >= 0) & (rise < length) & (base + length <= size)
    counts = np.bincount(rise[counted], np.concatenate([each.counts for each in tallies])[counted], length)
    if not counts.any():
        raise EstimationError(f"no move shows the increments of {laws[0].name}; state them, or use 'given'")
    return counts / counts.sum()


def _tied(laws: Sequence[Law], k: int) -> list[int]:
    return [j for j, law in enumerate(laws) if j == k or (law.tie is not None and law.tie == laws[k].tie)]


def _logit(law: Law, tally: Tally) -> Logit:
    assert law.regressors is not None
    counts = sums_at(tally.keys, tally.counts, law.regressors[..., 0].size).reshape(-1, law.outcomes)
    seen = counts.any(axis=1)
    return Logit(law.regressors[seen], counts[seen])


def estimated_laws(
    grid: Grid, laws: Sequence[Law], tallies: Mapping[int, Tally], which: Sequence[int]
) -> tuple[tuple[Law, ...], Notes]:
    found, notes = list(laws), Notes()
    for k in which:
        law = laws[k]
        if k not in tallies:
            raise EstimationError("the chance of exit cannot be estimated, as the panel has no column 'exit'; add it")
        if law.form == "frequencies":
            found[k], unvisited = _frequencies(law, tallies[k], grid)
            notes[UNVISITED] = notes.get(UNVISITED, 0) + unvisited
        elif law.form == "increments":
            tied = _tied(laws, k)
            found[k] = law.with_rises(_rises([laws[j] for j in tied], [tallies[j] for j in tied]))
        else:
            if not len(tallies[k].keys):
                raise EstimationError(f"no move shows the logit of {law.name}; state it")
            coefficients, converged = _logit(law, tallies[k]).fit()
            found[k] = law.with_coefficients(coefficients)
            notes[f"logits of {law.name} with no finite estimate"] = int(not converged)
    return tuple(found), {note: count for note, count in notes.items() if count}


def expected_moves(law: Law, tally: Tally, grid: Grid) -> Floats:
    """By entry, given the visits to each row. A row of frequencies never visited counts as visited once."""
    totals = row_totals(law, tally, grid)
    if law.form == "frequencies":
        totals[totals == 0] = 1.0
    return totals[law.known.row] * law.known.probability


def influences(
    grid: Grid, laws: Sequence[Law], tallies: Mapping[int, Tally], slopes: Mapping[int, Floats]
) -> dict[int, Floats]:
    """By estimated law, (quantity, entry): how far one move along the entry shifts quantities with these derivatives
    in the entries' probabilities. Within a row the shifts have mean 0."""
    found: dict[int, Floats] = {}
    for k, slope in slopes.items():
        law, p, row = laws[k], laws[k].known.probability, laws[k].known.row
        totals = row_totals(law, tallies[k], grid)
        if law.form == "frequencies":
            centred = slope - sums_by(row, slope * p, len(totals))[:, row]
            found[k] = centred / np.where(totals > 0, totals, 1.0)[row]
        elif law.rises is not None:
            tied, length = _tied(laws, k), len(law.rises)
            by_rise = np.sum([slopes[j].reshape(len(slope), -1, length).sum(axis=1) for j in tied], axis=0)
            visits = {j: row_totals(laws[j], tallies[j], grid) for j in tied}
            counted = {j: _bases(laws[j], np.arange(len(visits[j]))) + length <= law.outcomes for j in tied}
            each = (by_rise - (by_rise @ law.rises)[:, None]) / sum(visits[j] @ counted[j] for j in tied)
            found[k] = np.tile(each, len(totals)) * counted[k][row]
        else:
            assert law.regressors is not None
            mean = np.einsum("ro,roj->rj", p.reshape(len(totals), -1), law.regressors)
            score = (law.regressors - mean[:, None]).reshape(len(p), -1)
            information = score.T @ (score * (totals[row] * p)[:, None])
            found[k] = (slope * p) @ score @ Logit.inverse(information) @ score.T
    return found
