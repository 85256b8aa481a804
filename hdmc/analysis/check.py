"""Recompute stored results, and say what changed: the table, the model, the draws or the estimates."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdmc.analysis.gaps import mean_z, sd_z
from hdmc.analysis.measures import summarise
from hdmc.analysis.results import StoredResults, read_summary, row_digest, row_name
from hdmc.analysis.rows import CheckRow, Row, columns_of, grouped
from hdmc.arrays import Floats
from hdmc.config.catalog import bundled
from hdmc.config.loader import earlier_versions, load_study, reading_of
from hdmc.engine.folders import READING, manifest_of
from hdmc.engine.json_files import FORMAT, read_json
from hdmc.engine.plan import OBJECTIVE, REFERENCE_REPLICATIONS, STATUS, STATUSES, Cell, EstimatorPlan, Plan
from hdmc.engine.planning import plans_of
from hdmc.engine.pools import Pool
from hdmc.engine.runner import Job, execute
from hdmc.engine.store import Chunk, joined
from hdmc.engine.worker import packed, pool_for
from hdmc.errors import InputError
from hdmc.files.published import Printed
from hdmc.files.text import read_text
from hdmc.model.released import search_settings_of

CHECK_COLUMNS = columns_of(CheckRow)
#: An estimate may move by ABSOLUTE * (1 + its size), plus OF_SD times the sd of its column.
ABSOLUTE, OF_SD = 1e-6, 1e-3
#: A chaotic search whose first fits have moved, as on another platform, is compared on so many replications.
CHAOTIC_REPLICATIONS = 100
#: Means and sds have moved if they are this many standard errors apart. A check makes thousands of such tests.
CRITICAL = 5.0
CORRECTED = "; hdmc has corrected this estimator since, so run the study again"

#: Gives the text that a study's table.md should have.
TableText = Callable[[StoredResults], str]


class Finding(NamedTuple):
    kind: str
    figure: str
    detail: str


@dataclass
class Checked:
    name: str
    findings: list[Finding] = field(default_factory=list)
    fits: int = 0

    def rows(self) -> list[CheckRow]:
        if not self.findings:
            return [CheckRow(study=self.name, status="ok", kind="", figure="", detail=f"{self.fits:,} fits agree")]
        return [
            CheckRow(study=self.name, status="FAILED", kind=kind, figure=figure, detail=detail)
            for kind, figure, detail in self.findings
        ]


def _place(panel: str, n: int) -> str:
    return f"panel {panel}, n = {n}" if panel else f"n = {n}"


def _figure(row: Row) -> str:
    return f"{_place(row['panel'], row['n'])}, {row['estimator']}, {row['parameter']}"


def _edits(results: StoredResults, digests: dict[str, int], table_text: TableText) -> Iterator[Finding]:
    rows = {row_name(row): row for row in results.summary}
    edited = [
        name
        for name in digests | rows
        if name not in rows or digests.get(name) != row_digest(rows[name], results.plan.format)
    ]
    for name in edited:
        figure = _figure(rows[name]) if name in rows else name
        yield Finding("edited table", figure, "this row of summary.csv is not as the run wrote it")
    if len(rows) < len(results.summary):
        yield Finding("edited table", "summary.csv", "a row is repeated")
    if edited:
        return
    path = results.folder / "table.md"
    written = read_text(path, 2**31).splitlines() if path.exists() else []
    for k, pair in enumerate(itertools.zip_longest(written, table_text(results).splitlines(), fillvalue="")):
        was, due = (" ".join(line.split()) for line in pair)
        if was != due:
            yield Finding("edited table", f"table.md, line {k + 1}", f"reads '{was}', but the summary gives '{due}'")


def _apart(old: float, new: float, sd: float) -> bool:
    if not (math.isfinite(old) and math.isfinite(new)):
        return math.isfinite(old) != math.isfinite(new)
    return abs(new - old) > ABSOLUTE * (1 + abs(old)) + (0.0 if math.isnan(sd) else OF_SD * sd)


def _first_fits(old: Floats, new: Floats, rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """How one estimator's first fits have moved. `rows` are its rows of the summary."""
    for r, (was, now) in enumerate(zip(old, new, strict=False)):
        for j, row in enumerate(rows):
            if row["identified"] and _apart(was[j], now[j], row["sd"]):
                yield _figure(row), f"replication {r}: {was[j]:.8g} -> {now[j]:.8g}"
        whole = _figure({**rows[0], "parameter": "objective"})
        if abs(was[OBJECTIVE] - now[OBJECTIVE]) > 1e-5 + 1e-9 * abs(was[OBJECTIVE]):
            yield whole, f"replication {r}: {was[OBJECTIVE]:.12g} -> {now[OBJECTIVE]:.12g}"
        elif (was[STATUS] == STATUSES.index("failed")) != (now[STATUS] == STATUSES.index("failed")):
            yield whole, f"replication {r}: {STATUSES[int(was[STATUS])]} -> {STATUSES[int(now[STATUS])]}"


