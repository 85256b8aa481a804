"""The Python interface. docs/python.md has examples."""

from pathlib import Path

from hdmc.analysis.results import Results
from hdmc.config.study import Study
from hdmc.engine.pools import Pool
from hdmc.engine.runs import run_studies


def run(
    study: Study,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Run or resume a study in `out/<name>`."""
    return run_studies([study], Path(out), Pool(jobs), overwrite, progress=progress)[0]


def open_results(folder: str | Path) -> Results:
    """The results in a study's folder."""
    return Results.open(folder)
