"""A study's folder: the summary, table, reference and manifest that are committed, and the store that is not."""

import csv
import io
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hdmc.analysis.measures import EXPORT_COLUMNS, KEYS, SUMMARY_COLUMNS, Row, every_estimate, summarise
from hdmc.display.sheets import render
from hdmc.display.tables import table_sheets
from hdmc.engine.plan import FORMAT, REFERENCE_REPLICATIONS, Plan, json_text
from hdmc.engine.store import Store
from hdmc.errors import InputError
from hdmc.files.output import csv_text, write_text
from hdmc.files.text import natural, read_text

if TYPE_CHECKING:
    import pandas as pd

#: The manifest comes last, so that its presence means that the others are whole.
FILES = ("summary.csv", "table.md", "reference.json", "manifest.json")
_TEXTS = ("study", "panel", "estimator", "parameter", "notes")
_WHOLE = ("n", "replications", "failed", "not_converged", "at_bound", "used", "with_se")


def store_of(folder: Path) -> Store:
    return Store(folder / "store")


def manifest_of(folder: Path) -> Plan | None:
    return Plan.read(folder / "manifest.json") if (folder / "manifest.json").exists() else None


def row_digest(row: Row) -> int:
    return zlib.crc32(csv_text(SUMMARY_COLUMNS, [row]).encode())


def _value(column: str, text: str) -> Any:
    if column in _TEXTS:
        return text.removeprefix("'")
    return (
        text.lower() == "true" if column == "identified" else int(text) if column in _WHOLE else float(text or math.nan)
    )


def read_summary(path: Path) -> list[Row]:
    reader = csv.DictReader(io.StringIO(read_text(path, 2**31)))
    try:
        rows = [{column: _value(column, row[column]) for column in SUMMARY_COLUMNS} for row in reader]
        if rows:
            return rows
    except (KeyError, ValueError, TypeError, AttributeError, csv.Error):
        pass
    raise InputError(f"{path}, line {reader.line_num}: damaged; restore the file, or run the study again")


@dataclass
class Results:
    """What a run found. `summary` has a row for each panel, sample size, estimator and parameter."""

    folder: Path
    plan: Plan
    summary: list[Row]

    @classmethod
    def from_store(cls, folder: Path, plan: Plan, store: Store | None = None) -> "Results":
        store = store or store_of(folder)
        rows = [row for cell in plan.cells for row in summarise(plan.name, cell, store.load(cell, plan.replications))]
        return cls(folder, plan, rows)

    @classmethod
    def open(cls, folder: str | Path) -> "Results":
        """The finished summary, unless the store holds more of the same design."""
        folder = Path(folder)
        manifest, stored = manifest_of(folder), store_of(folder).plan()
        if stored and (not manifest or (stored.replications > manifest.replications and not manifest.changes(stored))):
            found = cls.from_store(folder, stored)
            if not manifest or min(row["replications"] for row in found.summary) >= manifest.replications:
                return found
        if not manifest:
            raise InputError(f"{folder}: no results here; make them with `hdmc run`, or join shards with `hdmc merge`")
        return cls(folder, manifest, read_summary(folder / "summary.csv"))

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def complete(self) -> bool:
        return all(row["replications"] == self.plan.replications for row in self.summary)

    def table(self, form: str = "text", measures: bool = False) -> str:
        """The paper's table, as text, markdown or latex."""
        return render(table_sheets(self.plan, self.summary, measures), form)

    def rows(self) -> Iterator[Row]:
        """Every replication's estimates, from the store."""
        store = store_of(self.folder)
        if (stored := store.plan()) is None or stored.changes(self.plan):
            raise InputError(
                f"{self.folder}: holds the summary, not the replications; `hdmc run` the study to get them"
            )
        return (
            row
            for cell in self.plan.cells
            for row in every_estimate(self.name, cell, store.load(cell, self.plan.replications))
        )

    def estimates(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows()), columns=list(EXPORT_COLUMNS))

    def save(self, provenance: dict[str, Any]) -> None:
        """A rerun that finds the same figures changes no file."""
        store, first = store_of(self.folder), REFERENCE_REPLICATIONS
        fits = {cell.name: store.load(cell, first).fits.tolist() for cell in self.plan.cells}
        reference = {
            "format": FORMAT,
            "rows": {" / ".join(str(row[key]) for key in KEYS[1:]): row_digest(row) for row in self.summary},
            "fits": {
                name: [[float(f"{x:.12g}") if math.isfinite(x) else None for x in row] for row in rows]
                for name, rows in fits.items()
            },
        }
        texts = [csv_text(SUMMARY_COLUMNS, self.summary), self.table("markdown"), json_text(reference) + "\n"]
        paths = [self.folder / name for name in FILES]
        changed = [
            (path, text)
            for path, text in zip(paths, texts, strict=False)
            if not path.exists() or read_text(path, 2**31) != text
        ]
        manifest = manifest_of(self.folder)
        for path, text in changed:
            write_text(path, text)
        if changed or manifest is None or manifest.config != self.plan.config:
            manifest = Plan({"format": FORMAT, "provenance": provenance} | self.plan.data)
            write_text(paths[-1], json_text(manifest.data) + "\n")
        self.plan = manifest


def study_folders(
    paths: Sequence[str | Path], marks: Sequence[str] = ("manifest.json", "store/plan.json")
) -> list[Path]:
    """Each path is a study's folder or a folder of them."""
    found = []
    for path in map(Path, paths or ["results"]):
        if not path.exists() and (Path("results") / path).is_dir():
            path = Path("results") / path
        inside = sorted(path.iterdir(), key=lambda each: natural(each.name)) if path.is_dir() else []
        folders = [
            each for each in [path, *inside] if each.is_dir() and any(next(each.glob(mark), None) for mark in marks)
        ]
        if not folders:
            raise InputError(
                f"{path}: no results here; make them with `hdmc run STUDY --out DIR`, or join shards with `hdmc merge`"
            )
        found += folders[:1] if folders[0] == path else folders
    return list(dict.fromkeys(found))