def _summaries(old: Row, new: Row, statistical: bool) -> Iterator[tuple[str, str]]:
    if statistical and min(old["used"], new["used"]) > 1:
        mean, sd = (Printed("", old[name], ABSOLUTE) for name in ("mean", "sd"))
        # A few replications may lack the rare outliers that make most of the stored spread.
        widest = {**new, "sd": max(new["sd"], old["sd"])}
        heaviest = {**new, "kurtosis": max(new["kurtosis"], old["kurtosis"])}
        tests = {"mean": mean_z(widest, mean, sd, old["used"]), "sd": sd_z(heaviest, sd, old["used"])}
        moved = [name for name, z in tests.items() if z > CRITICAL]
    else:
        moved = [name for name in ("mean", "sd") if _apart(old[name], new[name], old["sd"])]
        if old["failed"] != new["failed"]:
            moved.append("failed")
    for name in moved if old["identified"] else ():
        yield f"{_figure(old)}, {name}", f"{old[name]:.8g} -> {new[name]:.8g}"


class _Check:
    def __init__(self, folder: Path, full: bool, table_text: TableText) -> None:
        if not (folder / "manifest.json").exists():
            raise InputError(f"{folder}: the run is unfinished, so there is nothing to check; run the study to its end")
        self.old, self.full = Plan.read(folder / "manifest.json"), full
        self.results = StoredResults(folder, self.old, read_summary(folder / "summary.csv", self.old.format))
        self.reference, self.checked = read_json(folder / "reference.json"), Checked(self.old.name)
        self.is_reading = "reading_of" in self.old.config.get("published", {})
        if self.is_reading:
            self.checked.name += f"/{READING}"
        if not all(isinstance(self.reference.get(part), dict) for part in ("rows", "fits")):
            raise InputError(f"{folder / 'reference.json'}: damaged; restore it, or run the study again")
        self.checked.findings += _edits(self.results, self.reference["rows"], table_text)
        self.study = load_study(self.old.config)
        self._compare_bundled()

    def begin(self, plan: Plan) -> None:
        study = self.study
        self.cause = self._cause(plan)
        self.chunks: dict[str, list[Chunk]] = {cell.name: [] for cell in plan.cells}
        costly = any(search_settings_of(design.model).costly for design in study.designs)
        waiting = [
            (np.arange(plan.replications) < (1 if costly else REFERENCE_REPLICATIONS)) | self.full for _ in plan.cells
        ]
        self.job = Job(packed(study), plan, lambda cell, chunk: self.chunks[cell.name].append(chunk), waiting)

    def _compare_bundled(self) -> None:
        """Results made from a bundled config, with nothing set, are stale once that config changes.

        Those of an earlier release are not, if the config is as that release bundled it.
        """
        name, made = self.old.name, self.old.provenance
        if name not in bundled() or not made or made.get("command") != f"hdmc run {name}":
            return
        study = load_study(bundled()[name])
        versions = [(self.is_reading and reading_of(study)) or study]
        if self.old.format < FORMAT:
            versions += earlier_versions(study)
        changes = [self.old.changes(replace(self.old, config=each.resolved())) for each in versions]
        if all(changes):
            self.checked.findings += [Finding("changed config", name, change) for change in changes[0]]

    def _cause(self, plan: Plan) -> str:
        findings = self.checked.findings
        for was, now in zip(self.old.panels, plan.panels, strict=False):
            if abs(was.probabilities - now.probabilities) > 1e-8:
                figure = f"panel {was.label}" if was.label else ""
                findings.append(Finding("changed model", figure, "the choice probabilities differ"))
                return "changed model"
        for old, new in zip(self.old.cells, plan.cells, strict=False):
            if not np.allclose(old.draws, new.draws, rtol=0, atol=1e-9):
                then = self.old.provenance.get("versions", {}).get("numpy") if self.old.provenance else None
                versions = f"NumPy {then} then, {np.__version__} now"
                detail = f"the seed gives other samples ({versions}); --full compares distributions"
                findings.append(Finding("changed draws", _place(old.panel, old.n), detail))
                return "changed draws"
        return "changed estimates"

    @property
    def _comparable(self) -> bool:
        shapes = ([(cell.name, cell.width) for cell in plan.cells] for plan in (self.old, self.job.plan))
        return next(shapes) == next(shapes)

    @cached_property
    def _stored(self) -> dict[str, Row]:
        return {row_name(row): row for row in self.results.summary}

    def _compared(self, cell: Cell) -> Iterator[tuple[EstimatorPlan, list[tuple[str, str]], list[tuple[Row, Row]]]]:
        """For each estimator: how its first fits have moved, and its stored and new rows of the summary."""
        chunk = joined(self.chunks[cell.name], cell.width, self.job.plan.replications)
        stored, new = self._stored, grouped(summarise(self.old.name, cell, chunk), "estimator")
        first = np.array(self.reference["fits"].get(cell.name, []), float).reshape(-1, cell.width)
        for estimator, block in cell.blocks():
            pairs: list[tuple[Row, Row]] = [(stored.get(row_name(row), row), row) for row in new[estimator.label]]
            moved = list(_first_fits(first[:, block], chunk.fits[:, block], [was for was, _ in pairs]))
            yield estimator, moved if len(first) else [(cell.name, "reference.json has no fits for it")], pairs

    def ask_for_more(self) -> None:
        """Where the first fits of a chaotic search have moved, only its distribution can be compared."""
        plan = self.job.plan
        for waiting, cell in (
            zip(self.job.waiting, plan.cells, strict=True) if self._comparable and not self.full else ()
        ):
            if not any(estimator.chaotic for estimator in cell.estimators):
                continue
            if any(estimator.chaotic and moved for estimator, moved, _ in self._compared(cell)):
                waiting[REFERENCE_REPLICATIONS:CHAOTIC_REPLICATIONS] = True

    def finish(self) -> Checked:
        if not self._comparable:
            self.checked.findings.append(Finding("changed estimates", "", "the estimators report other parameters"))
            return self.checked
        redrawn, kind = (
            self.cause == "changed draws",
            "changed model" if self.cause == "changed model" else "changed estimates",
        )
        for cell in self.job.plan.cells:
            for estimator, moved, pairs in self._compared(cell):
                found = [] if estimator.chaotic or redrawn else moved
                if self.full or (estimator.chaotic and moved):
                    statistical = estimator.chaotic or estimator.rugged or redrawn
                    found = found + [each for was, now in pairs for each in _summaries(was, now, statistical)]
                mended = CORRECTED if self.old.format == 1 and estimator.corrected else ""
                self.checked.findings += [Finding(kind, figure, detail + mended) for figure, detail in found]
                self.checked.fits += pairs[0][1]["replications"]
        return self.checked


def check(
    folders: Sequence[Path], pool: Pool, table_text: TableText, full: bool = False, progress: bool = False
) -> list[Checked]:
    folders = [each for folder in folders for each in (folder, folder / READING) if each == folder or manifest_of(each)]
    checks = [_Check(folder, full, table_text) for folder in folders]
    studies = [each.study for each in checks]
    pool = pool_for(studies, pool)
    for each, plan in zip(checks, plans_of(studies, pool, with_precision=False), strict=True):
        each.begin(plan)
    execute([each.job for each in checks], pool, progress)
    for each in checks:
        each.ask_for_more()
    execute([each.job for each in checks], pool, progress)
    return [each.finish() for each in checks]
