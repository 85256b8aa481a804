"""Recompute stored results, and say what changed: the table, the model, the draws or the estimates."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hdmc.analysis.compare import CRITICAL, Printed, mean_z, sd_z
from hdmc.analysis.measures import KEYS, Row, summarise
from hdmc.analysis.results import Results, read_summary, row_digest
from hdmc.config.catalog import bundled
from hdmc.config.loader import load_study
from hdmc.engine.plan import OBJECTIVE, REFERENCE_REPLICATIONS, STATUS, STATUSES, Cell, Plan, read_json
from hdmc.engine.planning import plan_of
from hdmc.engine.pools import Pool
from hdmc.engine.runner import Job, execute
from hdmc.engine.store import Chunk, joined
from hdmc.engine.worker import packed
from hdmc.errors import InputError
from hdmc.files.text import read_text

CHECK_COLUMNS = ("study", "status", "kind", "figure", "detail")
#: An estimate may move by ABSOLUTE * (1 + its size), plus OF_SD times the sd of its column.
ABSOLUTE, OF_SD = 1e-6, 1e-3
#: Chaotic searches are compared on the mean and sd of this many replications.
CHAOTIC_REPLICATIONS = 100


@dataclass
class Checked:
    name: str
    findings: list[tuple[str, str, str]] = field(default_factory=list)  # kind, figure, detail
    fits: int = 0

    def rows(self) -> list[Row]:
        found = [dict(zip(CHECK_COLUMNS, (self.name, "FAILED", *each), strict=True)) for each in self.findings]
        return found or [
            {"study": self.name, "status": "ok", "kind": "", "figure": "", "detail": f"{self.fits:,} fits agree"}
        ]


def _figure(row: Row) -> str:
    return f"panel {row['panel']}, " * bool(row["panel"]) + f"n = {row['n']}, {row['estimator']}, {row['parameter']}"


def _edits(results: Results, digests: dict[str, int]) -> Iterator[tuple[str, str, str]]:
    rows = {" / ".join(str(row[key]) for key in KEYS[1:]): row for row in results.summary}
    edited = [name for name in digests | rows if name not in rows or digests.get(name) != row_digest(rows[name])]
    for name in edited:
        yield (
            "edited table",
            _figure(rows[name]) if name in rows else name,
            "this row of summary.csv is not as the run wrote it",
        )
    if len(rows) < len(results.summary):
        yield "edited table", "summary.csv", "a row is repeated"
    path = results.folder / "table.md"
    written = read_text(path, 2**31).splitlines() if path.exists() else []
    for k, pair in enumerate(
        itertools.zip_longest(written, [] if edited else results.table("markdown").splitlines(), fillvalue="")
    ):
        if not edited and pair[0].split() != pair[1].split():
            was, due = (" ".join(line.split()) for line in pair)
            yield "edited table", f"table.md, line {k + 1}", f"reads '{was}', but the summary gives '{due}'"


def _apart(old: float, new: float, sd: float) -> bool:
    if not (math.isfinite(old) and math.isfinite(new)):
        return math.isfinite(old) != math.isfinite(new)
    return abs(new - old) > ABSOLUTE * (1 + abs(old)) + (OF_SD * sd if sd == sd else 0.0)


def _first_fits(cell: Cell, old: np.ndarray, new: Chunk, summary: list[Row]) -> Iterator[tuple[str, str]]:
    for estimator, block in cell.blocks():
        rows = [row for row in summary if row["estimator"] == estimator["label"]]
        for r, (was, now) in enumerate(
            zip(old[:, block], new.fits[:, block], strict=False) if not estimator["chaotic"] else ()
        ):
            for j, row in enumerate(rows):
                if row["identified"] and _apart(was[j], now[j], row["sd"]):
                    yield _figure(row), f"replication {r}: {was[j]:.8g} -> {now[j]:.8g}"
            whole = _figure(rows[0] | {"parameter": "objective"})
            if abs(was[OBJECTIVE] - now[OBJECTIVE]) > 1e-5 + 1e-9 * abs(was[OBJECTIVE]):
                yield whole, f"replication {r}: {was[OBJECTIVE]:.12g} -> {now[OBJECTIVE]:.12g}"
            elif (was[STATUS] == STATUSES.index("failed")) != (now[STATUS] == STATUSES.index("failed")):
                yield whole, f"replication {r}: {STATUSES[int(was[STATUS])]} -> {STATUSES[int(now[STATUS])]}"


def _summaries(old: Row, new: Row, statistical: bool) -> Iterator[tuple[str, str]]:
    if statistical and min(old["used"], new["used"]) > 1:
        mean, sd = (Printed("", old[name], ABSOLUTE) for name in ("mean", "sd"))
        tests = {"mean": mean_z(new, mean, sd, old["used"]), "sd": sd_z(new, sd, old["used"])}
        moved = [name for name, z in tests.items() if z > CRITICAL]
    else:
        moved = [name for name in ("mean", "sd") if _apart(old[name], new[name], old["sd"])] + ["failed"] * (
            old["failed"] != new["failed"]
        )
    for name in moved if old["identified"] else ():
        yield f"{_figure(old)}, {name}", f"{old[name]:.8g} -> {new[name]:.8g}"


class _Check:
    def __init__(self, folder: Path, full: bool) -> None:
        if not (folder / "manifest.json").exists():
            raise InputError(f"{folder}: the run is unfinished, so there is nothing to check; run the study to its end")
        self.old, self.full = Plan.read(folder / "manifest.json"), full
        self.results = Results(folder, self.old, read_summary(folder / "summary.csv"))
        self.reference, self.checked = read_json(folder / "reference.json"), Checked(self.old.name)
        if not all(isinstance(self.reference.get(part), dict) for part in ("rows", "fits")):
            raise InputError(f"{folder / 'reference.json'}: damaged; restore it, or run the study again")
        self.checked.findings += _edits(self.results, self.reference["rows"])
        study = load_study(self.old.config)
        plan = plan_of(study)
        self._compare_bundled()
        self.cause = self._cause(plan)
        chaotic = [any(each["chaotic"] for each in cell.estimators) for cell in plan.cells]
        counts = [
            plan.replications if full else CHAOTIC_REPLICATIONS if each else REFERENCE_REPLICATIONS for each in chaotic
        ]
        self.chunks: dict[str, list[Chunk]] = {cell.name: [] for cell in plan.cells}
        waiting = [np.arange(plan.replications) < count for count in counts]
        self.job = Job(packed(study), plan, lambda cell, chunk: self.chunks[cell.name].append(chunk), waiting)

    def _compare_bundled(self) -> None:
        """Results made from a bundled config, with nothing set, are stale once that config changes."""
        name = self.old.name
        if name in bundled() and self.old.data.get("provenance", {}).get("command") == f"hdmc run {name}":
            now = Plan(self.old.data | {"config": load_study(bundled()[name]).resolved()})
            self.checked.findings += [("changed config", name, change) for change in self.old.changes(now)]

    def _cause(self, plan: Plan) -> str:
        findings = self.checked.findings
        for was, now in zip(self.old.data["panels"], plan.data["panels"], strict=False):
            if abs(was["probabilities"] - now["probabilities"]) > 1e-8:
                findings.append(
                    (
                        "changed model",
                        f"panel {was['label']}" if was["label"] else "",
                        "the choice probabilities differ",
                    )
                )
                return "changed model"
        for old, new in zip(self.old.cells, plan.cells, strict=False):
            if not np.allclose(old.draws, new.draws, rtol=0, atol=1e-9):
                then = self.old.data.get("provenance", {}).get("versions", {}).get("numpy")
                versions = f"NumPy {then} then, {np.__version__} now"
                figure = f"panel {old.panel}, " * bool(old.panel) + f"n = {old.n}"
                findings.append(
                    (
                        "changed draws",
                        figure,
                        f"the seed gives other samples ({versions}); --full compares distributions",
                    )
                )
                return "changed draws"
        return "changed estimates"

    def finish(self) -> Checked:
        plan, redrawn = self.job.plan, self.cause == "changed draws"
        if [(cell.name, cell.width) for cell in plan.cells] != [(cell.name, cell.width) for cell in self.old.cells]:
            self.checked.findings.append(("changed estimates", "", "the estimators report other parameters"))
            return self.checked
        for cell in plan.cells:
            chunk = joined(self.chunks.pop(cell.name), cell.width, plan.replications)
            old = {
                (row["estimator"], row["parameter"]): row
                for row in self.results.summary
                if (row["panel"], row["n"]) == (cell.panel, cell.n)
            }
            new, found = list(summarise(plan.name, cell, chunk)), []
            first = np.array(self.reference["fits"].get(cell.name, []), float).reshape(-1, cell.width)
            if not len(first):
                found.append((cell.name, "reference.json has no fits for it"))
            if not redrawn:
                found += _first_fits(
                    cell, first, chunk, [old.get((row["estimator"], row["parameter"]), row) for row in new]
                )
            chaotic = {each["label"] for each in cell.estimators if each["chaotic"]}
            loose = chaotic | {each["label"] for each in cell.estimators if each["rugged"] or redrawn}
            for row in new:
                if (self.full or row["estimator"] in chaotic) and (key := (row["estimator"], row["parameter"])) in old:
                    found += _summaries(old[key], row, row["estimator"] in loose)
            self.checked.findings += [
                ("changed model" if self.cause == "changed model" else "changed estimates", *each) for each in found
            ]
            self.checked.fits += len(chunk.replications) * len(cell.estimators)
        return self.checked


def check(folders: Sequence[Path], pool: Pool, full: bool = False, progress: bool = False) -> list[Checked]:
    checks = [_Check(folder, full) for folder in folders]
    execute([each.job for each in checks], pool, progress, lambda j: checks[j].finish())
    return [each.checked for each in checks]
