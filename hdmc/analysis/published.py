"""The published figures that go with some results."""

import functools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hdmc.config.catalog import bundled
from hdmc.config.loader import earlier_versions, load_study
from hdmc.config.plugins import registered_papers
from hdmc.config.schema import Published
from hdmc.config.study import Study
from hdmc.engine.plan import differences
from hdmc.errors import InputError, warn
from hdmc.files.names import normal
from hdmc.files.published import PublishedRow, read_published
from hdmc.files.text import read_text


class ChangedDesign(InputError):
    """The results are not of the design that the figures were published for."""


_read_published = functools.cache(read_published)


def shipped() -> dict[str, list[PublishedRow]]:
    """The figures of the registered papers, by study."""
    found: dict[str, list[PublishedRow]] = {}
    for path in (Path(paper.published) for paper in registered_papers() if paper.published):
        for row in _read_published(read_text(path, 2**26), str(path)):
            found.setdefault(row.study, []).append(row)
    return found


def _panels(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return config.get("panels") or {"": config}


def _changes(ours: dict[str, Any], theirs: dict[str, Any], labels: set[str]) -> Iterator[str]:
    """Seeds, replications, sample sizes, standard errors and further estimators may differ."""

    def essence(panel: dict[str, Any], present: set[str]) -> dict[str, Any]:
        spare = ("se", "bootstrap", "tests", "level", "interval", "calibration")
        options = {
            e["label"]: {k: v for k, v in e.items() if k not in spare}
            for e in panel["estimators"]
            if e["label"] in present
        }
        return {"parameters": panel["parameters"], "design": panel["design"], "estimator": options}

    yield from differences({"dgp": theirs["dgp"]}, {"dgp": ours["dgp"]})
    for label, panel in _panels(ours).items():
        if label in _panels(theirs):
            present = labels & {each["label"] for each in panel["estimators"]}
            yield from differences(
                essence(_panels(theirs)[label], present), essence(panel, present), ("panels", label) if label else ()
            )


def _require_bundled_design(config: dict[str, Any], study: Study, labels: set[str], where: str) -> None:
    """The design may be the bundled one, or one that an earlier version bundled."""
    changes = list(_changes(config, study.resolved(), labels))
    if changes and all(any(_changes(config, each.resolved(), labels)) for each in earlier_versions(study)):
        raise ChangedDesign(
            f"{where}: no verdicts, as the design is not that of {study.name} ({'; '.join(changes[:6])}). "
            "Run the study unchanged into another folder to compare it."
        )


def figures_for(config: dict[str, Any], file: Path | None, where: str) -> tuple[list[PublishedRow], Published]:
    """The published rows for a spelled-out config, and what is said of them, with the config's reading."""
    settings = Published(**config.get("published", {}))
    name = settings.study or config["name"]
    if settings.reading_of:
        raise InputError(
            f"{where}: these are the results of a reading; compare the folder above, which holds its study"
        )
    if file or settings.text is not None:
        source = str(file or settings.file)
        from hdmc.files.tables import table_text  # slow to import

        rows = read_published(table_text(file, 2**26) if file else settings.text or "", source)
        own = [row for row in rows if normal(row.study) in ("", normal(name))]
        if others := Counter(row.study for row in rows if normal(row.study) not in ("", normal(name))):
            listed = ", ".join(f"{count} of '{study}'" for study, count in others.items())
            warn(f"{source}: rows of other studies than '{name}' are not compared with it: {listed}")
        return own, settings.model_copy(update={"source": settings.source or source})
    if not (rows := shipped().get(name, [])):
        return [], settings
    if name not in bundled():
        return rows, settings.model_copy(update={"source": settings.source or name})
    study = load_study(bundled()[name])
    _require_bundled_design(config, study, {row.estimator for row in rows}, where)
    theirs = study.config.published
    kept = {
        "source": theirs.source or study.config.title,
        "reading": settings.reading,
        "variants_tried": settings.variants_tried,
    }
    # A conjecture is about what the bundled reading leaves, so it does not go with results from before that reading.
    return rows, theirs.model_copy(update=kept | ({"causes": []} if theirs.reading and not settings.reading else {}))
