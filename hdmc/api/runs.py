"""Run a study from Python."""

from pathlib import Path

from hdmc.api.results import Results, finish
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
    reading: bool = True,
) -> Results:
    """Run or resume a study in `out/<name>`, with its reading unless told."""
    return run_studies([study], Path(out), Pool(jobs), finish, overwrite, progress=progress, readings=reading)[0]
