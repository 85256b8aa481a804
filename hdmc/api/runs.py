"""Run a study from Python."""

from pathlib import Path

from hdmc.api.results import Results, finish
from hdmc.api.studies import Named, Settings, as_texts, loaded
from hdmc.engine.pools import Pool
from hdmc.engine.runs import run_studies
from hdmc.engine.shards import merge_shards
from hdmc.errors import InputError


def run(
    study: Named,
    out: str | Path = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    reading: bool = True,
    replications: int | None = None,
    time_limit: float | None = None,
    retry_timeouts: bool = False,
    backend: str = "local",
    scheduler: str | None = None,
    set: Settings = (),
) -> Results:
    """Run or resume a study in `out/<name>`, with its reading unless told."""
    if backend not in ("local", "dask"):
        raise InputError(f"backend: there is no '{backend}'; use 'local' or 'dask'")
    flags = {"replications": replications, "time_limit": time_limit}
    found = loaded(study, as_texts(set) + [f"{key}={value}" for key, value in flags.items() if value is not None])
    pool = Pool(jobs, "dask" if scheduler else backend, scheduler)
    return run_studies([found], Path(out), pool, finish, overwrite, None, progress, reading, retry_timeouts)[0]


def run_shard(
    study: Named, shard: int, of: int, out: str | Path = "results", *, jobs: int | None = None, overwrite: bool = False
) -> None:
    """Run one of so many shares of the replications, counted from 1, for `merge`."""
    if not 1 <= shard <= of:
        raise InputError(f"shard: {shard} is not from 1 to {of}")
    run_studies([loaded(study)], Path(out), Pool(jobs), finish, overwrite, (shard, of))


def merge(*paths: str | Path, out: str | Path | None = None, overwrite: bool = False) -> list[Results]:
    """Join the shards in some folders, by default `results`."""
    return merge_shards(list(map(str, paths)), None if out is None else Path(out), overwrite, finish)
