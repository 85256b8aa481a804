"""A reading taken apart: how many published figures differ with all of its steps, and without each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdmc.analysis.compare import reading_notes, verdicts, was_chosen_on
from hdmc.analysis.measures import summarise
from hdmc.analysis.published import figures_for
from hdmc.analysis.rows import ExplainRow, SummaryRow, VerdictRow, columns_of
from hdmc.config.loader import reading_of
from hdmc.config.study import Study
from hdmc.engine.plan import Cell
from hdmc.engine.planning import plan_of
from hdmc.engine.pools import Pool
from hdmc.engine.runner import Job, execute
from hdmc.engine.store import Chunk, joined
from hdmc.engine.worker import packed
from hdmc.errors import InputError
from hdmc.files.published import PublishedRow

EXPLAIN_COLUMNS = columns_of(ExplainRow)


@dataclass
class Explanation:
    study: Study
    figures: int
    rows: list[ExplainRow]
    notes: list[str]


def summaries(studies: Sequence[Study], pool: Pool, progress: bool = False) -> list[list[SummaryRow]]:
    """Run studies without storing them."""

    def keep(chunks: dict[str, list[Chunk]], cell: Cell, chunk: Chunk) -> None:
        chunks[cell.name].append(chunk)

    plans = [plan_of(study) for study in studies]
    kept: list[dict[str, list[Chunk]]] = [{cell.name: [] for cell in plan.cells} for plan in plans]
    jobs = [
        Job(packed(study), plan, partial(keep, chunks), [np.ones(plan.replications, bool) for _ in plan.cells])
        for study, plan, chunks in zip(studies, plans, kept, strict=True)
    ]
    execute(jobs, pool, progress)
    return [
        [
            row
            for cell in plan.cells
            for row in summarise(plan.name, cell, joined(chunks[cell.name], cell.width, plan.replications))
        ]
        for plan, chunks in zip(plans, kept, strict=True)
    ]


def _differing(rows: Iterable[VerdictRow]) -> int:
    return sum(row["verdict"] == "differs" for row in rows)


def _explanation(study: Study, figures: Sequence[PublishedRow], pool: Pool, progress: bool) -> Explanation:
    published, variants = study.config.published, {}
    notes = reading_notes(published)
    for name in [None, *(step.name for step in published.reading)]:
        try:
            if reading := reading_of(study, without=name):
                variants[name] = reading
        except InputError as error:
            notes.append(f"The other steps cannot run without {name}: {error}")
    judged = {
        name: list(verdicts(summary, figures).values())
        for name, summary in zip(variants, summaries(list(variants.values()), pool, progress), strict=True)
    }
    rows = []
    for step in published.reading:
        aside = {name: [row for row in found if not was_chosen_on(step, row)] for name, found in judged.items()}
        ran = step.name in judged
        rows.append(
            ExplainRow(
                study=study.name,
                step=step.name,
                differ_with=_differing(judged[None]),
                differ_without=_differing(judged[step.name]) if ran else None,
                held_out=len(aside[None]),
                held_out_differ_with=_differing(aside[None]),
                held_out_differ_without=_differing(aside[step.name]) if ran else None,
            )
        )
    return Explanation(study, len(judged[None]), rows, notes)


def explain(studies: Sequence[Study], pool: Pool, progress: bool = False) -> list[Explanation]:
    every = []
    for study in studies:
        if not study.config.published.reading:
            raise InputError(f"{study.source}: it has no reading to take apart; add steps under 'published.reading'")
        if not (figures := figures_for(study.resolved(), None, study.source)[0]):
            raise InputError(f"{study.source}: no published figures go with it; name a CSV under 'published.file'")
        every.append(figures)
    return [_explanation(study, figures, pool, progress) for study, figures in zip(studies, every, strict=True)]
